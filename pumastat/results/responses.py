"""An estimate on the outcome's own scale: fitted values, residuals and the share explained."""

from dataclasses import dataclass

import numpy as np

from pumastat.estimation.curve import Curve
from pumastat.results.context import Context
from pumastat.tools.arrays import Floats


@dataclass(frozen=True)
class LinearResponse:
    context: Context
    whitened: Floats

    @property
    def loadings(self) -> Floats:
        """The labeled rows, whitened."""
        return self.context.labeled.whitened

    @property
    def index(self) -> Floats:
        effects = self.context.effects
        return self.loadings @ self.whitened + (effects.removed if effects else 0)

    @property
    def residuals(self) -> Floats:
        return self.context.labeled.outcome - self.loadings @ self.whitened

    def rsquared(self, within: bool = False) -> float:
        labeled, effects = self.context.labeled, self.context.effects
        total = (labeled if within else effects or labeled).total_squares
        if total <= labeled.rounding_rss:
            return np.nan
        gap = self.whitened - labeled.ols
        return float(1 - (labeled.rss + gap @ gap) / total)

    def adjusted(self, size: float) -> float:
        labeled = self.context.labeled
        total = labeled.nobs - bool(self.context.effects or labeled.has_constant)
        return 1 - (1 - self.rsquared()) * total / (labeled.nobs - labeled.absorbed - size)


@dataclass(frozen=True)
class FamilyResponse:
    """Its R² is McFadden's."""

    context: Context
    curve: Curve
    params: Floats

    @property
    def loadings(self) -> Floats:
        return self.curve.design @ self.context.labeled.to_raw

    @property
    def index(self) -> Floats:
        return self.curve.design @ self.params + self.curve.offset

    @property
    def residuals(self) -> Floats:
        return self.curve.outcome - self.curve.means(self.params)

    def rsquared(self, within: bool = False) -> float:
        return self.adjusted(0)

    def adjusted(self, size: float) -> float:
        null = self.curve.null_log_likelihood()
        return 1 - (self.curve.log_likelihood(self.params) - size) / null if null else np.nan


def response(context: Context, params: Floats, whitened: Floats) -> LinearResponse | FamilyResponse:
    curve = context.labeled.curve
    return FamilyResponse(context, curve, params) if curve else LinearResponse(context, whitened)
