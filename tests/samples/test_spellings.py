"""An id that was typed in another way makes one more group, and draws a warning."""

import warnings

import dask.dataframe as dd
import pandas as pd
import pytest

from pumastat import PumaWarning, puma
from tests.cases import chunks, samples

TYPINGS = [
    "firm-a 0 ",
    "Firm-A\u00a00",
    "Firm-A  0",
    "\ufeffFirm-A 0",
    "Firm–A 0",
    "Firm-A 0.",
    "Firm-A\u200b 0",
]


@pytest.fixture
def frames():
    return [f.assign(firm=(f["c"] - 1).map("Firm-A {}".format)) for f in samples()]


def cautions(*arguments, **options):
    with warnings.catch_warnings(record=True, action="always", category=PumaWarning) as caught:
        puma("y ~ a", *arguments, preds="f1", **options)
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize("argument", ["absorb", "cluster"])
@pytest.mark.parametrize("where", ["labeled", "unlabeled"])
@pytest.mark.parametrize("typed", TYPINGS)
def test_typed_once_in_either_sample(frames, argument, where, typed):
    frames[where == "unlabeled"].loc[50, "firm"] = typed
    (message,) = cautions(*frames, **{argument: "firm"})
    assert message.startswith(f"{argument} has both")
    for part in (repr(typed), "'Firm-A 0'", f"in {where}'s column 'firm'"):
        assert part in message


def test_however_the_ids_arrive(frames):
    labeled, unlabeled = frames
    unlabeled.loc[299, "firm"] = "firm-a 0 "
    for arguments, options in (
        ((labeled, chunks(unlabeled, 1 + len(unlabeled) // 3)), {"absorb": "firm"}),
        ((labeled, dd.from_pandas(unlabeled, 3)), {"cluster": ["village", "firm"]}),
        ((labeled, unlabeled.astype({"firm": "category"})), {"absorb": "g:firm"}),
        ((pd.concat(frames, ignore_index=True),), {"cluster": "firm"}),
        (frames, {"cluster": (labeled["firm"].to_numpy(), unlabeled["firm"].to_numpy())}),
        (frames, {"cluster": (None, "firm")}),
    ):
        assert sum("'firm-a 0 '" in message for message in cautions(*arguments, **options)) == 1


def test_one_warning_for_a_pair_that_both_samples_have(frames):
    for frame in frames:
        frame.loc[[3, 4], "firm"] = ["firm-a 0", "FIRM-A 1"]
    (message,) = cautions(*frames, cluster="firm")
    assert "1 more such pair" in message


@pytest.mark.parametrize("typed", ["7", "007.0"])
def test_a_code_that_lost_its_zeros(frames, typed):
    labeled, unlabeled = (frame.assign(firm=frame["c"].map("{:03}".format)) for frame in frames)
    unlabeled.loc[50, "firm"] = typed
    (message,) = cautions(labeled, unlabeled, cluster="firm")
    assert f"'007' and {typed!r}" in message


@pytest.mark.parametrize("mark", ["#N/A", "#REF!", ".", "nan", "<NA>", "NULL"])
@pytest.mark.parametrize("marked", [[0], [1], [0, 1]])
def test_a_mark_for_a_missing_id(frames, mark, marked):
    for i in marked:
        frames[i].loc[[3, 4], "firm"] = mark
    (message,) = cautions(*frames, cluster="firm")
    assert message.startswith(f"cluster has {mark!r} in")


def test_ids_that_only_look_alike(frames):
    codes = ["NA", "Nan", "1 23", "12 3", "10", "1", "1.1", "1.10"]
    frames = [frame.assign(firm=[codes[c - 1] for c in frame["c"]]) for frame in frames]
    assert not cautions(*frames, cluster="firm")


@pytest.mark.parametrize("pair", [("'{:02}", "{:02}"), ("S{:02}", "S{}"), ("São {}", "Sao {}")])
def test_ids_that_all_nearly_match(labeled, unlabeled, pair):
    frames = [
        frame.assign(village=(frame["village"] % 9).map(form.format))
        for frame, form in zip((labeled, unlabeled), pair, strict=True)
    ]
    with pytest.warns(PumaWarning, match="No id of cluster is in both samples"):
        puma("y ~ a", *frames, "f1", cluster="village")
