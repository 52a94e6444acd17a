"""Every public name is on the API page and is documented in full, and its examples run."""

import dataclasses
import doctest
import inspect
import re
from pathlib import Path

import pandas as pd
import pytest

import pumastat

PAGE = (Path(__file__).parents[1] / "docs" / "api.md").read_text("utf-8")
EXPORTED = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (pumastat, pumastat.datasets, pumastat.studies)
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
}
MEMBERS = {
    f"{path}.{name}": member
    for path, cls in EXPORTED.items()
    # A CrossFit is only handed back to puma, and an error's members are Python's.
    if inspect.isclass(cls) and cls is not pumastat.CrossFit and not issubclass(cls, Exception)
    for name, member in inspect.getmembers(cls)
    if not name.startswith("_") and (inspect.isfunction(member) or isinstance(member, property))
}
PUBLIC = {thing: path for path, thing in reversed((EXPORTED | MEMBERS).items())}  # each once
WITH_EXAMPLES = [thing for thing in PUBLIC if ">>>" in (thing.__doc__ or "")]


def entries(thing, title):
    """The heads of the entries in one section of a docstring, if each has a description."""
    section = re.search(
        rf"^{title}\n-+\n(.*?)(?=^\w+\n-+\n|\Z)", inspect.getdoc(thing), re.DOTALL | re.MULTILINE
    )
    return re.findall(r"^(\S.*)\n +\S", section[1], re.MULTILINE) if section else []


def names(thing, title):
    return [name for head in entries(thing, title) for name in head.split(" : ")[0].split(", ")]


def test_the_api_page_has_every_public_name():
    assert sorted(re.findall(r"^::: (\S+)", PAGE, re.MULTILINE)) == sorted(EXPORTED)
    assert [name for name in pumastat.typing.__all__ if f"`{name}`" not in PAGE] == []


@pytest.mark.parametrize("thing", PUBLIC, ids=PUBLIC.get)
def test_it_is_documented_in_full(thing):
    assert thing.__doc__
    assert not re.search(r"\bpowers?\b", thing.__doc__), "λ is called the trust"
    if inspect.isfunction(thing) or thing is pumastat.PUMA:
        parameters = inspect.signature(thing).parameters.values()
        named = [p.name for p in parameters if p.name != "self" and p.kind is not p.VAR_KEYWORD]
        assert sorted(names(thing, "Parameters")) == sorted(named)
    if inspect.isfunction(thing):
        assert entries(thing, "Returns")
    elif dataclasses.is_dataclass(thing):
        assert names(thing, "Attributes") == [field.name for field in dataclasses.fields(thing)]
    elif inspect.isclass(thing) and inspect.getmembers(thing, lambda m: isinstance(m, property)):
        assert names(thing, "Attributes")


@pytest.mark.parametrize("thing", WITH_EXAMPLES, ids=PUBLIC.get)
def test_its_examples_run_as_shown(thing):
    examples = doctest.DocTestParser().get_doctest(thing.__doc__, {}, PUBLIC[thing], None, 0)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    report = []
    with pd.option_context("display.width", 100, "display.max_columns", 20):
        failed = runner.run(examples, out=report.append).failed
    assert not failed, "".join(report)
