"""Predictions for users who have no model trained elsewhere."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pumastat.errors import PumaError, PumaTypeError, explained
from pumastat.frames import values
from pumastat.samples.estimators import predicting, seeded_copy
from pumastat.samples.supplied import Computed
from pumastat.tools import arguments
from pumastat.tools.arrays import Ints
from pumastat.tools.pickles import Versioned
from pumastat.typing import Estimator


@dataclass(frozen=True)
class CrossFit(Versioned):
    """A recipe made by `crossfit`."""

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
    ) -> tuple[NDArray[Any], Computed]:
        """Out-of-fold predictions for the labeled rows, and the predictor for all others."""
        labels = gives == "labels"
        units = np.arange(len(frame)) if clusters is None else clusters
        if self.folds > (size := int(units.max()) + 1):
            raise PumaError(
                f"{what} asks for {self.folds} folds, but labeled has only {size} "
                f"{'rows' if clusters is None else 'clusters'}. Use fewer folds."
            )
        fold_of_row = (np.random.default_rng(self.seed).permutation(size) % self.folds)[units]
        models: list[Any] = []
        predictor = Computed(what, _Ensemble(models, labels), self.features, labels)
        features = predictor.select(frame, "labeled")
        predictions = np.empty(len(frame), object if labels else float)
        for fold in range(self.folds):
            held = fold_of_row == fold
            model = seeded_copy(self.estimator, self.seed)
            remedy = "Use a pipeline that encodes text and fills missing features."
            with explained(f"{what} could not be trained", remedy):
                model.fit(features[~held].copy(), outcome[~held])
            if not hasattr(model, "predict"):
                raise PumaTypeError(
                    f"{what} has no predict method once fitted. End it with a regressor."
                )
            models.append(predicting(what, model, gives == "probabilities"))
            held_out = Computed(what, models[-1]).compute(features[held], "labeled")
            predictions[held] = held_out[0] if labels else values.to_numbers(*held_out)
        if not labels and not values.all_usable(predictions):
            raise PumaError(f"{what} gave missing or infinite predictions. Check its features.")
        return predictions, predictor


@dataclass(frozen=True)
class _Ensemble:
    models: list[Any]
    vote: bool

    def __call__(self, frame: pd.DataFrame) -> Any:
        # A copy for each, since a step such as StandardScaler(copy=False) writes to its input.
        each = np.array(
            [np.ravel(predict(frame.copy())) for predict in self.models],
            dtype=object if self.vote else float,
        )
        if not self.vote:
            return each.mean(axis=0)
        support = (each[:, None] == each).sum(axis=1)
        return each[support.argmax(axis=0), np.arange(len(frame))]


def crossfit(
    estimator: Estimator, features: str | Sequence[str], folds: int = 5, seed: int = 0
) -> CrossFit:
    """Train a predictor on the labeled rows without letting any row see its own label.

    A labeled row gets the prediction of the fold model that left it out, and an unlabeled row
    the mean of all the fold models, or for a category their vote. Folds keep clusters whole.

    Parameters
    ----------
    estimator
        Anything with ``fit(X, y)`` and ``predict(X)``. It is copied, never fitted itself. Its
        target is the left side of the formula, or the column that it stands in for.
    features
        The columns that it learns from. Both samples must have them.
    folds
        The number of folds.
    seed
        Fixes the folds, and any ``random_state`` left unset in the estimator or its parts, such
        as a shuffled ``cv``.

    Returns
    -------
    CrossFit
        A value for the ``preds`` dict of `puma`.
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
