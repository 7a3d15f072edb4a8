from collections import Counter, defaultdict

import pytest
from hypothesis import HealthCheck, settings

from tests.trains import DATA


def pytest_configure(config):
    """`make test` draws fewer examples for each property than `make test-all`."""
    examples = 25 if "not heavy" in config.option.markexpr else 60
    settings.register_profile(
        "seeded",
        derandomize=True,
        deadline=None,
        max_examples=examples,
        suppress_health_check=[HealthCheck.too_slow],
    )
    settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)  # before `-m` selects
def pytest_collection_modifyitems(items):
    """Mark all but `keep` cases of each `slow` test as heavy."""
    slow_tests = defaultdict(list)
    for item in items:
        if (mark := item.get_closest_marker("slow")) and not item.get_closest_marker("heavy"):
            slow_tests[item.function, mark.kwargs["keep"]].append(item)
    for (_, keep), cases in slow_tests.items():
        for case in set(cases) - representatives(cases, keep):
            case.add_marker("heavy")


def representatives(cases, count):
    """Return `count` cases. Each is the first whose parameters' values have been used least so far."""
    values = {case: [(name, id(value)) for name, value in case.callspec.params.items()] for case in cases}
    uses, chosen = Counter(), set()
    for _ in range(min(count, len(cases))):
        others = (case for case in cases if case not in chosen)
        chosen.add(best := min(others, key=lambda case: sum(uses[value] for value in values[case])))
        uses.update(values[best])
    return chosen


@pytest.fixture(params=["operator", "arrays", "spectra"])
def all_transform_routes(request, monkeypatch):
    """Small inputs would only ever go through dense arrays."""
    if request.param != "arrays":
        monkeypatch.setattr("rsi.qtt._costs.MOST_BYTES", 0)
        monkeypatch.setattr("rsi.qtt._convolution._cheapest_route", lambda *_: request.param)
    else:
        monkeypatch.setattr("rsi.qtt._costs.PER_PRODUCT", 1.0)


@pytest.fixture(params=["exact", "sketched"])
def both_projections(request, monkeypatch):
    """Small inputs would never be sketched."""
    monkeypatch.setattr("rsi._linear.compression.EXACT_UP_TO", 1e-9 if request.param == "sketched" else 1e9)


@pytest.fixture(params=["arrays", "trains"])
def both_poisson_routes(request, monkeypatch):
    """Small inputs would never reach the transforms of trains."""
    if request.param == "trains":
        monkeypatch.setattr("rsi.qtt._poisson.DENSE_UP_TO", 0)
        monkeypatch.setattr("rsi.qtt._costs.MOST_BYTES", 0)


@pytest.fixture(autouse=True)
def swept_maps(request, monkeypatch):
    """Small maps would never be swept. They are read whole only in examples, and under `whole_maps`."""
    if "whole_maps" not in request.fixturenames and request.path.parent.name != "examples":
        monkeypatch.setattr("rsi._sources.map.Map.is_cheap_to_form", lambda *_: False)


@pytest.fixture
def whole_maps():
    """Leave small maps to be read whole, as they are for users."""


@pytest.fixture
def searched_maps(monkeypatch):
    """Maps of up to 20 bits would be checked on every entry, and never reach the other searches."""
    monkeypatch.setattr("rsi._sources.map.MOST_WHOLE", 0)


@pytest.fixture
def data():
    """The folder with the paper's data, which is not part of the project."""
    if not DATA.is_dir():
        pytest.skip("set RSI_DATA to the folder with the paper's data")
    return DATA
