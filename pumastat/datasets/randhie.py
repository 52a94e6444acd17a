"""The RAND Health Insurance Experiment, split into a labeled and an unlabeled sample."""

from importlib import resources

import pandas as pd

from pumastat.errors import PumaError
from pumastat.tools import arguments
from pumastat.typing import Seed


def load_randhie(
    n_labeled: int = 300, *, panel: bool = False, reveal: bool = False, seed: Seed = 0
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Load medical spending in the RAND Health Insurance Experiment, with two predictions of it.

    The data is real, but RAND recorded everyone's spending: the split into labeled and unlabeled
    people is made for the example. The outcome is ``log_spending``. Its predictions, ``gbm`` and
    ``forest``, come from models that were trained on other people.

    Parameters
    ----------
    n_labeled
        The number of people, of 4,408, who are drawn at random to keep their outcome.
    panel
        True keeps every year of each person, and you should then cluster on ``person``. False keeps
        one year of each, drawn at random.
    reveal
        True leaves the hidden outcome in the unlabeled sample, so that you can check an estimate
        against it. `puma` does not read it there.
    seed
        A whole number or a NumPy ``Generator``. The same seed gives the same split.

    Returns
    -------
    labeled : DataFrame
        The people with the outcome.
    unlabeled : DataFrame
        The other people, with the same regressors and predictions.

    Examples
    --------
    >>> from pumastat.datasets import load_randhie
    >>> labeled, unlabeled = load_randhie()
    >>> len(labeled), len(unlabeled)
    (300, 4108)
    >>> labeled[["log_spending", "gbm", "forest", "coinsurance"]].head(3).round(2)
       log_spending   gbm  forest  coinsurance
    0          1.22  0.46    0.38          0.0
    1          2.66  2.89    2.61          1.0
    2          3.57  3.61    3.64          0.0
    """
    with (resources.files(__package__) / "randhie.csv.gz").open("rb") as file:
        data = pd.read_csv(file, compression="gzip", dtype={"site": "category"})
    rng, n_labeled = arguments.generator(seed), arguments.whole("n_labeled", n_labeled, 1)
    people = rng.permutation(data["person"].unique())
    if n_labeled >= len(people):
        raise PumaError(f"The data has {len(people):,} people. Give a smaller n_labeled.")
    if not arguments.flag("panel", panel):
        data = data.iloc[rng.permutation(len(data))].drop_duplicates("person").sort_index()
    chosen = data["person"].isin(people[:n_labeled])
    hidden = [] if arguments.flag("reveal", reveal) else ["log_spending"]
    labeled, unlabeled = data[chosen], data[~chosen].drop(columns=hidden)
    return labeled.reset_index(drop=True), unlabeled.reset_index(drop=True)
