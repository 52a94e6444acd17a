import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from pumastat import puma
from tests.cases import FORMULA, PREDS, samples

if "PYTEST_XDIST_WORKER" in os.environ:
    threadpool_limits(1)  # the workers already fill the cores
matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def labeled():
    return samples()[0]


@pytest.fixture
def unlabeled():
    return samples()[1]


@pytest.fixture(scope="session")
def clean():
    """The fit that every awkward form of the same data must reproduce."""
    return puma(FORMULA, *samples(), PREDS)


@pytest.fixture(scope="session")
def reference_data():
    if "PUMASTAT_REFERENCE_DATA" not in os.environ:
        pytest.skip("PUMASTAT_REFERENCE_DATA does not name the folder of reference data")
    return Path(os.environ["PUMASTAT_REFERENCE_DATA"])
