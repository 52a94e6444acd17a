"""[d ~ z]: two-stage least squares.

The first stage fits each endogenous column on the instruments and every control, X̂ = ZΠ. The rows
that are handed on are X̂ and y − (X − X̂)θ̂. Their least-squares fit is θ̂, and their residual is the
structural one, y − Xθ̂, so the usual sandwich is the right one. X̂ is orthogonal to X − X̂, so
a candidate's fit to them solves X̂_m'(y − X_m θ) = 0, with the first stage unchanged.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Self

import numpy as np
import pandas as pd

from pumastat.errors import PumaError, count, examples
from pumastat.estimation.collinearity import independent_columns
from pumastat.estimation.first_stage import ReducedForm, anderson_rubin
from pumastat.estimation.full_model import FullModel
from pumastat.estimation.gram import Gram
from pumastat.estimation.residuals import Residuals
from pumastat.formula.layout import Layout
from pumastat.formula.parser import term_name
from pumastat.samples.labeled import LabeledSample
from pumastat.samples.reader import Reader
from pumastat.sources.unlabeled import Deferred
from pumastat.steps.step import ModelData, Report, Step
from pumastat.tools.arrays import Bools, Floats

_DISAGREE = 0.01
_WEAK = 10  # Staiger and Stock's rule of thumb for F
_LEVEL = 0.05
_UNRELATED = 1e-9  # of an endogenous column's size


@dataclass(frozen=True)
class Instrument(Step):
    endogenous: tuple[str, ...]  # columns
    instruments: tuple[str, ...]  # terms
    size: int  # the instruments' columns
    # Regressions on the instruments and the controls. First is each endogenous column's. Then for
    # several, each less its fit on the others; or for one, y − b₀d and y − b₀d + sd.
    fits: tuple[Deferred[FullModel], ...]
    centre: float  # b₀
    scale: float  # s
    shown_to_balance = changes_meaning = False

    @staticmethod
    def is_wanted(sample: LabeledSample) -> bool:
        return "instruments" in sample.bound.options

    @classmethod
    def apply(cls, data: ModelData) -> tuple[Self, ModelData]:
        layout, formula = data.layout, data.layout.formula
        endogenous, excluded = layout.among(formula.endogenous), layout.among(formula.instruments)
        # Each row of these makes a column from the present ones and the outcome.
        columns, outcome = np.split(np.eye(len(endogenous) + 1), [-1])
        fitted, before = columns.copy(), _residuals(data)
        slopes = _regress(data, before.gram, ~endogenous).T[:-1]
        fitted[endogenous] = slopes[endogenous] @ columns[~endogenous]
        regressors, fitted = columns[~excluded], fitted[~excluded]

        second = layout.only(np.flatnonzero(~excluded))
        stage = before.gram.combined(np.vstack([fitted, outcome]))
        _check_relevance(stage, second, data.observed.design[:, endogenous].std(axis=0))
        params = _regress(data, stage, np.ones(len(fitted), dtype=bool))[:, -1]
        residuals = before.combined(np.vstack([regressors, outcome]))

        inside, centre, scale = endogenous[~excluded], 0.0, 1.0
        outcomes = list(regressors[inside])
        if len(outcomes) == 1:
            centre, scale = _anderson_rubin_units(residuals.gram, inside)
            left = outcome[0] - centre * outcomes[0]
            outcomes += [left, left + scale * outcomes[0]]
        else:
            outcomes += _conditional_outcomes(data, stage, regressors, inside)
        handed = data.combined(
            np.vstack([fitted, outcome - params @ (regressors - fitted)]), second
        )
        first, fits = layout.only(np.flatnonzero(~endogenous)), []
        for row in outcomes:
            handed, fit = handed.with_side_fit(
                data.combined(np.vstack([columns[~endogenous], row]), first)
            )
            fits.append(fit)

        names = tuple(compress(layout.names, endogenous))
        terms = tuple(map(term_name, dict.fromkeys(compress(layout.terms, excluded))))
        step = cls(names, terms, int(excluded.sum()), tuple(fits), centre, scale)
        return step, replace(handed, residuals=residuals, reader=_for_regressors(data, second))

    def first_stage(self) -> pd.DataFrame:
        forms, size = self._first_stages, len(self.endogenous)
        own, others = forms[:size], forms[-size:]
        table = {
            "f_statistic": [form.f_statistic for form in own],
            "p_value": [form.pvalue for form in own],
            "df_num": self.size,
            "df_denom": [form.df for form in own],
            "conditional_f": [f.f_statistic * (self.size / (self.size - size + 1)) for f in others],
        }
        return pd.DataFrame(table, pd.Index(self.endogenous))

    def anderson_rubin(self, alpha: float) -> list[tuple[float, float]]:
        if len(self.endogenous) > 1:
            raise PumaError(
                "anderson_rubin() gives a confidence set for one endogenous column, but this fit "
                f"has {len(self.endogenous)}: {examples(self.endogenous)}. To see how strong the "
                "instruments are for each, read conditional_f in res.first_stage."
            )
        d, outcome, both = (ReducedForm.of(fit.total, self.size) for fit in self.fits)
        if np.isnan(d.df):
            raise PumaError(f"There is no Anderson–Rubin set. {self._untestable}")
        scaled = replace(
            d, coefficients=self.scale * d.coefficients, covariance=self.scale**2 * d.covariance
        )
        return [
            (self.centre + self.scale * low, self.centre + self.scale * high)
            for low, high in anderson_rubin(outcome, scaled, both, alpha)
        ]

    def report(self) -> Report:
        table = self.first_stage()
        weakest, pvalue = float(table["conditional_f"].min()), float(table["p_value"].max())
        label = "First-stage F" if len(table) == 1 else "Least conditional F"
        shown = "unknown" if np.isnan(weakest) else f"{weakest:,.1f}"
        rows = {"Instruments": ", ".join(self.instruments), label: shown}
        return Report(
            facts={"Endogenous": ", ".join(self.endogenous)} | rows,
            glance={"instruments": " + ".join(self.instruments), "first.stage.f": weakest},
            notes=(*self._on_strength(weakest, pvalue), *self._on_agreement(weakest)),
            table_rows=rows,
            results={"first_stage": self.first_stage, "anderson_rubin": self.anderson_rubin},
        )

    def _on_strength(self, weakest: float, pvalue: float) -> Iterator[str]:
        if np.isnan(weakest):
            yield f"The instruments may be weak, but there is no first-stage F. {self._untestable}"
        elif weakest < _WEAK or pvalue > _LEVEL:  # with few clusters, a large F can be chance
            found = f"under {_WEAK}" if weakest < _WEAK else f"but p = {pvalue:.2f}"
            remedy = (
                "The confidence set from anderson_rubin() stays valid: report it."
                if len(self.endogenous) == 1
                else "Instrument fewer terms, or find stronger instruments."
            )
            yield (
                f"The instruments are weak (F = {weakest:.1f}, {found}), so the estimates may be "
                f"biased and their intervals too short. {remedy}"
            )

    def _on_agreement(self, weakest: float) -> Iterator[str]:
        testable = self.size > len(self.endogenous) == 1 and not np.isnan(weakest)
        if testable and not self.anderson_rubin(_DISAGREE):
            yield (
                "The instruments contradict each other: no coefficient passes the Anderson-Rubin "
                f"test at the {_DISAGREE:.0%} level. One of them may affect the outcome directly, "
                "or the effect may differ between their compliers. Fit with each instrument alone, "
                "and compare the estimates."
            )

    @property
    def _untestable(self) -> str:
        return (
            f"Too few labeled clusters inform a test of {count(self.size, 'instrument column')}. "
            "Label rows in more clusters, or use fewer instruments, and none that is a dummy for "
            "one cluster."
        )

    @cached_property
    def _first_stages(self) -> list[ReducedForm]:
        """Anderson and Rubin's covariances wait until they are asked for."""
        fits = self.fits[: 1 if len(self.endogenous) == 1 else None]
        return [ReducedForm.of(fit.total, self.size) for fit in fits]


def _residuals(data: ModelData) -> Residuals:
    """Of every column, before the first stage."""
    if data.residuals:
        return data.residuals
    outcome, weights = data.sample.observed.outcome, data.observed.row_weights
    mean = float(np.average(outcome, weights=weights))
    variance = float(np.average((outcome - mean) ** 2, weights=weights))
    size = len(outcome), sum(step.parameters for step in data.steps)
    return Residuals(data.observed.stacked().T, Gram.of(data.observed), mean, variance, *size)


def _regress(data: ModelData, gram: Gram, on: Bools) -> Floats:
    """Every column's coefficients on these. Only an imputed fit's products can be singular."""
    if (coefficients := gram.regress(np.append(on, False))) is None:
        assert data.imputation, "The columns have been checked for collinearity."
        raise PumaError(data.imputation.no_fit)
    return coefficients


def _check_relevance(stage: Gram, layout: Layout, spreads: Floats) -> None:
    """`spreads` are those of the endogenous columns, before the first stage."""
    order = np.argsort(layout.among(layout.formula.endogenous), kind="stable")
    noise = np.append(np.zeros(len(order) - len(spreads)), _UNRELATED * spreads)
    # As rows with these mean products. Rows of zeros make up any that the root lacks.
    rows = np.pad(stage.root[:, order], ((0, len(order)), (0, 0)))
    kept = order[independent_columns(rows * len(rows) ** 0.5, np.ones(len(rows)), None, noise)]
    if names := [layout.names[i] for i in np.setdiff1d(order, kept)]:
        raise PumaError(
            f"The instruments do not move {examples(names)} at all, beyond the controls and any "
            "other endogenous term, so it has no coefficient. Add an instrument that does."
        )


def _anderson_rubin_units(gram: Gram, inside: Bools) -> tuple[float, float]:
    """b₀ and s, such that y − b₀d and sd are alike in size and unrelated, given the controls.

    Their variances and their sum's then give the covariance without losing digits.
    """
    controls, pair = gram.root[:, :-1][:, ~inside], gram.root[:, [int(inside.argmax()), -1]]
    basis = np.linalg.qr(controls)[0]
    d, y = (pair - basis @ (basis.T @ pair)).T
    centre = float(d @ y / (d @ d))
    return centre, float(np.linalg.norm(y - centre * d) / np.linalg.norm(d)) or 1.0


def _conditional_outcomes(
    data: ModelData, stage: Gram, regressors: Floats, inside: Bools
) -> Iterator[Floats]:
    """Each endogenous column less its two-stage fit on the others (Sanderson and Windmeijer, 2016).

    Instruments can move several columns strongly, and yet all in one way.
    """
    for j in np.flatnonzero(inside):
        others = np.arange(len(inside)) != j
        yield regressors[j] - _regress(data, stage, others)[:, j] @ regressors[others]


def _for_regressors(data: ModelData, layout: Layout) -> Reader:
    """A row to predict needs no instrument."""
    encoder, true = data.reader.encoder.without(layout.formula.instruments), data.sample.observed
    if not layout.dropped:
        return replace(data.reader, encoder=encoder, span=None)
    design, rounding = true.design[:, : len(encoder.names)], data.sample.rounding
    rounding = None if rounding is None else rounding[:, : len(encoder.names)]
    kept = independent_columns(design, true.row_weights, rounding)
    free = np.zeros(len(encoder.names), dtype=bool)
    return replace(data.reader, encoder=encoder).within(design, true.row_weights, kept, free)
