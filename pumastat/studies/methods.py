"""The methods that the paper compares, each as options of `PUMA.fit`."""

from typing import Any

from pumastat import arguments
from pumastat.errors import NoStrategyError, PumaError
from pumastat.model import PUMA
from pumastat.options import LAMBDAS
from pumastat.results.averaged import PUMAResults


def fit_methods(
    model: PUMA,
    *,
    lambdas: Any = LAMBDAS,
    candidates: Any = "nested",
    order: Any = "pvalue",
    sigma2: float | None = None,
    **unknown: Any,
) -> dict[str, PUMAResults]:
    """Fit the paper's methods, and the ``risk`` criterion, without reading the data again.

    Parameters
    ----------
    model
        A model with at least one predictor.
    lambdas, candidates, order, sigma2
        As in `puma`, for the methods that do not fix them.

    Returns
    -------
    dict
        Results for PUMA, PEMA, PAIC, PBIC, PLARM, ``PML[name]`` for each predictor, PLAM1, PLAM0,
        ``PPI++[name]`` for each predictor, LARM and ``risk``. A method is absent if it has no
        strategy, as PLAM1 has none when the unlabeled rows lack a core category.
    """
    arguments.no_others(fit_methods, unknown)
    if not isinstance(model, PUMA) or not model.pred_names:
        raise PumaError("The methods need a model with predictions. Pass PUMA(..., preds=...).")
    names = model.pred_names
    methods: dict[str, dict[str, Any]] = {
        "PUMA": {},
        "PEMA": {"criterion": "equal"},
        "PAIC": {"criterion": "aic"},
        "PBIC": {"criterion": "bic"},
        "PLARM": {"candidates": "full"},
        **{f"PML[{name}]": {"preds": name} for name in names},
        "PLAM1": {"lambdas": 1},
        "PLAM0": {"lambdas": 0},
        **{f"PPI++[{n}]": {"candidates": "full", "lambdas": "plugin", "preds": n} for n in names},
        "LARM": {"candidates": "full", "lambdas": 0},
        "risk": {"criterion": "risk"},
    }
    shared = {"lambdas": lambdas, "candidates": candidates, "order": order, "sigma2": sigma2}
    shared = {name: arguments.reusable(value) for name, value in shared.items()}
    fits = {}
    for method, options in methods.items():
        try:
            fits[method] = model.fit(**shared | options)
        except NoStrategyError:
            if method == "PUMA":
                raise
    return fits
