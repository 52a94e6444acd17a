"""An estimate of the coefficients: what its tests, predictions and tables all start from."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

from pumastat.estimation.full_model import FullModel
from pumastat.reporting.facts import TableFacts
from pumastat.results.context import Context
from pumastat.tools.arrays import Floats
from pumastat.tools.pickles import Versioned

if TYPE_CHECKING:
    from pumastat.model import PUMA


class Estimate(Versioned, ABC):
    def __init__(
        self,
        model: "PUMA",
        context: Context,
        params: Floats,
        whitened: Floats,
        sigma2: float,
    ) -> None:
        self.model = model
        self._context = context
        self._params, self._whitened, self._sigma2 = params, whitened, sigma2

    @property
    @abstractmethod
    def _full(self) -> FullModel:
        """Whose degrees of freedom it has. An average fits it only when they are first needed."""

    @property
    @abstractmethod
    def _covariance(self) -> Floats:
        """In whitened coordinates, where a quadratic form loses no digits."""

    @property
    @abstractmethod
    def _estimator(self) -> str:
        """What tells it from the other estimates of the model, in a table."""

    @property
    def _size(self) -> float:
        return len(self._params)

    def _table_facts(self) -> TableFacts:
        context = self._context
        return TableFacts(
            estimator=self._estimator,
            model=context.family.title if context.family else None,
            labeled=context.labeled.nobs,
            unlabeled=context.scores.moments.nobs_unlabeled,
            predicted=list(context.stand_ins),
            absorbed=list(context.effects.levels) if context.effects else [],
            clusters=context.cluster_names,
            units=context.labeled.units,
        )
