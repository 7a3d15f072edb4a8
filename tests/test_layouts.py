"""A train's layout, from the grid that made it through every call that keeps or compares it."""

import copy
import pickle
import warnings

import numpy as np
import pytest
from hypothesis import given

import rsi
from rsi import LayoutWarning, TensorTrain
from rsi.qtt import Grid
from tests.qtt.grids import grids
from tests.trains import dense, relative_error

SERIAL, INTERLEAVED = Grid((3, 3)), Grid((3, 3), order="interleaved")
VALUES = 2 + np.random.default_rng(0).random((8, 8))
FLIPS = [np.eye(2)[None, ::-1, :, None]] * 6

OF_ONE = {
    "multiple": lambda a: -2j * a / 3,
    "plus a number": lambda a: 1 - a + 2,
    "sum": lambda a: sum([a, a]),
    "power 0": lambda a: a**0,
    "power": lambda a: a**3,
    "ufunc": np.exp,
    "reciprocal": lambda a: 1 / a,
    "comparison": lambda a: a > 2.5,
    "pickled comparison": lambda a: pickle.loads(pickle.dumps(a > 2.5)),
    "conj": lambda a: (1j * a).conj(),
    "real": lambda a: (1j + a).real,
    "imag": lambda a: (1j * a).imag,
    "imag of a real train": lambda a: a.imag,
    "round": lambda a: a.round(rtol=0.1),
    "normalized": lambda a: a.normalized(),
    "to": lambda a: a.to(pytest.importorskip("array_api_strict")).to(np),
    "astype": lambda a: a.astype(np.complex64),
    "pickle": lambda a: pickle.loads(pickle.dumps(a)),
    "copy": copy.deepcopy,
    "as_train": rsi.as_train,
    "whole slice": lambda a: a[..., ::-1],
    "flip": np.flip,
    "apply": lambda a: rsi.apply(FLIPS, a),
    "apply with a report": lambda a: rsi.apply(FLIPS, a, return_report=True)[0],
    "Operator": lambda a: rsi.Operator(FLIPS) @ a,
    "solve": lambda a: rsi.solve(FLIPS, a),
}
OF_TWO = {
    "operator as a weight": lambda a, b: rsi.add(b, weights=[rsi.Operator.diag(a)]),
    "+": lambda a, b: a + b,
    "-": lambda a, b: a - b,
    "*": lambda a, b: a * b,
    "/": lambda a, b: a / b,
    "<": lambda a, b: a < b + 0.01,
    "ufunc": np.hypot,
    "hadamard": lambda a, b: rsi.hadamard(a, a, b, rng=0),
    "hadamard with a report": lambda a, b: rsi.hadamard(a, b, rng=0, return_report=True)[0],
    "elementwise": lambda a, b: rsi.elementwise(np.hypot, a, b, rng=0),
    "add": rsi.add,
    "diag": lambda a, b: rsi.Operator.diag(a) @ b,
    "solve": lambda a, b: rsi.solve(rsi.Operator.diag(a), b),
    "direct": rsi.baselines.direct,
    "tci": lambda a, b: rsi.baselines.tci(a, b, rng=0),
}
# Each takes a grid and one of its trains.
ON_A_GRID = {
    "to_array": lambda grid, a: grid.to_array(a),
    "evaluate": lambda grid, a: grid.evaluate(a, (0.5, 0.25)),
    "integrate": lambda grid, a: grid.integrate(a, axis=0),
    "shift": lambda grid, a: grid.shift(a, 1, axis=0),
    "flip": lambda grid, a: grid.flip(a, 0),
    "derivative": lambda grid, a: grid.derivative(a, 0),
    "laplacian": lambda grid, a: grid.laplacian(a),
    "operator": lambda grid, a: grid.operators.laplacian() @ a,
    "solve_poisson": lambda grid, a: grid.solve_poisson(a),
    "fft": lambda grid, a: grid.fft(a),
    "ifft": lambda grid, a: grid.ifft(a, source=grid),
    "convolve": lambda grid, a: grid.convolve(grid.coordinate(0), a),
    "resample": lambda grid, a: Grid((4, 4)).resample(a, grid),
    "einsum": lambda grid, a: grid.einsum("ij,jk", grid.coordinate(0), a),
}


def each_of(calls):
    return pytest.mark.parametrize("call", calls.values(), ids=calls)


def plain(train):
    return TensorTrain(train.cores)


def test_the_layout_names_each_sites_bits():
    assert Grid((2, 1), order="fused").coordinate(0).layout == (((0, 0), (1, 0)), ((0, 1),))
    assert Grid((2, 1), order="mirrored").coordinate(0).layout == (((0, 1),), ((0, 0),), ((1, 0),))
    assert TensorTrain.random((2, 2), 1).layout is plain(SERIAL.coordinate(0)).layout is None


@given(grids())
def test_the_layout_says_where_each_entry_lies(grid):
    train = grid.from_array(values := np.random.default_rng(0).random([2**bits for bits in grid.bits]))
    chain = [bit for site in train.layout for bit in site]
    by_bits = dense(train).reshape((2,) * len(chain)).transpose([chain.index(bit) for bit in sorted(chain)])
    assert relative_error(by_bits.reshape(values.shape), values) < 1e-12


@given(grids(duals=False))
def test_all_that_a_grid_makes_has_the_layout_of_its_home(grid):
    def layout_of(home):
        return home.from_array(np.ones([2**bits for bits in home.bits])).layout

    given = TensorTrain.random(grid.shape, 2, rng=0)
    made = [
        grid.coordinate(0),
        grid.from_function(lambda *points: 1 + sum(points), rng=0),
        grid.from_function(lambda *points: 1 + sum(points), rng=0, return_report=True)[0],
        grid.shift(given, 1, axis=0),
        grid.flip(given, 0),
        grid.laplacian(given),
        grid.solve_poisson(given),
        grid.convolve(given, given),
        grid.ifft(given),
        grid.broadcast(TensorTrain.full((2,) * grid.bits[0], 1.0), axis=0),
        grid.resample(given, grid),
        grid.einsum("abcd"[: len(grid.bits)], given),
    ]
    assert [train.layout for train in made] == [layout_of(grid)] * len(made)
    assert grid.fft(given).layout == grid.ifft(given, source=grid).layout == layout_of(grid.dual)
    assert grid.fft(given, axis=0).layout == layout_of(grid.dual_along(0))
    assert len(grid.bits) == 1 or grid.integrate(given, 0).layout == layout_of(
        grid.along(*range(1, len(grid.bits)))
    )
    assert given.layout is None


@each_of(OF_ONE)
def test_it_is_kept(call):
    train = INTERLEAVED.from_array(VALUES)
    assert call(train).layout == train.layout is not None
    assert call(plain(train)).layout is None


def test_files_keep_it(tmp_path):
    rsi.save(tmp_path / "train.npz", train := Grid((3, 3), order="fused").dual.from_array(VALUES))
    assert rsi.load(tmp_path / "train.npz").layout == train.layout


@each_of(OF_TWO)
def test_plain_trains_and_other_boxes_fit(call):
    a, b = SERIAL.from_array(VALUES), Grid((3, 3), (5, 9), centered=True).from_array(VALUES.T)
    assert call(a, b).layout == call(a, plain(b)).layout == call(plain(a), b).layout == a.layout


@each_of(OF_TWO | {"inner": TensorTrain.inner})
def test_unlike_layouts_warn_once_and_change_no_result(call):
    a, b = SERIAL.from_array(VALUES), INTERLEAVED.from_array(VALUES)
    with pytest.warns(LayoutWarning, match=r"serial.*interleaved|interleaved.*serial") as caught:
        result = np.asarray(call(a, b))
    assert [warning.filename for warning in caught] == [__file__]
    np.testing.assert_equal(result, np.asarray(call(plain(a), plain(b))))


@each_of(ON_A_GRID)
def test_a_grid_warns_once_of_another_grids_train(call):
    train = INTERLEAVED.from_array(VALUES)
    with pytest.warns(LayoutWarning, match=r"serial.*interleaved|interleaved.*serial") as caught:
        result = np.asarray(call(SERIAL, train))
    assert [warning.filename for warning in caught] == [__file__]
    np.testing.assert_equal(result, np.asarray(call(SERIAL, plain(train))))


def test_a_transform_of_the_wrong_bits_warns_and_names_the_remedy():
    grid = Grid((6, 6), box=(0, 2 * np.pi))
    green = grid.from_function(lambda x, y: 1 / (0.5j + 2 * np.cos(x) + 2 * np.cos(y)), rng=0)
    for mistake in grid.ifft, lambda train: grid.fft(grid.fft(train)):
        with pytest.warns(LayoutWarning, match=r"as on a dual.*source="):
            mistake(green)
    result = grid.dual.to_array(grid.ifft(green, source=grid))
    assert relative_error(result, np.fft.ifft2(grid.to_array(green))) < 1e-9


@pytest.mark.parametrize(
    ("grid", "words"),
    [
        (Grid(6), "bits=(6,) in serial order [x1 x2 x3 x4 x5 x6]"),
        (Grid(6).dual, "bits=(6,) in serial order with every axis reversed, as on a dual [x6 x5"),
        (Grid((4, 2), order="mirrored"), "bits=(4, 2) in mirrored order [x4 x3 x2 x1 y1 y2]"),
        (Grid((4, 2), order="mirrored").dual, "in mirrored order with every axis reversed"),
        (
            INTERLEAVED.dual_along(1),
            "in interleaved order with the axes [1] reversed, as on a dual [x1 y3 x2",
        ),
    ],
)
def test_the_warning_names_both_layouts(grid, words):
    with pytest.warns(LayoutWarning) as caught:
        SERIAL.coordinate(0) + grid.coordinate(0)
    for part in "bits=(3, 3) in serial order [x1 x2 x3 y1 y2 y3]", words, "rsi.TensorTrain(train.cores)":
        assert part in str(caught[0].message)


def test_long_layouts_that_differ_in_the_middle_are_told_apart():
    train = Grid(40).coordinate()
    with pytest.warns(LayoutWarning, match=r"\[x1 x2 x3 \.\.\. x38 x39 x40\]\. They differ first at site 20"):
        train + train.transpose(*range(20), 21, 20, *range(22, 40))


@pytest.mark.parametrize("order", ["serial", "interleaved", "fused", "mirrored"])
def test_a_function_of_one_axis_still_fits_the_spectra_along_another_after_rounding_or_a_map(order):
    grid = Grid((6, 6), order=order)
    x, spectrum = grid.coordinate(0), grid.dual_along(1).coordinate(1)
    for train in (
        (x + 1).round(),
        np.sin(9 * x),
        x * x,
        grid.from_function(lambda x, y: np.cos(x) + 0 * y, rng=0),
    ):
        assert (train + spectrum).layout == spectrum.layout
    with pytest.warns(LayoutWarning):
        (x + 1e-4 * grid.coordinate(1)).round() + spectrum


def test_the_layout_follows_the_sites():
    fused, train = Grid((3, 3), order="fused"), SERIAL.from_array(VALUES)
    interleaved = train.transpose(0, 3, 1, 4, 2, 5)
    assert interleaved.layout == INTERLEAVED.coordinate(0).layout
    assert interleaved.reshape(4, 4, 4).layout == fused.coordinate(0).layout
    assert relative_error(fused.to_array(interleaved.reshape(4, 4, 4)), VALUES) < 1e-12
    assert Grid(6).coordinate().transpose().layout == Grid(6).dual.coordinate().layout


def test_it_is_dropped_with_any_site_or_value():
    train, narrow = SERIAL.from_array(VALUES), [np.ones((1, 1, 2, 1)), *FLIPS[1:]]
    results = [train[0], train[:1], train.sum(axis=2), train.reshape(1, 64), rsi.apply(narrow, train)]
    assert [result.layout for result in (*results, rsi.outer(train, train))] == [None] * 6


def test_looking_for_a_train_in_a_list_compares_no_layouts():
    assert SERIAL.from_array(VALUES) not in [INTERLEAVED.from_array(VALUES)]


def test_the_two_kinds_of_warning_are_filtered_apart():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("error", rsi.AccuracyWarning)
        SERIAL.from_array(VALUES) / INTERLEAVED.from_array(VALUES)
    assert [warning.category for warning in caught] == [LayoutWarning]


@pytest.mark.parametrize("use", [lambda mask: mask.ranks, np.asarray, copy.deepcopy, pickle.dumps])
def test_a_masks_warning_points_at_its_first_use(use):
    with rsi.accuracy(rtol=1e-6, max_rank=1):
        mask = SERIAL.from_array(VALUES, rtol=1e-9) > 2.5
    with pytest.warns(rsi.AccuracyWarning) as caught:
        use(mask)
    assert [warning.filename for warning in caught] == [__file__]
