"""An MkDocs hook that makes a page of each script in vignettes/.

A script's comment cells become Markdown, and its code cells are run by the markdown-exec plugin.
That plugin logs a warning when a cell raises, which fails a strict build.
"""

import os
import re
import tempfile
from pathlib import Path

import matplotlib
from mkdocs.structure.files import File

VIGNETTES = Path(__file__).parents[2] / "vignettes"
CELL = re.compile(r"^# %%(.*)\n", re.MULTILINE)
# Runs unseen after each cell, and moves the saved figures to the site.
SHOW_FIGURES = """\
def _show_figures(folder):
    import pathlib, shutil
    import matplotlib.pyplot

    matplotlib.pyplot.close("all")
    folder = pathlib.Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    for path in sorted(pathlib.Path("figures").glob("*.png"), key=lambda p: p.stat().st_mtime):
        shutil.move(path, folder / path.name)
        words = path.stem.replace("_", " ")
        print(f'<p><img src="{path.name}" alt="Figure: {words}"></p>')
"""

scratch = tempfile.TemporaryDirectory()  # where the scripts run


class Tutorial(File):
    def is_documentation_page(self):
        return True


def on_config(config):
    os.environ.setdefault("PUMASTAT_QUICK", "1")  # the paper's studies, at a small size
    os.environ.pop("PUMASTAT_HOMELESS_CSV", None)  # proprietary, so never on the site
    matplotlib.use("Agg")
    matplotlib.rcParams["savefig.dpi"] = 130
    config.watch.append(str(VIGNETTES))


def on_files(files, config):
    for script in sorted(VIGNETTES.glob("*.py")):
        page = Tutorial.generated(config, f"tutorials/{script.name}", content="")
        page.content_string = as_markdown(script, Path(page.abs_dest_path).parent)
        files.append(page)
        download = f"tutorials/{script.stem}/{script.name}"
        files.append(File.generated(config, download, abs_src_path=str(script)))


def on_shutdown():
    scratch.cleanup()


def as_markdown(script, folder):
    run = f'exec="on" session="{script.stem}" workdir="{scratch.name}"'
    _, *cells = CELL.split(script.read_text("utf-8"))
    blocks = []
    for kind, cell in zip(cells[::2], map(str.strip, cells[1::2]), strict=True):
        if "[markdown]" in kind:
            blocks.append(re.sub(r"^# ?", "", cell, flags=re.MULTILINE))
            continue
        blocks += [f"```python\n{cell}\n```", f'```python {run} result="text"\n{cell}\n```']
        blocks.append(
            f'```python {run} html="on"\n{SHOW_FIGURES}_show_figures({str(folder)!r})\n```'
        )
    blocks.append(
        f"---\n\nThis page was made by running `vignettes/{script.name}`. "
        f"[Download the script]({script.stem}/{script.name}){{ download }}."
    )
    return "\n\n".join(blocks)
