"""Average marginal effects, with standard errors by the delta method."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from pumastat.errors import PumaError, count, examples, warn
from pumastat.estimation.full_model import FullModel
from pumastat.estimation.sandwich import standard_errors
from pumastat.formula.changes import Change, Changes, NoChange
from pumastat.reporting import cells
from pumastat.reporting.formats import Summary
from pumastat.reporting.other_packages import TableFacts, Tabulated
from pumastat.results import wald
from pumastat.results.context import Context
from pumastat.tools.arrays import Floats
from pumastat.tools.pickles import Versioned
from pumastat.typing import Frame

_COLUMNS = ["dy/dx", "Std. Err.", "z", "Pr(>|z|)", "Conf. Int. Low", "Cont. Int. Hi."]  # sic
_UNIDENTIFIED = (
    "it needs a coefficient that was dropped or absorbed, or changes no term. If a combination of "
    "categories has no labeled row, merge categories"
)
_AT_VALUES = (
    "Pass the rows to average over as a frame: one row of typical values, as in "
    "get_margeff(labeled.mean(numeric_only=True).to_frame().T) with any categories assigned, or "
    "every row at a chosen value, as in get_margeff(labeled.assign(age=40))."
)
# statsmodels' arguments: the value that describes our effects, and what to do for any other.
_STATSMODELS: dict[str, tuple[object, str]] = {
    "at": ("overall", _AT_VALUES),
    "atexog": (None, _AT_VALUES),
    "method": ("dydx", "Leave it out. For elasticities, fit a Poisson or a log outcome on log(x)."),
    "dummy": (True, "Leave it out: the effect of a dummy is always a discrete change."),
    "count": (False, "Leave it out, and write C(x) for a discrete change to each value of x."),
}


class MarginalEffects(Versioned, Tabulated):
    """Average marginal effects, from `get_margeff`. Print it to see them as a table.

    The standard errors come from the delta method, and take the rows that are averaged over as
    given.

    Attributes
    ----------
    margeff : ndarray
        The effects.
    margeff_se : ndarray
        Their standard errors.
    """

    def __init__(self, table: pd.DataFrame, facts: list[tuple[str, str]], fit: TableFacts) -> None:
        self._table, self._facts = table, facts
        model = f"{fit.model or 'Linear'}, marginal effects"
        left_out = {name: name for name in table.index[table["effect"] == 0] if fit.left_out}
        self._fit = replace(fit, model=model, statistics={}, left_out=left_out)

    @property
    def margeff(self) -> Floats:
        """The effects, in the order of `summary_frame`."""
        return np.array(self._table["effect"])

    @property
    def margeff_se(self) -> Floats:
        """The effects' standard errors."""
        return np.array(self._table["error"])

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give the effects as a frame, with every digit.

        Parameters
        ----------
        alpha
            Intervals are at level 1 − `alpha`, so 0.05 gives 95%.

        Returns
        -------
        DataFrame
            One row for each effect. The columns have statsmodels' names and spelling: ``dy/dx``,
            ``Std. Err.``, ``z``, ``Pr(>|z|)``, ``Conf. Int. Low`` and ``Cont. Int. Hi.``. Despite
            those names, the tests and intervals use Student's t.
        """
        effects, errors, df = self.margeff, self.margeff_se, self._table["df"].to_numpy()
        t, half = wald.t_ratios(effects, errors), wald.critical_value(alpha, df) * errors
        pvalues = 2 * special.stdtr(df, -np.abs(t))
        found = effects, errors, t, pvalues, effects - half, effects + half
        return pd.DataFrame(dict(zip(_COLUMNS, found, strict=True)), self._table.index.copy())

    def summary(self, alpha: float = 0.05) -> Summary:
        """Show the effects as a table, with a note on which are discrete changes.

        Parameters
        ----------
        alpha
            Intervals are at level 1 − `alpha`, so 0.05 gives 95%.

        Returns
        -------
        Summary
            Print it, or call its ``as_latex()``, ``as_html()`` or ``as_csv()``.
        """
        table = cells.coefficients(self.summary_frame(alpha).reset_index(), alpha, "dy/dx")
        discrete = self._table.index[self._table["discrete"]]
        notes = [f"Given as a discrete change from the reference level: {examples(discrete, 8)}."]
        notes = notes[: len(discrete)]
        if "labeled" in dict(self._facts)["Averaged over"]:
            takes_a_frame = "Units" not in self._fit.more_rows  # with collapse, one is refused
            notes.append(
                "The intervals are for the mean effect in these rows."
                + " For the population's, average over many rows, as get_margeff(unlabeled) does."
                * takes_a_frame
            )
        if left_out := self._fit.left_out:
            notes.append(f"Left out by averaging, not estimated at 0: {examples(left_out, 8)}.")
        return Summary("Average Marginal Effects", self._facts, [table], notes)

    def _table_facts(self) -> TableFacts:
        return self._fit

    def _table_rows(self, alpha: float) -> pd.DataFrame:
        return self.summary_frame(alpha)

    def __repr__(self) -> str:
        return self.summary().as_text()


def check_arguments(frame: object, **given: object) -> None:
    """Refuse those of statsmodels' arguments that ask for another kind of effect."""
    if isinstance(frame, str):  # statsmodels' first argument is `at`
        is_at = frame in ("overall", "mean", "median", "zero", "all")
        remedy = _AT_VALUES if is_at else "For rows in files, read a random sample into a frame."
        raise PumaError(f"get_margeff takes a frame first, not {frame!r}. {remedy}")
    for name, value in given.items():
        ours, remedy = _STATSMODELS[name]
        if not (isinstance(value, str | int | np.bool_ | None) and value == ours):
            raise PumaError(f"get_margeff supports only {name}={ours!r}. {remedy}")


def marginal_effects(
    context: Context, full: FullModel, params: Floats, covariance: Floats, frame: Frame | None
) -> tuple[pd.DataFrame, list[tuple[str, str]]]:
    """The effects, and the head of their summary."""
    context.check_can("margins")
    labeled, reader = context.labeled, context.reader
    table, weights = context.table, labeled.weights / labeled.nobs
    offset = context.moments.likelihood.rows.offset
    if frame is not None:
        rows = context.read(frame, "the frame to average over")[1]
        rows.counts.check("the frame to average over")
        table, weights = rows.table, np.full(rows.counts.used, 1 / rows.counts.used)
        offset = rows.offset
    out = np.empty((len(reader.encoder.names), len(weights)))
    design = reader.encoder.assemble(reader.encoder.evaluate(table, "the frame"), out).T

    found, gradients, unknown = {}, [], dict[str, list[str]]()
    for change in Changes(reader.encoder, context.table, table, len(weights)):
        if isinstance(change, NoChange):
            unknown.setdefault(change.reason, []).append(change.name)
            continue
        effect, gradient = _average(context, change, design, params, offset, weights)
        if not (gradient.any() and _identified(context, change)):
            unknown.setdefault(_UNIDENTIFIED, []).append(change.name)
            continue
        # The labeled items' values of a costly mean may be 0 and 1, though the mean is continuous.
        # It can enter only linearly, so the change between those two is its derivative.
        discrete = change.before is not None and change.name not in context.costly_means
        found[change.name] = effect, discrete
        gradients.append(gradient)
        if change.gaps:
            warn(
                f"{change.name!r} is missing in {count(change.gaps, 'row')}, which count as having "
                "no slope in it. For its effect in the other rows, pass a frame of those."
            )
    reasons = [
        f"No marginal effect is given for {examples(names, 8)}: {reason}."
        for reason, names in unknown.items()
    ]
    if not found:
        remedy = " ".join(reasons) or "Add a regressor."
        raise PumaError(f"No variable has a marginal effect that can be estimated. {remedy}")
    for reason in reasons:
        warn(reason)
    loadings = np.array(gradients) @ labeled.to_raw
    effects = pd.DataFrame(found.values(), list(found), ["effect", "discrete"])
    effects["error"] = standard_errors(loadings, covariance)
    effects["df"] = full.degrees_of_freedom(loadings)
    over = f"{len(weights):,} {'labeled ' * (frame is None)}rows"
    family = context.family.name
    facts = [("Dep. variable", context.outcome_name), ("Family", family), ("Averaged over", over)]
    return effects, facts


def _average(
    context: Context,
    change: Change,
    design: Floats,
    params: Floats,
    offset: Floats | None,
    weights: Floats,
) -> tuple[float, Floats]:
    """The effect, and its gradient in θ."""
    family, kept = context.family, context.layout.kept

    def curve(rows: Floats) -> tuple[Floats, Floats, Floats]:
        """The mean, and its first two derivatives in the index."""
        mean = family.mean(rows[:, kept] @ params + (0 if offset is None else offset))
        return mean, family.variance(mean), family.variance(mean) * family.variance_slope(mean)

    if change.before is None:
        (_, slope, bend), moves = curve(design), change.after[:, kept] @ params
        gradient = (weights * slope) @ change.after + (weights * bend * moves) @ design
        return float(weights @ (slope * moves)), gradient[kept]
    after, before = curve(change.after), curve(change.before)
    gradient = (weights * after[1]) @ change.after - (weights * before[1]) @ change.before
    return float(weights @ (after[0] - before[0])), gradient[kept]


def _identified(context: Context, change: Change) -> bool:
    """Whether the changed rows stay in the span of the labeled design, with no absorbed column."""
    span = context.reader.span
    moved = change.after if change.before is None else change.after - change.before
    absorbed = np.setdiff1d(
        np.arange(moved.shape[1]) if span is None else span.kept, context.layout.kept
    )
    if moved[:, absorbed].any():
        return False
    if span is None:
        return True
    slack = 1e-6 * np.abs(moved) @ np.abs(span.relations).T + 1e-9 * np.abs(moved).max()
    return bool((np.abs(moved @ span.relations.T) <= slack).all())
