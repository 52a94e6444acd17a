"""Regression with a few labeled rows, many unlabeled rows, and machine-learning predictions.

Start with `puma`, which fits the regression; ``help(pumastat.puma)`` has an example.

The public interface is what this module, `pumastat.datasets`, `pumastat.studies` and
`pumastat.typing` list in ``__all__``.
"""

from pumastat import datasets, studies
from pumastat.errors import PumaError, PumaWarning
from pumastat.model import PUMA, puma
from pumastat.results.averaged import PUMAResults
from pumastat.results.balance import Balance
from pumastat.results.full import FullModelResults
from pumastat.results.margins import MarginalEffects
from pumastat.results.prediction import Prediction
from pumastat.results.simulation import Simulation
from pumastat.results.summary import Summary
from pumastat.samples.crossfit import CrossFit, crossfit
from pumastat.studies.comparison import compare, plot_comparison
from pumastat.studies.labels import choose_labels

__version__ = "0.3.0"

__all__ = [
    "PUMA",
    "Balance",
    "CrossFit",
    "FullModelResults",
    "MarginalEffects",
    "PUMAResults",
    "Prediction",
    "PumaError",
    "PumaWarning",
    "Simulation",
    "Summary",
    "choose_labels",
    "compare",
    "crossfit",
    "datasets",
    "plot_comparison",
    "puma",
    "studies",
]
