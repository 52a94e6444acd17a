import ast
import re
import typing
from pathlib import Path

import pytest

import pumastat

PACKAGE = Path(pumastat.__file__).parent
PAGE = (Path(__file__).parents[1] / "docs" / "architecture.md").read_text("utf-8")
LAYERS = re.findall(r"^\| `(\w+)(?:/|\.py)` \|", PAGE, re.MULTILINE)


def test_imports_point_up_the_manuals_table():
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        layer = LAYERS.index(path.relative_to(PACKAGE).parts[0].removesuffix(".py"))
        for node in ast.parse(path.read_text("utf-8")).body:
            if isinstance(node, ast.ImportFrom) and node.module.startswith("pumastat."):
                assert LAYERS.index(node.module.split(".")[1]) <= layer, (path, node.module)


@pytest.mark.parametrize(
    "function", [pumastat.puma, pumastat.PUMA.fit, pumastat.compare, pumastat.crossfit]
)
def test_public_signatures_name_their_types(function):
    assert typing.Any not in typing.get_type_hints(function).values()
