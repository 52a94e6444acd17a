"""Options of pyfixest, statsmodels and Stata, which no near spelling would lead to ours."""

from collections.abc import Callable, Mapping
from functools import wraps
from typing import ParamSpec, TypeVar

from pumastat.errors import PumaTypeError

P = ParamSpec("P")
T = TypeVar("T")

# Each key lists the options that share a remedy.
OF_A_FIT = {
    "data df": (
        "Pass the frame second, as in puma(formula, df, preds='y_hat'). Its rows that lack the "
        "true value are taken as unlabeled."
    ),
    "offset": (
        "With family='poisson', pass exposure='t' in place of an offset of log(t). In a linear "
        "model, subtract the offset from the outcome and the predictions."
    ),
    "vcov vce cov_type cov_kwds robust se ssc clusters": (
        "Standard errors are always robust (HC3). For clustered ones (CR2), pass cluster='firm', "
        "or cluster=['firm', 'year'] for two ways."
    ),
    "weights weight weights_type sample_weight pweight aweight fweight freq_weights var_weights": (
        "Pass sampling weights as sample_weights='w', and unequal chances of a "
        "label as label_prob. There are no frequency or analytic weights."
    ),
    "fe fixef fixed_effects entity_effects time_effects": (
        "Pass fixed effects as absorb='firm' or absorb=['firm', 'year']."
    ),
    "groups": "Pass cluster='firm' for clusters, or absorb='firm' for fixed effects.",
    "iv instruments endog": "Instruments go in the formula, as in 'y ~ [d ~ z] + w | 1'.",
    "subset split fsplit": "Select the rows first, in both samples, as with df.query('age > 17').",
    "link": "Pass family='logit' or family='poisson'. There are no other links.",
}
OF_A_DRAW = {
    "collapse absorb cluster": (
        "To draw labels in blocks, pass together='firm:quarter', naming the unit of collapse or "
        "else the absorbed factor with the most groups. The other options belong in the fit."
    ),
    "data df": "Pass the frame second, as in choose_labels(formula, df, 300).",
}


def refusing(
    remedies: Mapping[str, str], more: str = ""
) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """A decorator, so that `data=` is met before Python finds that an argument is missing."""
    by_name = {name: remedy for names, remedy in remedies.items() for name in names.split()}

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        @wraps(function)
        def checked(*args: P.args, **kwargs: P.kwargs) -> T:
            for name in kwargs:
                if name in by_name:
                    raise PumaTypeError(f"There is no option {name!r}. {by_name[name]}{more}")
            return function(*args, **kwargs)

        return checked

    return decorate
