"""fit(preds=) is the fit of a model that was built with those predictors alone."""

import pickle

import pytest

from pumastat import PUMA, PumaError, compare
from pumastat.studies import fit_methods
from tests.cases import assert_close, chunks, refused
from tests.equations import FORMULA, study

OUTCOME = {"first": "f1", "second": "f2"}
REGRESSOR = {"first": {"a": "a1"}, "second": {"a": "a2"}}
CASES = [
    (OUTCOME, {}),
    (OUTCOME, {"calibrate": True}),
    (OUTCOME, {"absorb": ["firm", "year"]}),
    (OUTCOME, {"absorb": "firm", "calibrate": True, "label_prob": "chance"}),
    (OUTCOME, {"family": "binomial", "cluster": "state"}),
    (OUTCOME, {"family": "poisson", "exposure": "days", "calibrate": True}),
    (REGRESSOR, {}),
    (REGRESSOR, {"family": "poisson"}),
]


@pytest.mark.parametrize("criterion", ["risk", "stein", "mallows"])
@pytest.mark.parametrize(("preds", "options"), CASES, ids=str)
def test_the_other_predictors_have_no_bearing(preds, options, criterion):
    pool, labeled = study(options.get("family", "gaussian"))
    samples = FORMULA, pool[labeled], pool[~labeled]
    chosen = PUMA(*samples, preds, **options).fit(preds=["second"], criterion=criterion)
    alone = PUMA(*samples, {"second": preds["second"]}, **options).fit(criterion=criterion)
    for ours, theirs in ((chosen, alone), (chosen.full_model, alone.full_model)):
        assert_close(ours.tidy().iloc[:, 1:], theirs.tidy().iloc[:, 1:], 1e-6)


def test_compare_gives_one_predictor_the_same_row_beside_another():
    pool, labeled = study("binomial")
    both, alone = (
        compare(FORMULA, pool[labeled], pool[~labeled], preds, repeats=2, family="binomial")
        for preds in (["f1", "f2"], ["f2"])
    )
    rows = (table.set_index("method")["pmse"][["PML[f2]", "PPI++[f2]"]] for table in (both, alone))
    assert_close(*rows, 1e-6)


def test_so_do_the_papers_methods_with_absorbed_effects():
    pool, labeled = study()
    both, alone = (
        fit_methods(PUMA(FORMULA, pool[labeled], pool[~labeled], preds, absorb="firm"))
        for preds in (["f1", "f2"], ["f2"])
    )
    for method in ("PML[f2]", "PPI++[f2]"):
        assert_close(both[method].params, alone[method].params)


@pytest.mark.parametrize("options", [{"absorb": "firm"}, {"family": "binomial"}], ids=str)
def test_rows_that_cannot_be_read_again_are_an_error(options):
    pool, labeled = study(options.get("family", "gaussian"))
    streamed = PUMA(FORMULA, pool[labeled], chunks(pool[~labeled], 400), OUTCOME, **options)
    stored = pickle.dumps(PUMA(FORMULA, pool[labeled], pool[~labeled], OUTCOME, **options))
    for model in (streamed, pickle.loads(stored)):
        assert model.fit().nobs_unlabeled == (~labeled).sum()
        with refused("build another model with only 'second'"):
            model.fit(preds="second")


def test_a_frame_that_was_edited_since_is_not_mixed_with_the_old_one():
    pool, labeled = study()
    unlabeled = pool[~labeled].copy()
    model = PUMA(FORMULA, pool[labeled], unlabeled, OUTCOME, absorb="firm")
    expected = PUMA(FORMULA, pool[labeled], unlabeled, {"second": "f2"}, absorb="firm").fit()
    unlabeled.loc[:, "a"] *= 2
    try:  # pandas 3 copies on write, so the model still has the rows that it read
        assert_close(model.fit(preds="second").params, expected.params)
    except PumaError as error:
        assert "other rows on a second reading" in str(error)
