"""Maps and black boxes find every peak, or warn."""

import numpy as np
import pytest

import rsi
from rsi import TensorTrain
from tests import densities, trains
from tests.densities import as_function, boltzmann, bowl, chain_energy, double_well, linear, mixture
from tests.trains import dense, relative_error, train_error

seeds = pytest.mark.parametrize("seed", range(4))


def weight(energy):
    return np.exp(-energy)


@seeds
@pytest.mark.parametrize("sites", [5, 12, 30])
@pytest.mark.parametrize("tilt", [0, 3])
def test_both_wells_of_a_map(sites, tilt, seed):
    terms = double_well(sites, tilt=tilt)
    result = rsi.elementwise(weight, chain_energy(*terms), rtol=1e-6, rng=seed)
    assert train_error(result, boltzmann(*terms)) <= 1e-6


@seeds
def test_a_start_on_other_wells_costs_no_accuracy(seed):
    fields, left, right = terms = double_well(12)
    moved = np.roll(fields, 2, axis=1), np.roll(left, 2, axis=1), np.roll(right, 2, axis=1)
    for start in rsi.elementwise(weight, chain_energy(*moved), rtol=1e-6, rng=seed, return_report=True):
        result = rsi.elementwise(weight, chain_energy(*terms), rtol=1e-6, start=start, rng=seed)
        assert train_error(result, boltzmann(*terms)) <= 1e-6


@seeds
@pytest.mark.parametrize("sites", [5, 7])
def test_both_wells_of_a_black_box(sites, seed):
    terms = double_well(sites)
    energy = as_function(chain_energy(*terms))
    result = rsi.cross(lambda index: weight(energy(index)), (17,) * sites, rtol=1e-6, rng=seed)
    assert train_error(result, boltzmann(*terms)) <= 1e-6


@seeds
@pytest.mark.parametrize("signs", ["ferromagnet", "antiferromagnet", "glass"])
@pytest.mark.parametrize("sign", [1, -1], ids=["exp(-x)", "exp(x)"])
def test_cold_spin_chains(signs, sign, seed):
    random = np.random.default_rng(seed).choice([-1, 1], 29)
    terms = densities.spin_chain(
        9 * {"ferromagnet": -(random**2), "antiferromagnet": random**2, "glass": random}[signs], np.zeros(30)
    )
    result = rsi.elementwise(lambda e: weight(sign * e), chain_energy(*terms) * sign, rtol=1e-6, rng=seed)
    assert train_error(result, boltzmann(*terms)) <= 1e-6


@seeds
def test_two_bowls(seed):
    x, centres = np.linspace(-5, 5, 32), np.random.default_rng(seed).uniform(-3, 3, (2, 20))
    bowls = [bowl(x, centre, 0.3) for centre in centres]
    result = rsi.elementwise(lambda u, v: weight(u) + weight(v), *bowls, rtol=1e-6, rng=seed)
    assert train_error(result, mixture(x, centres, 0.3)) <= 1e-6


@seeds
@pytest.mark.parametrize("half", [2, 5])
def test_three_gaussians_in_a_black_box(half, seed):
    x = np.linspace(-half, half, 17)
    exact = mixture(x, np.random.default_rng(seed).choice(x[3:-3], (3, 10)), 0.3)
    assert train_error(rsi.cross(as_function(exact), exact.shape, rtol=1e-6, rng=seed), exact) <= 1e-6


@seeds
@pytest.mark.parametrize("options", [{}, {"refine": False}], ids=str)
def test_a_map_that_underflows_at_every_sample(options, seed):
    x, centre, width = np.linspace(-5, 5, 33), [0.3] * 30, 20**-0.5
    result = rsi.elementwise(weight, bowl(x, centre, width), rtol=1e-6, rng=seed, **options)
    assert train_error(result, mixture(x, [centre], width)) <= 1e-6


@pytest.mark.slow(keep=4)
@seeds
@pytest.mark.parametrize("centre", [0.3, 0.5])
def test_a_peak_that_only_func_makes(centre, seed):
    def peak(x):
        return np.exp(-1e12 * (x - centre) ** 2)

    result = rsi.elementwise(peak, linear(22), rtol=1e-6, rng=seed)
    assert relative_error(dense(result), peak(dense(linear(22)))) <= 1e-6


def test_a_peak_where_two_inputs_meet():
    def peak(x, y):
        return np.exp(-1e7 * ((x - 0.3) ** 2 + (y - 0.8) ** 2))

    ones = trains.constant(1.0, (2,) * 11).cores
    x, y = TensorTrain([*linear(11).cores, *ones]), TensorTrain([*ones, *linear(11).cores])
    assert (
        relative_error(dense(rsi.elementwise(peak, x, y, rtol=1e-6, rng=0)), peak(dense(x), dense(y))) <= 1e-6
    )


@pytest.mark.slow(keep=4)
@pytest.mark.parametrize("limit", [{}, {"max_rank": 4}], ids=str)
@pytest.mark.parametrize(
    "call",
    [
        lambda **options: rsi.elementwise(lambda x: np.exp(-1e30 * (x - 0.3) ** 2), linear(50), **options),
        lambda **options: rsi.elementwise(
            lambda x: np.abs(x - 0.3) < 1e-14, linear(50), refine=False, **options
        ),
        lambda **options: rsi.cross(lambda index: (index == 1).all(axis=1), (3,) * 40, **options),
        lambda **options: rsi.qtt.from_function(lambda x: np.exp(-1e20 * (x - 0.3) ** 2), 40, **options),
    ],
    ids=["map", "single pass", "cross", "from_function"],
)
def test_a_zero_that_cannot_be_confirmed_is_warned_of(call, limit):
    with pytest.warns(rsi.AccuracyWarning, match="start"):
        _, report = call(rng=0, return_report=True, **limit)
    assert (report.stop_reason, report.error_estimate) == ("zero", 1)


@pytest.mark.parametrize(
    ("func", "bits"), [(lambda x: np.maximum(-1 - x, 0), 40), (lambda x: x > 2, 40), (np.zeros_like, 10)]
)
def test_a_zero_that_can_be_confirmed_is_not(func, bits):
    result, report = rsi.elementwise(func, linear(bits), rng=0, return_report=True)
    assert (result.norm(), report.error_estimate) == (0, 0)


def test_start_names_a_peak_on_a_background():
    def peak(x):
        return 1 + np.exp(-1e12 * (x - 0.3) ** 2)

    start = [[int(bit) for bit in f"{int(0.3 * 2**22):022b}"]]
    result = rsi.elementwise(peak, linear(22), rtol=1e-8, start=start, rng=0)
    assert relative_error(dense(result), peak(dense(linear(22)))) <= 1e-8
