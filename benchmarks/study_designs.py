"""Studies as economists run them, simulated. Each gives one draw: a `Study`."""

from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np
import pandas as pd
from harness import design, real_populations

from pumastat import PUMA

UNLABELED = 2_000
populations = cache(real_populations)


@dataclass(frozen=True)
class Study:
    truth: dict  # the coefficients to check, by name
    formula: str
    labeled: pd.DataFrame
    unlabeled: pd.DataFrame
    preds: object = "f"
    options: dict = field(default_factory=dict)

    def model(self):
        return PUMA(self.formula, self.labeled, self.unlabeled, self.preds, **self.options)

    def labeled_only(self):
        return PUMA(self.formula, self.labeled, **self.options | {"calibrate": False})


def classifier(n, rng, rate, gap, missed, false_alarms):
    """A yes-or-no outcome. `missed` is the share of each group's positives that is missed."""

    def sample(rows):
        group, x, luck = rng.random(rows) < 0.4, rng.uniform(-1, 1, rows), rng.random((2, rows))
        y = luck[0] < rate + gap * group + rate * x / 4
        wrong = luck[1] < np.where(y, np.take(missed, group * 1), false_alarms)
        return pd.DataFrame({"y": y, "f": y ^ wrong, "group": group, "x": x})

    truth = {"Intercept": rate, "group": gap, "x": rate / 4}
    return Study(truth, "y ~ group | x", sample(n), sample(UNLABELED))


def _with_prediction(rng, mean, error, **columns):
    """The predictor sees most of the error, and is biased."""
    f = 0.2 + 0.9 * mean + 0.8 * error + rng.normal(0, 0.4, len(mean))
    return pd.DataFrame({"y": mean + error, "f": f, **columns})


def few_treated(n, rng, treated, others=0):
    """40 clusters. The unlabeled rows share them, or lie in `others` of their own."""
    shocks = rng.standard_normal((3, 40 + others))

    def sample(cluster):
        x, error = rng.standard_normal((2, len(cluster))) + 0.7 * shocks[:2, cluster]
        policy = cluster % 40 < treated
        frame = _with_prediction(rng, 1 + policy + 0.3 * x, error, x=x, policy=policy, g=cluster)
        return frame.assign(f=frame["f"] + 0.3 * shocks[2, cluster])

    rest = 40 + np.arange(UNLABELED) % others if others else np.arange(UNLABELED) % 40
    frames = sample(np.arange(n) % 40), sample(rest)
    truth = {"Intercept": 1, "policy": 1, "x": 0.3}
    return Study(truth, "y ~ policy | x", *frames, options={"cluster": "g"})


def cluster_dummies(n, rng):
    """40 units with effects, and slopes that differ a little between them."""
    effects, slopes = rng.standard_normal((2, 40))

    def sample(rows):
        unit, (x, z, error) = np.arange(rows) % 40, rng.standard_normal((3, rows))
        mean = effects[unit] + (x + effects[unit]) + 0.1 * slopes[unit] * x + 0.1 * z
        return _with_prediction(rng, mean, error, x=x + effects[unit], z=z, g=unit)

    frames = sample(n), sample(UNLABELED)
    return Study({"x": 1, "z": 0.1}, "y ~ x + C(g) | z", *frames, options={"cluster": "g"})


def one_pool(n, rng):
    """Chances that follow the outcome and differ tenfold, and a stratum that is all labeled."""
    x, z, error = rng.standard_normal((3, n + UNLABELED))
    pool = _with_prediction(rng, 1 + x + 0.1 * z, error, x=x, z=z)
    appeal = 0.1 + 0.9 / (1 + np.exp(-2 * (pool["f"] - 1)))
    pool["chance"] = np.where(x > 2.5, 1, appeal * (n - np.sum(x > 2.5)) / appeal.sum())
    chosen, truth = rng.random(len(pool)) < pool["chance"], {"Intercept": 1, "x": 1, "z": 0.1}
    return Study(truth, "y ~ x | z", pool[chosen], pool[~chosen], options={"label_prob": "chance"})


@cache
def _population(name):
    frame, outcome, terms, preds = populations()[name]
    truth = np.linalg.lstsq(design(frame, terms), frame[outcome], rcond=None)[0]
    names = ["Intercept", *terms]
    return dict(zip(names, truth, strict=True)), f"{outcome} ~ {' + '.join(terms)}", frame, preds


def resampled(n, rng, name):
    """Rows drawn with replacement, so that the whole file's OLS is the truth."""
    truth, formula, frame, preds = _population(name)
    frames = (frame.iloc[rng.integers(len(frame), size=rows)] for rows in (n, UNLABELED))
    return Study(truth, formula, *frames, preds)


# Each design's name, how to draw it, and its numbers of labels.
STUDIES = [
    (
        "accurate classifier",
        partial(classifier, rate=0.3, gap=0.1, missed=(0, 0.15), false_alarms=0),
        (100, 200, 400),
    ),
    (
        "rare event",
        partial(classifier, rate=0.024, gap=0.01, missed=(0.15, 0.15), false_alarms=0.003),
        (200, 400),
    ),
    *((f"{k} of 40 clusters treated", partial(few_treated, treated=k), (400,)) for k in (2, 3, 5)),
    ("5 of 40 treated, not shared", partial(few_treated, treated=5, others=400), (400,)),
    ("cluster dummies", cluster_dummies, (400,)),
    ("one pool, `label_prob`", one_pool, (100, 400)),
]
