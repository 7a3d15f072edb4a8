import pytest
from hypothesis import HealthCheck, settings

from tests.trains import DATA

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=60, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.fixture(params=["direct", "spectral"])
def both_convolutions(request, monkeypatch):
    """Small inputs would never reach the route through the spectra."""
    if request.param == "spectral":
        monkeypatch.setattr("rsi.qtt._convolution.DIRECT_UP_TO", 0)


@pytest.fixture(params=["arrays", "trains"])
def both_poisson_routes(request, monkeypatch):
    """Small inputs would never reach the transforms of trains."""
    if request.param == "trains":
        monkeypatch.setattr("rsi.qtt._poisson.DENSE_UP_TO", 0)


@pytest.fixture
def data():
    """The folder with the paper's data, which is not part of the project."""
    if not DATA.is_dir():
        pytest.skip("set RSI_DATA to the folder with the paper's data")
    return DATA
