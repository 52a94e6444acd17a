"""Programs written against release 0.1.0 keep working, and keep their numbers."""

import json
import re
from pathlib import Path

import pytest

from tests.release import program

STORED = json.loads((Path(__file__).parent / "0.1.0.json").read_text())
# The numbers that docs/upgrading.md lists as corrected.
CORRECTED = re.compile(r"/(clustered|binary|calibrated)/\w+/(full )?bse/")


def differences(now, then, path=""):
    """The places where a stored value is gone or has changed."""
    if isinstance(then, dict):
        for key, value in then.items():
            if key in now:
                yield from differences(now[key], value, f"{path}/{key}")
            else:
                yield f"{path}/{key} is gone"
    elif isinstance(then, list):
        for i, pair in enumerate(zip(now, then, strict=True)):
            yield from differences(*pair, f"{path}/{i}")
    elif now != (pytest.approx(then, rel=1e-7, abs=1e-9) if isinstance(then, float) else then):
        yield path


@pytest.mark.parametrize("part", program.PARTS, ids=lambda part: part.__name__)
def test_the_frozen_program_gives_the_same_numbers(part):
    changed = differences(program.plain(part()), STORED[part.__name__])
    assert [place for place in changed if not CORRECTED.match(place)] == []


@pytest.mark.parametrize("path", STORED["interface"])
def test_every_released_call_still_binds(path):
    members = program.interface(path)
    for name, then in STORED["interface"][path].items():
        now = members[name]
        assert (now is None) == (then is None), name
        if then is None:
            continue
        # "auto" is "mallows" for every model that the release could fit.
        now = [[*p[:2], "'mallows'"] if p[::2] == ["criterion", "'auto'"] else p for p in now]
        positional = [p for p in then if p[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[: len(positional)] == positional, name
        assert all(p in now for p in then), name
        assert all(default is not None for *_, default in (p for p in now if p not in then)), name
