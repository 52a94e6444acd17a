"""However each sample is stored, the fit is the same or there is a `PumaError`."""

import tempfile
from decimal import Decimal
from pathlib import Path

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pumastat import PumaError, puma
from tests.cases import assert_close, assert_same_fit, chunks, samples

pytestmark = pytest.mark.filterwarnings("ignore::pumastat.PumaWarning")

ORDER = pd.CategoricalDtype(["north", "west", "east"])
TERMS = ["I(c^2)", "I(tv + (b > 0))", "I(t.dt.hour >= 12)", "g", "b:g", "C(c > 4)", "center(b)"]


def typed(*dtypes):
    return [lambda s, dtype=dtype: s.astype(dtype) for dtype in dtypes]


def as_bytes(series):
    return series.astype(object).map(str.encode)


NUMBERS = [*typed(float, "float32", "Float64", "double[pyarrow]", object), lambda s: s.map(Decimal)]
# Ways that leave labeled's meaning alone, so that either sample may take them.
EITHER = {
    "b": NUMBERS,
    "c": typed(int, "int8", "uint8", "Int64", "float32"),
    "w": [*NUMBERS, lambda s: s.replace(0, 16.0**-65)],
    "tv": typed(bool, "boolean", "bool[pyarrow]", object, "int8"),
    "g": typed(ORDER),
    "t": [lambda s: s, lambda s: s.dt.as_unit("s")],
    "day": [lambda s: s, lambda s: s.dt.date, *typed(str), lambda s: as_bytes(s.astype(str))],
}
UNLABELED = EITHER | {
    "g": [*typed(ORDER, object, "string"), as_bytes, lambda s: s.astype(str).astype("category")],
    "t": [lambda s, zone=zone: s.dt.tz_convert(zone) for zone in ("UTC", "Asia/Kolkata")],
}
# Ways that lose something, for which an error is right too.
LOSSY = {
    "t": lambda s: s.dt.tz_convert("UTC").dt.tz_localize(None),
    "day": lambda s: s.dt.strftime("%d/%m/%Y"),
    "g": lambda s: s.astype(str).str.upper(),
    "c": lambda s: s.astype(str),
}


def parquet(frame, folder, **options):
    frame.to_parquet(folder / "census", **options)
    return folder / "census"


CONTAINERS = {
    "pandas": lambda f, _: f,
    "arrow": lambda f, _: pa.Table.from_pandas(f),
    "polars": lambda f, _: pl.from_arrow(pa.Table.from_pandas(f)),
    "chunks": lambda f, _: chunks(f.sort_values("g"), 37),
    "batches": lambda f, _: pa.Table.from_pandas(f).to_reader(50),
    "parquet": lambda f, folder: parquet(f, folder, row_group_size=50),
    "folders": lambda f, folder: parquet(f, folder, partition_cols=["c"]),
}


def predictor(frame):
    return frame["f1"] + frame["g"].cat.codes / 3 + frame["t"].dt.hour / 24


def draw_frames(seed):
    return [
        f.assign(
            tv=f["f2"] > 1,
            w=f["w"] - 0.5,
            g=f["g"].astype(ORDER),
            t=pd.to_datetime(f["village"] * 221, unit="h", utc=True).dt.tz_convert("America/Lima"),
            day=pd.to_datetime(f["village"], unit="D"),
        )
        for f in samples(90, 120, seed)
    ]


def ways(choices):
    return st.fixed_dictionaries({name: st.sampled_from(forms) for name, forms in choices.items()})


@settings(max_examples=120)
@given(
    seed=st.integers(0, 1000),
    terms=st.lists(st.sampled_from(TERMS), min_size=1, max_size=4, unique=True),
    forms=st.tuples(ways(EITHER), ways(UNLABELED)),
    containers=st.tuples(st.sampled_from(["pandas", "arrow"]), st.sampled_from(list(CONTAINERS))),
    lost=st.sampled_from([None] * 8 + list(LOSSY)),
)
def test_the_same_fit_or_an_error(seed, terms, forms, containers, lost):
    frames, formula = draw_frames(seed), f"y ~ a | {' + '.join(terms)}"
    design = {"sample_weights": "w", "cluster": "day"}
    expected = puma(formula, *(f.assign(m=predictor) for f in frames), "m", **design)
    forms = forms[0], forms[1] | ({lost: LOSSY[lost]} if lost else {})
    stored = [
        frame.assign(**{name: form(frame[name]) for name, form in own.items()})
        for frame, own in zip(frames, forms, strict=True)
    ]
    with tempfile.TemporaryDirectory() as folder:
        given = [CONTAINERS[c](f, Path(folder)) for c, f in zip(containers, stored, strict=True)]
        try:
            results = puma(formula, *given, {"m": predictor}, **design)
            predicted = results.predict(stored[1])
        except PumaError:
            assert lost
            return
    assert list(results.params.index) == list(expected.params.index)
    assert_same_fit(results, expected)
    assert_close(predicted, expected.predict(frames[1]))
