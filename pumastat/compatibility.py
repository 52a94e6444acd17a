"""Which options go together. The refusals and the manual's table both come from here.

To rewrite that table, run:  python -m pumastat.compatibility
"""

from collections.abc import Mapping
from dataclasses import dataclass

from pumastat.errors import PumaError

# Each option, and how a message names it.
OPTIONS = {
    "gaussian": "family='gaussian'",
    "binomial": "family='binomial'",
    "poisson": "family='poisson'",
    "exposure": "exposure",
    "absorb": "absorb",
    "collapse": "collapse",
    "instruments": "instruments in the formula",
    "stand_in": "a predicted regressor",
    "independent_errors": "independent_errors=True",
    "calibrate": "calibrate=True",
    "jackknife": "criterion='jackknife'",
    "sample_weights": "sample_weights",
    "label_prob": "label_prob",
    "cluster": "cluster",
    "crossfit": "crossfit",
}
# What follows from several options together, or is an option of some fits only.
_OTHERS = {
    "imputed": "an imputed fit",
    "poisson_effects": "absorb in a Poisson",
    "labels_criterion": "a criterion other than 'risk', 'stein' or 'equal'",
    "lambdas": "lambdas",
    "sigma2": "sigma2",
}
IMPUTED = (
    "A fit with preds is imputed (it fills in the costly column on every row) if it has collapse "
    "or instruments, or absorb beside a predicted regressor or a Poisson."
)
# With any of these, the paper's theory for the Mallows criterion does not apply.
BEYOND_THE_PAPER = ("binomial", "poisson", "absorb", "stand_in", "instruments", "imputed")

# The options of one call, each with the column that it names, if any.
Chosen = Mapping[str, str]


@dataclass(frozen=True)
class Conflict:
    """`remedy` may quote the column that an option names, as in {absorb}."""

    option: str
    others: tuple[str, ...]
    reason: str
    remedy: str


CONFLICTS = (
    Conflict(
        "absorb",
        ("binomial",),
        "a logit's fixed effects cannot be swept out as a linear model's or a Poisson's can",
        "Put dummies in the formula instead, as in C({absorb}), or fit a linear model.",
    ),
    Conflict(
        "poisson_effects",
        ("stand_in",),
        "sweeping out a Poisson's fixed effects needs the true regressors in every row",
        "Put dummies in the formula instead, as in C({absorb}), or fit a linear model.",
    ),
    Conflict(
        "collapse",
        ("binomial", "poisson"),
        "a few labels in each unit correct its mean, but not a nonlinear function of that mean",
        "Fit a linear model, or leave collapse out and fit the items with cluster={collapse!r}.",
    ),
    Conflict(
        "instruments",
        ("binomial", "poisson"),
        "two-stage least squares is for a linear model",
        "Fit a linear model, or the reduced form with the instrument in place of the regressor.",
    ),
    Conflict(
        "exposure",
        ("gaussian", "binomial"),
        "an exposure scales an expected count",
        "Pass family='poisson', or leave it out.",
    ),
    Conflict(
        "calibrate",
        ("imputed",),
        "such a fit always calibrates its predictions",
        "Leave it out.",
    ),
    Conflict(
        "calibrate",
        ("stand_in",),
        "it is for a predicted outcome alone",
        "Leave it out, and put each stand-in on its costly column's scale, by hand or by crossfit.",
    ),
    Conflict(
        "jackknife",
        BEYOND_THE_PAPER,
        "only the plain linear model can leave a row out without reading the data again",
        "Use criterion='risk' or 'stein'.",
    ),
    Conflict(
        "labels_criterion",
        ("imputed",),
        "it scores each model on the labeled rows alone, and this fit needs all the rows",
        "Use criterion='risk' or 'stein'.",
    ),
    Conflict(
        "lambdas",
        ("imputed",),
        "a regression on the labels weighs each predictor, so there is no trust to choose",
        "Leave it out. To see what a predictor adds, fit with and without it.",
    ),
    Conflict("sigma2", ("imputed",), "only the Mallows criterion uses it", "Leave it out."),
)


def with_implied(chosen: Chosen, predicted: bool) -> dict[str, str]:
    """The options, and what follows from them. `predicted` is whether there are predictors."""
    absorbed = "absorb" in chosen
    implied = {
        "poisson_effects": absorbed and "poisson" in chosen,
        "imputed": predicted
        and bool(
            chosen.keys() & {"collapse", "instruments"}
            or (absorbed and chosen.keys() & {"stand_in", "poisson"})
        ),
    }
    return {**chosen, **{option: "" for option, holds in implied.items() if holds}}


def check_options(chosen: Chosen) -> None:
    for conflict in CONFLICTS:
        for other in conflict.others:
            if conflict.option in chosen and other in chosen:
                names = OPTIONS | _OTHERS
                raise PumaError(
                    f"{names[conflict.option]} cannot be used with {names[other]}: "
                    f"{conflict.reason}. {conflict.remedy.format_map(chosen)}"
                    + f" {IMPUTED}"
                    * (other == "imputed")
                )


def manual_table() -> str:
    """The refused pairs, in Markdown."""
    lines = ["| Option | Is refused with | Because | What to do |", "| --- | --- | --- | --- |"]
    for conflict in CONFLICTS:
        others = ", ".join(map(_in_markdown, conflict.others))
        remedy = conflict.remedy.replace("C({absorb})", "`C(group)`")
        remedy = remedy.replace("cluster={collapse!r}", "`cluster`")
        lines.append(
            f"| {_in_markdown(conflict.option)} | {others} | {conflict.reason} | {remedy} |"
        )
    return "\n".join(lines)


def _in_markdown(option: str) -> str:
    name = (OPTIONS | _OTHERS)[option]
    return name if " " in name else f"`{name}`"


if __name__ == "__main__":
    print(manual_table())
