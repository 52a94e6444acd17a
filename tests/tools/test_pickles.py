import pickle

import pytest
from sklearn.linear_model import LinearRegression

import pumastat
from tests.cases import refused

THINGS = {
    "results": lambda fit: fit,
    "model": lambda fit: fit.model,
    "full model": lambda fit: fit.full_model,
    "summary": lambda fit: fit.summary(),
    "prediction": lambda fit: fit.get_prediction(),
    "simulation": lambda fit: fit.simulate_asymptotic(2),
    "balance": lambda fit: fit.balance(),
    "crossfit": lambda _: pumastat.crossfit(LinearRegression(), "a"),
}


@pytest.mark.parametrize("name", THINGS)
def test_another_version_is_named_before_its_classes_are_sought(clean, name, monkeypatch):
    thing = THINGS[name](clean)
    assert type(pickle.loads(pickle.dumps(thing))) is type(thing)
    assert type(thing).__name__ in pumastat.__all__
    with monkeypatch.context() as patch:
        patch.setattr(pumastat, "__version__", "0.9.9")
        stored = pickle.dumps(thing).replace(b"pumastat.results", b"pumastat.missing")
    with refused(f"pumastat 0.9.9, and this is pumastat {pumastat.__version__}"):
        pickle.loads(stored)


@pytest.mark.parametrize("path", [b"averaged\nPUMAResults", b"context\nContext"])
def test_the_first_release_made_no_stamp(path):
    """Its results open with PUMAResults.__new__, and its models hold a Context made that way."""
    with refused("made by pumastat 0.1.0"):
        pickle.loads(b"\x80\x02cpumastat.results." + path + b"\n)\x81.")
