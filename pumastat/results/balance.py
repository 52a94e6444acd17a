"""The balance check, by name, with its verdicts."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pumastat.diagnostics.two_sample import compare_samples, pool_mismatch
from pumastat.errors import PumaError, examples
from pumastat.results.context import Context
from pumastat.tools.pickles import Versioned

_CLEAR = 0.001  # summary() runs these tests on every fit, so a flag needs strong evidence
_MATERIAL = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class Balance(Versioned):
    """A comparison of the labeled and the unlabeled rows, from `PUMAResults.balance`.

    Attributes
    ----------
    means : DataFrame
        One row for each regressor and each predictor. It has its ``kind``, its mean in ``labeled``
        and in ``unlabeled``, their difference in standard deviations ``std.diff``, and a
        ``p.value``.
    statistic : float
        The χ² statistic of the joint test that all those means are equal.
    df : int
        That test's degrees of freedom.
    pvalue : float
        That test's p-value. A small one says that the samples come from different populations.
    spread : DataFrame
        One row for each predictor, with the ``ratio`` of its spread around the regressors, labeled
        over unlabeled, and a ``p.value``. A predictor that was trained on the labeled rows tends to
        have a ratio above 1.
    flags : tuple of str
        A sentence for each test that fails at the 0.1% level. They are also notes of the summary.
    """

    means: pd.DataFrame
    statistic: float
    df: int
    pvalue: float
    spread: pd.DataFrame
    flags: tuple[str, ...]

    def __repr__(self) -> str:
        means, spread = (
            t.to_string(float_format="{:.4g}".format) for t in (self.means, self.spread)
        )
        parts = [
            f"Means\n{means}",
            f"Joint test: statistic {self.statistic:.2f} on {self.df} df, p = {self.pvalue:.3g}",
            f"Spread around the regressors\n{spread}",
            *(self.flags or ["No clear sign of imbalance, by the joint test and the spreads."]),
        ]
        return "\n\n".join(parts)


def check_balance(context: Context) -> Balance:
    profiles = context.profiles
    moments, predictors, regressors = profiles.moments, profiles.predictions, profiles.regressors
    if moments.unlabeled is None:
        raise PumaError(
            "balance() compares two samples, and this fit has only labeled rows. Fit with "
            "unlabeled rows and preds."
        )
    found = compare_samples(moments, moments.unlabeled)
    means = pd.DataFrame(
        {
            "kind": ["regressor"] * len(regressors) + ["prediction"] * len(predictors),
            "labeled": found.labeled_mean,
            "unlabeled": found.unlabeled_mean,
            "std.diff": found.standardised,
            "p.value": found.pvalues,
        },
        [name or "" for name in regressors] + predictors,
    )[[*(name is not None for name in regressors), *[True] * len(predictors)]]

    # An unlabeled row gets the mean of the fold models, which spreads less by construction.
    pvalues = np.where(profiles.cross_fitted, np.nan, found.spread_pvalues)
    spread = pd.DataFrame({"ratio": found.spread_ratio, "p.value": pvalues}, predictors)

    flags, rows = [], sum(counts.used for counts in context.row_counts.values())
    if context.label_prob is not None and (
        ratio := pool_mismatch(moments, context.label_prob, rows)
    ):
        flags.append(
            f"By label_prob the pool should have {ratio:.3g} times the rows that it has. Check "
            "that unlabeled holds all the other rows that the labels were drawn from, and no "
            "labeled row, and that every row had a chance of a label."
        )
    if found.joint_pvalue < _CLEAR:
        worst = means["std.diff"].abs().nlargest(2).index
        flags.append(
            f"The two samples differ ({_evidence(found.joint_pvalue)}), most in {examples(worst)}. "
            "The estimates can be biased unless both come from one population. See balance(), and "
            "pass sample_weights, or label_prob if rows had unequal chances of a label."
        )
    for name, ratio, pvalue in zip(predictors, found.spread_ratio, pvalues, strict=True):
        # A balanced 0/1 prediction's spread hardly varies, so a trivial gap can look significant.
        if pvalue * len(predictors) < _CLEAR and abs(ratio - 1) > _MATERIAL:
            flags.append(
                f"Predictor {name!r} spreads {ratio:.3g} times as much around the regressors in "
                f"labeled as in unlabeled ({_evidence(pvalue)}). If it was trained on the labeled "
                "rows, the standard errors are too small: use crossfit."
            )
    return Balance(means, found.statistic, found.df, found.joint_pvalue, spread, tuple(flags))


def _evidence(pvalue: float) -> str:
    return f"p = {pvalue:.1g}" if pvalue > 1e-15 else "p < 1e-15"
