"""Ids spelled two ways are the same clusters, or an error that shows both."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from pumastat import puma
from tests.cases import FORMULA, PREDS, assert_same_fit, chunks, refused


def days(v):
    return pd.to_datetime(v, unit="D")


def decimals(v, start):
    stored = pa.array([Decimal(start + int(i)) for i in v], pa.decimal128(38, 0))
    return pd.Series(stored, dtype=pd.ArrowDtype(stored.type))


SAME = {
    "dates and text": (days, lambda v: days(v).dt.strftime("%Y-%m-%d")),
    "days and times as text": (lambda v: days(v).dt.date, lambda v: days(v).map(str)),
    "zones": (
        lambda v: days(v).dt.tz_localize("UTC"),
        lambda v: days(v).dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
    ),
    "nanoseconds": (pd.to_datetime, pd.to_datetime),
    "bytes and text": (lambda v: v.map("é{}".format), lambda v: v.map(lambda i: f"é{i}".encode())),
    "binary": (lambda v: v.map(lambda i: bytes([0, 0, i])),) * 2,
    "decimals and integers": (lambda v: decimals(v, 10**18), lambda v: v + 10**18),
    "decimals and unsigned": (lambda v: decimals(v, 2**63), lambda v: v.astype("uint64") + 2**63),
    "long decimals": (lambda v: decimals(v, 10**30), lambda v: v.map(lambda i: 10**30 + i)),
    "float32": (lambda v: v / 10, lambda v: (v / 10).astype("float32")),
}


def fit(labeled, unlabeled, first, second):
    other = chunks(unlabeled.assign(id=second(unlabeled["village"])), 70)
    return puma(FORMULA, labeled.assign(id=first(labeled["village"])), other, PREDS, cluster="id")


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("case", SAME)
def test_the_same_clusters(labeled, unlabeled, case, order):
    expected = puma(FORMULA, labeled, unlabeled, PREDS, cluster="village")
    assert_same_fit(fit(labeled, unlabeled, *SAME[case][::order]), expected)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("first", "second", "spellings"),
    [
        (days, lambda v: days(v).dt.strftime("%d/%m/%Y"), ("'1970-", "/1970'")),
        (lambda v: days(v).astype(str), lambda v: days(v).dt.strftime("%d%b%Y"), ("0-0", "1970'")),
        (days, lambda v: v + 7000, ("'1970-", "as 70")),
        (
            lambda v: v.map("ж{}".format),
            lambda v: v.map(lambda i: f"ж{i}".encode("cp1251")),
            ("'ж", r"b'\xe6"),
        ),
    ],
)
def test_spellings_that_cannot_be_matched(labeled, unlabeled, first, second, spellings, order):
    with refused("labeled") as error:
        fit(labeled, unlabeled, *(first, second)[::order])
    assert all(spelling in str(error.value) for spelling in spellings)


def test_whole_numbers_and_dates_are_int64():
    from pumastat.frames.ids import Ids

    whole = pd.Series([3, 1, None, 3])
    for series in (whole, whole.astype("Int8"), whole.astype("category"), days(whole)):
        ids, missing = Ids.learn(series, "id").read(series, "id")
        assert ids.dtype == np.int64
        assert list(missing) == [False, False, True, False]
        assert ids[0] == ids[3] > ids[1]
