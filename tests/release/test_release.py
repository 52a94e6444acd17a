"""Programs written against each release keep working, and keep their numbers."""

import json
import re
from pathlib import Path

import pytest

from tests.release import program_0_1_0, program_0_2_0, recording

PROGRAMS = {"0.1.0": program_0_1_0, "0.2.0": program_0_2_0}
STORED = {v: json.loads((Path(__file__).parent / f"{v}.json").read_text()) for v in PROGRAMS}
# The numbers that docs/upgrading.md lists as corrected.
CORRECTED = {
    "0.1.0": [r"designs/(clustered|binary|calibrated)/\w+/(full )?bse/"],
    "0.2.0": [
        r"predicted_regressors/cross-fitted/",
        r"sampling/two ways/((full )?bse|conf_int|f_test/[01]|label_plan|pickled|stein)",
        r"sampling/two ways/(tidy/(std|stat|p\.|conf)|margins/(Con|Pr|Std|z)|glance/0/nobs.equiv)",
        r"studies/one pool/\w+/stein",  # clustered two ways
    ],
}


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
    elif isinstance(then, float):
        if now != pytest.approx(then, rel=1e-7, abs=1e-9, nan_ok=True):
            yield path
    elif now != then:
        yield path


@pytest.mark.parametrize(
    ("version", "part"), [(v, part.__name__) for v in PROGRAMS for part in PROGRAMS[v].PARTS]
)
def test_the_frozen_program_gives_the_same_numbers(version, part):
    now = recording.plain(getattr(PROGRAMS[version], part)())
    changed = differences(now, STORED[version][part], part)
    assert [p for p in changed if not any(re.match(one, p) for one in CORRECTED[version])] == []


@pytest.mark.parametrize(
    ("version", "path"), [(v, path) for v in PROGRAMS for path in STORED[v]["interface"]]
)
def test_every_released_call_still_binds(version, path):
    members = recording.interface(path)
    for name, then in STORED[version]["interface"][path].items():
        now = members[name]
        assert (now is None) == (then is None), name
        if then is None:
            continue
        if version == "0.1.0":  # "auto" is "mallows" for every model that it could fit
            now = [[*p[:2], "'mallows'"] if p[::2] == ["criterion", "'auto'"] else p for p in now]
        positional = [p for p in then if p[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[: len(positional)] == positional, name
        assert all(p in now for p in then), name
        assert all(default is not None for *_, default in (p for p in now if p not in then)), name
