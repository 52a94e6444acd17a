import ast
import re
import typing
from dataclasses import replace
from pathlib import Path

import pytest

import pumastat
from pumastat.fitting import chain
from pumastat.steps.step import Step
from tests.cases import FORMULA, PREDS, assert_close, chunks, refused, samples

PACKAGE = Path(pumastat.__file__).parent
PAGE = (Path(__file__).parents[1] / "docs" / "architecture.md").read_text("utf-8")
LAYERS = re.findall(r"^\| `(\w+)(?:/|\.py)` \|", PAGE, re.MULTILINE)


def test_imports_point_up_the_manuals_table():
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        layer = LAYERS.index(path.relative_to(PACKAGE).parts[0].removesuffix(".py"))
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("pumastat."):
                assert LAYERS.index(node.module.split(".")[1]) <= layer, (path, node.module)


@pytest.mark.parametrize(
    "function", [pumastat.puma, pumastat.PUMA.fit, pumastat.compare, pumastat.crossfit]
)
def test_public_signatures_name_their_types(function):
    assert typing.Any not in typing.get_type_hints(function).values()


def test_no_two_modules_share_a_name():
    names = [path.name for path in PACKAGE.rglob("[a-z]*.py")]
    assert len(names) == len(set(names))


def test_the_manuals_step_needs_one_line(monkeypatch):
    code = re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1]
    exec(code, scope := {"__name__": __name__})
    labeled, unlabeled = samples()
    moved = [frame.assign(f1=frame["f1"] + 3) for frame in (labeled, unlabeled)]
    monkeypatch.setattr(chain, "STEPS", [*chain.STEPS, scope["Shift"]])
    plain = pumastat.puma(FORMULA, labeled, unlabeled, PREDS)
    shifted = pumastat.puma(FORMULA, moved[0], chunks(moved[1], 50), PREDS)
    assert_close(shifted.conf_int(), plain.conf_int())
    assert "were shifted" in str(shifted.summary())


class Doubled(Step):
    @staticmethod
    def is_wanted(request):
        return True

    @classmethod
    def apply(cls, data):
        return cls(), data.with_rows(lambda rows: replace(rows, designs=2 * rows.designs))


def test_a_step_that_changes_the_design_cannot_mislead(monkeypatch):
    labeled, unlabeled = samples()
    monkeypatch.setattr(chain, "STEPS", [*chain.STEPS, Doubled])
    with refused("new rows cannot be predicted"):
        pumastat.puma(FORMULA, labeled, unlabeled, PREDS).predict(labeled)
    with pytest.raises(AssertionError, match="Doubled changes the columns"):
        pumastat.puma(FORMULA, labeled, unlabeled, PREDS, calibrate=True)
