"""The RAND Health Insurance Experiment, split into a labeled and an unlabeled sample."""

from importlib import resources

import pandas as pd

from pumastat.errors import PumaError
from pumastat.tools import arguments
from pumastat.typing import Seed


def load_randhie(
    n_labeled: int = 300, *, panel: bool = False, reveal: bool = False, seed: Seed = 0
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Medical spending in the RAND Health Insurance Experiment, with two ML predictions of it.

    RAND recorded everyone's spending: the split into labeled and unlabeled people is made for the
    example. The predictions ``gbm`` and ``forest`` come from models trained on other people.

    Parameters
    ----------
    n_labeled
        The number of people, drawn at random, who keep their outcome ``log_spending``.
    panel
        Keep every year of each person, not one at random. Then cluster on ``person``.
    reveal
        Leave the hidden outcome in the unlabeled sample, for checking. `puma` does not read it.
    seed
        Fixes the split.

    Returns
    -------
    labeled, unlabeled : DataFrame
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
