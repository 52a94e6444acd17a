"""Make randhie.csv.gz from statsmodels' copy of the RAND Health Insurance Experiment.

With statsmodels 0.15 and the 'ml' extra, run:  python -m pumastat.datasets.make_randhie
"""

from importlib import resources
from pathlib import Path

import numpy as np
import pandas as pd

from pumastat.errors import require

_NAMES = {
    "zper": "person",
    "year": "year",
    "site": "site",
    "coins": "coinsurance",
    "idp": "deductible",
    "xage": "age",
    "female": "female",
    "income": "income",
    "educdec": "education",
    "num": "family_size",
    "disea": "chronic",
    "physlm": "limitation",
    "mdvis": "doctor_visits",
    "notmdvis": "other_visits",
    "totadm": "admissions",
}
_RECORDS = ["doctor_visits", "other_visits", "admissions", "age", "female", "chronic"]
_TRAINING_PEOPLE = 1_500


def make() -> pd.DataFrame:
    source = resources.files("statsmodels.datasets.randhie") / "src" / "randhie.csv"
    with source.open() as file:
        raw = pd.read_csv(file)
    data = raw[list(_NAMES)].rename(columns=_NAMES)
    data["site"] = "S" + data["site"].astype(str)
    data["coinsurance"] /= 100
    data["income"] /= 1000
    data["log_spending"] = np.log1p(raw["meddol"])
    data = data.dropna()

    # The people who train the predictors are left out of the file.
    people = np.random.default_rng(0).permutation(data["person"].unique())
    trains = data["person"].isin(people[:_TRAINING_PEOPLE])
    training, data = data[trains], data[~trains].copy()
    ensemble = require("sklearn.ensemble", "ml", "Making the RAND file")
    models = {
        "gbm": ensemble.GradientBoostingRegressor(random_state=0),
        "forest": ensemble.RandomForestRegressor(300, min_samples_leaf=5, random_state=0),
    }
    for name, model in models.items():
        model.fit(training[_RECORDS], training["log_spending"])
        data[name] = model.predict(data[_RECORDS])
    return data.round(3).sort_values(["person", "year"])


if __name__ == "__main__":
    target = Path(__file__).with_name("randhie.csv.gz")
    make().to_csv(
        target, index=False, float_format="%g", compression={"method": "gzip", "mtime": 0}
    )
