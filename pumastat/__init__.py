"""Prediction-powered model averaging for linear regression.

The public interface is what this module, `pumastat.datasets` and `pumastat.studies` list in
``__all__``, with the objects that those return.
"""

from pumastat import datasets, studies
from pumastat.design.crossfit import crossfit
from pumastat.errors import PumaError, PumaWarning
from pumastat.model import PUMA, puma
from pumastat.results.averaged import PUMAResults
from pumastat.studies.comparison import compare
from pumastat.studies.plots import plot_comparison

__version__ = "0.1.0"

__all__ = [
    "PUMA",
    "PUMAResults",
    "PumaError",
    "PumaWarning",
    "compare",
    "crossfit",
    "datasets",
    "plot_comparison",
    "puma",
    "studies",
]
