"""Every vignette, and every example in the README and the docs, runs as shown.

With PUMASTAT_REWRITE_OUTPUT=1, the output that a page shows is replaced instead of compared,
and so is each image in docs/images/ that the page both shows and saves under the same file name.
A page's latex block is typeset as <page>_table.png, if pdflatex and pdftoppm are installed.
"""

import os
import re
import runpy
import shutil
import subprocess
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# A text block straight after a python block is its output.
EXAMPLE = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```\n)?", re.DOTALL)
LATEX = re.compile(r"```latex\n(.*?)```", re.DOTALL)


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PUMASTAT_QUICK", "1")
    monkeypatch.delenv("PUMASTAT_HOMELESS_CSV", raising=False)
    with plt.rc_context({"savefig.dpi": 130, "figure.max_open_warning": 0}):
        yield
    plt.close("all")


def typeset(document, name):
    """Save a one-page document as a PNG file, cropped to its ink."""
    Path(f"{name}.tex").write_text(r"\AtBeginDocument{\pagestyle{empty}}" + document, "utf-8")
    subprocess.run(["pdflatex", "-interaction=nonstopmode", name], check=True)
    subprocess.run(["pdftoppm", "-png", "-singlefile", f"{name}.pdf", name], check=True)
    image = plt.imread(f"{name}.png")
    rows, columns, _ = np.nonzero(image < 1)
    ink = image[rows.min() - 10 : rows.max() + 10, columns.min() - 10 : columns.max() + 10]
    plt.imsave(f"{name}.png", ink)


def with_outputs(text, capsys):
    names = {"__name__": "__main__"}

    def with_its_output(example):
        exec(example[1], names)
        printed = "".join(f"{line.rstrip()}\n" for line in capsys.readouterr().out.splitlines())
        return f"```python\n{example[1]}```\n" + (f"\n```text\n{printed}```\n" if printed else "")

    return EXAMPLE.sub(with_its_output, text)


@pytest.mark.parametrize("before", ["", "\n```text\nstale\n```\n"])
@pytest.mark.parametrize(("code", "after"), [("print(1)", "\n```text\n1\n```\n"), ("pass", "")])
def test_rewriting_keeps_one_blank_line_before_the_prose(before, code, after, capsys):
    page = f"```python\n{code}\n```\n{{}}\nProse.\n"
    assert with_outputs(page.format(before), capsys) == page.format(after)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if EXAMPLE.search(p.read_text("utf-8"))], ids=lambda p: p.name
)
def test_examples(page, capsys):
    shown = page.read_text("utf-8")
    found = with_outputs(shown, capsys)
    if os.environ.get("PUMASTAT_REWRITE_OUTPUT"):
        page.write_text(found, "utf-8")
        if (document := LATEX.search(found)) and all(map(shutil.which, ["pdflatex", "pdftoppm"])):
            typeset(document[1], f"{page.stem}_table")
        for figure in Path().glob("*.png"):
            if f"images/{figure.name})" in found:
                shutil.copy(figure, ROOT / "docs" / "images")
    else:
        assert found.split() == shown.split()


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("quickstart", "hidden outcomes, risk"),
        ("inference", "2,000 draws"),
        ("survey_and_census", "Without the weights, the joint test has p = 0.000"),
        ("panel", "Absorbed, person"),
        ("logit", "Average Marginal Effects"),
        ("predicted_regressor", "Predicted: tone by model"),
        ("means_of_sentences", "Effective pairs"),
        ("instruments", "Anderson-Rubin"),
        ("cross_fitting", "cross-fitted"),
        ("paper_simulation", "Error relative to PUMA's"),
        ("homeless_study", "NOT the Los Angeles data"),
    ],
)
def test_vignettes(name, expected, capsys):
    if name == "homeless_study":
        pytest.importorskip("xgboost")
    runpy.run_path(str(ROOT / "vignettes" / f"{name}.py"))
    assert expected in capsys.readouterr().out


def test_the_homeless_study_reads_a_users_file(monkeypatch, capsys):
    pytest.importorskip("xgboost")
    columns = ["Commercial", "Industrial", "Residential", "PctVacant", "PctOwnerOcc"]
    columns += ["MedianHouseholdIncome", "PctMinority", "Total"]
    made_up = pd.DataFrame(np.random.default_rng(0).random((300, 8)), columns=columns)
    made_up["Hotspot"], made_up.loc[160:, "Total"] = (made_up.index < 60) * 1, np.nan
    made_up.to_csv("made_up.csv")
    monkeypatch.setenv("PUMASTAT_HOMELESS_CSV", "made_up.csv")
    runpy.run_path(str(ROOT / "vignettes" / "homeless_study.py"))
    assert "made_up.csv: 100 labeled, 140 unlabeled, 60 to train" in capsys.readouterr().out
