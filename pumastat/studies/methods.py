"""The methods that the paper compares, each as options of `PUMA.fit`."""

from typing import Any

from pumastat.averaging.options import LAMBDAS, Options
from pumastat.compatibility import IMPUTED
from pumastat.errors import CannotRereadError, NoStrategyError, PumaError, warn
from pumastat.model import PUMA
from pumastat.results.averaged import PUMAResults
from pumastat.tools import arguments
from pumastat.typing import Candidates, Lambdas, Order


def fit_methods(
    model: PUMA,
    *,
    lambdas: Lambdas = LAMBDAS,
    candidates: Candidates = "nested",
    order: Order = "pvalue",
    sigma2: float | None = None,
    **unknown: object,
) -> dict[str, PUMAResults]:
    """Fit each method that the paper compares, and the ``risk`` criterion, to one model.

    Parameters
    ----------
    model
        A `PUMA` model with at least one predictor.
    lambdas, candidates, order, sigma2
        As in `puma`, for the methods that do not fix them.

    Returns
    -------
    dict of str to PUMAResults
        The results, under the names in the table below. A method is absent if none of its
        strategies can be fitted, as with PLAM1 when the unlabeled rows lack a core category. It is
        also absent if it needs unlabeled rows that cannot be read again (see `PUMA.fit`).

    Notes
    -----
    A method whose row names no criterion uses ``"mallows"``.

    | Name | Options of `PUMA.fit` |
    | --- | --- |
    | PUMA | ``criterion="mallows"`` |
    | PEMA, PAIC, PBIC, risk | ``criterion=`` ``"equal"``, ``"aic"``, ``"bic"``, ``"risk"`` |
    | PLARM | ``candidates="full"`` |
    | PML[name], for each predictor | ``preds=name`` |
    | PLAM1, PLAM0 | ``lambdas=1``, ``lambdas=0`` |
    | PPI++[name], for each predictor | ``candidates="full", lambdas="plugin", preds=name`` |
    | LARM, the labels alone | ``candidates="full", lambdas=0`` |
    """
    arguments.no_others(fit_methods, unknown)
    if not isinstance(model, PUMA) or not model.pred_names:
        raise PumaError("The methods need a model with predictions. Pass PUMA(..., preds=...).")
    if "imputed" in model._context.options:
        raise PumaError(
            "The paper's methods differ in how far they trust a predictor, which an imputed fit "
            f"settles itself. Use model.fit(criterion='risk') or 'stein'. {IMPUTED}"
        )
    return fit_each(model, Options(lambdas, candidates, order, sigma2))


def fit_each(model: PUMA, shared: Options) -> dict[str, PUMAResults]:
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
    fits = {}
    for method, options in methods.items():
        try:
            fits[method] = model.fit(**vars(shared) | options)
        except NoStrategyError:
            if method == "PUMA":
                raise
        except CannotRereadError as error:
            warn(f"{method} is left out. {error}")
    return fits
