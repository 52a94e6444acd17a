"""Predictions for users who have no model trained elsewhere."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pumastat.errors import PumaError, PumaTypeError, explained
from pumastat.frames import values
from pumastat.samples.estimators import predicting, seeded_copy
from pumastat.samples.folds import FoldKey, Folds, draw_folds
from pumastat.samples.splitters import with_groups
from pumastat.samples.supplied import Computed
from pumastat.tools import arguments
from pumastat.tools.arrays import Ints
from pumastat.tools.pickles import Versioned
from pumastat.typing import Estimator


@dataclass(frozen=True)
class CrossFit(Versioned):
    """A predictor that is still to be trained. `crossfit` makes it, and `puma` trains it.

    Attributes
    ----------
    estimator : object
        The estimator that is copied for each fold.
    features : tuple of str
        The columns that it learns from.
    folds : int
        The number of folds.
    seed : int
        The seed of the folds.
    """

    estimator: Any
    features: tuple[str, ...]
    folds: int
    seed: int

    def train(
        self,
        what: str,
        frame: pd.DataFrame,
        outcome: NDArray[Any],
        clusters: Ints | None,
        gives: Literal["numbers", "probabilities", "labels"],
        key: FoldKey | None = None,
    ) -> tuple[NDArray[Any], Computed]:
        """Out-of-fold predictions for the labeled rows, and the predictor for all others.

        With a `key`, each other row gets one fold's model. Without, it gets the models' mean, which
        is less noisy, but is like one model only where a prediction enters linearly.
        """
        labels = gives == "labels"
        units = np.arange(len(frame)) if clusters is None else clusters
        if self.folds > (size := int(units.max()) + 1):
            raise PumaError(
                f"{what} asks for {self.folds} folds, but labeled has only {size} "
                f"{'rows' if clusters is None else 'clusters'}. Use fewer folds."
            )
        models: list[Any] = []
        predictor = Computed(what, _Mean(models), self.features, labels)
        features = predictor.select(frame, "labeled")
        if key:
            folds, held, given = Folds.draw(key, clusters, self.folds, self.seed)
            predictor = ByFold(what, _needs_fold, self.features, labels, models=models, folds=folds)
        else:
            held = given = draw_folds(units, self.folds, self.seed)
        predictions = np.empty(len(frame), object if labels else float)
        for fold in range(held.max() + 1):
            used = held != fold
            groups = None if clusters is None else clusters[used]
            model = self._fitted(what, features[used].copy(), outcome[used], groups)
            models.append(predicting(what, model, gives == "probabilities"))
            if (rows := given == fold).any():
                found = Computed(what, models[-1]).compute(features[rows], "labeled")
                predictions[rows] = found[0] if labels else values.to_numbers(*found)
        if not labels and not values.all_usable(predictions):
            raise PumaError(
                f"{what} gave missing or infinite predictions. Fill any missing or infinite values "
                "in its features."
            )
        return predictions, predictor

    def _fitted(
        self, what: str, features: pd.DataFrame, outcome: NDArray[Any], groups: Ints | None
    ) -> Any:
        model = seeded_copy(self.estimator, self.seed)
        remedy = "Use a pipeline that encodes text and fills missing features."
        if (grouped := with_groups(what, model, groups)) is not model:
            model, features = grouped, features.reset_index(drop=True)
            remedy += " A cv that splits by group needs more clusters than splits in each fold."
        with explained(f"{what} could not be trained", remedy):
            model.fit(features, outcome)
        if not hasattr(model, "predict"):
            raise PumaTypeError(
                f"{what} has no predict method once fitted. End the pipeline with a model that "
                "predicts, such as RandomForestRegressor()."
            )
        return model


@dataclass(frozen=True, kw_only=True)
class ByFold(Computed):
    """A predictor with a model for each fold. Only `of_fold` gives one that can be computed."""

    models: list[Any]
    folds: Folds

    def of_fold(self, fold: int) -> Computed:
        return Computed(self.what, self.models[fold], self.features, self.labels)


def _needs_fold(frame: pd.DataFrame) -> NoReturn:
    raise AssertionError("each row's fold must be chosen first, as Screen does")


@dataclass(frozen=True)
class _Mean:
    models: list[Any]

    def __call__(self, frame: pd.DataFrame) -> Any:
        # A copy for each, since a step such as StandardScaler(copy=False) writes to its input.
        each = [np.ravel(predict(frame.copy())) for predict in self.models]
        return np.array(each, dtype=float).mean(axis=0)


def crossfit(
    estimator: Estimator, features: str | Sequence[str], folds: int = 5, seed: int = 0
) -> CrossFit:
    """Train a predictor on the labeled rows without letting any row see its own label.

    Use it when you have no model that was trained on other data. A model that is simply fitted to
    the labeled rows looks more accurate there than it is, and the standard errors come out too
    small. Cross-fitting splits the labeled rows into folds, keeping clusters whole, and trains one
    copy of the estimator without each fold.

    A labeled row gets the prediction of the copy that did not see it, and an unlabeled row gets the
    mean of all the copies. For a predicted regressor, or a calibrated logit or Poisson, an
    unlabeled row gets the prediction of one copy instead.

    Parameters
    ----------
    estimator
        Any object with ``fit(X, y)`` and ``predict(X)``, such as a scikit-learn model or pipeline.
        It is copied, and never fitted itself. It learns the left side of the formula, or the
        regressor that it stands in for. If it has a ``cv`` that needs groups, such as
        ``GroupKFold()``, that is given the clusters.
    features
        The columns that it learns from. Both samples must have them.
    folds
        The number of folds.
    seed
        Fixes the folds, and any ``random_state`` left unset in the estimator or its parts, such as
        a shuffled ``cv``.

    Returns
    -------
    CrossFit
        Pass it as the `preds` of `puma`, alone or as a value of the dict. Nothing is trained until
        then.

    References
    ----------
    Zrnic and Candès (2024). Cross-prediction-powered inference. *Proceedings of the National
    Academy of Sciences* 121, e2322083121.

    Examples
    --------
    >>> from sklearn.linear_model import LinearRegression
    >>> from pumastat import crossfit, datasets, puma
    >>> learner = crossfit(LinearRegression(), ["doctor_visits", "other_visits", "admissions"])
    >>> formula = "log_spending ~ coinsurance | age + female + chronic"
    >>> res = puma(formula, *datasets.load_randhie(), preds=learner, criterion="stein")
    >>> res.tidy(keep="coinsurance").round(2)
              term  estimate  std.error  statistic  p.value  conf.low  conf.high
    0  coinsurance      -0.8       0.27      -2.96      0.0     -1.33      -0.27
    """
    # A StackingRegressor hides its class's predict until it is fitted.
    predicts = hasattr(estimator, "predict") or hasattr(type(estimator), "predict")
    if not (predicts and hasattr(estimator, "fit")) or isinstance(estimator, type):
        raise PumaTypeError(
            f"crossfit needs an estimator object with fit and predict, not {estimator!r}. "
            "Pass one such as RandomForestRegressor()."
        )
    names = tuple(map(str, arguments.several("features", features)))
    return CrossFit(
        estimator, names, arguments.whole("folds", folds, 2), arguments.whole("seed", seed, 0)
    )
