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
    "stand_in": "a predicted regressor",
    "calibrate": "calibrate=True",
    "jackknife": "criterion='jackknife'",
    "sample_weights": "sample_weights",
    "label_prob": "label_prob",
    "cluster": "cluster",
    "crossfit": "crossfit",
}
# With any of these, the paper's theory for the Mallows criterion does not apply.
BEYOND_THE_PAPER = ("binomial", "poisson", "absorb", "stand_in")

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
        ("binomial", "poisson"),
        "the effects can be partialled out of a linear model only",
        "Put dummies in the formula instead, as in C({absorb}), or fit a linear model.",
    ),
    Conflict(
        "absorb",
        ("stand_in",),
        "a group's mean needs every regressor on every row",
        "Put dummies in the formula instead, as in C({absorb}).",
    ),
    Conflict(
        "exposure",
        ("gaussian", "binomial"),
        "an exposure scales an expected count",
        "Pass family='poisson', or leave it out.",
    ),
    Conflict(
        "calibrate",
        ("stand_in",),
        "it is for a predicted outcome alone",
        "Bring each stand-in to its column's scale, or let crossfit learn the column from it.",
    ),
    Conflict(
        "jackknife",
        BEYOND_THE_PAPER,
        "only the plain linear model can leave a row out without reading the data again",
        "Use criterion='risk' or 'stein'.",
    ),
)


def check_options(chosen: Chosen) -> None:
    for conflict in CONFLICTS:
        for other in conflict.others:
            if conflict.option in chosen and other in chosen:
                raise PumaError(
                    f"{OPTIONS[conflict.option]} cannot be used with {OPTIONS[other]}: "
                    f"{conflict.reason}. {conflict.remedy.format_map(chosen)}"
                )


def manual_table() -> str:
    """The refused pairs, in Markdown."""
    lines = ["| Option | Is refused with | Because | What to do |", "| --- | --- | --- | --- |"]
    for conflict in CONFLICTS:
        others = ", ".join(map(_in_markdown, conflict.others))
        remedy = conflict.remedy.replace("C({absorb})", "`C(group)`")
        lines.append(
            f"| {_in_markdown(conflict.option)} | {others} | {conflict.reason} | {remedy} |"
        )
    return "\n".join(lines)


def _in_markdown(option: str) -> str:
    name = OPTIONS[option]
    return name if " " in name else f"`{name}`"


if __name__ == "__main__":
    print(manual_table())
