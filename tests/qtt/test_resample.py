"""`Grid.resample`, against NumPy's and SciPy's interpolation."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, signal

import rsi
from rsi import TensorTrain
from rsi.qtt import Grid
from tests.qtt.grids import ORDERS
from tests.trains import TYPES, relative_error

METHODS = ["linear", "cubic", "fourier"]
MIRRORS = {"reflect": 1, "dirichlet": -1}


def matrix(source, grid, axis, method, boundary):
    """The weight of each old point in each new one."""
    old, new = 2 ** source.bits[axis], 2 ** grid.bits[axis]
    places = (np.arange(new) + grid.centered / 2) * old / new - source.centered / 2
    period = (
        np.vstack([np.eye(old), MIRRORS[boundary] * np.eye(old)[::-1]])
        if boundary in MIRRORS
        else np.eye(old)
    )
    if method == "fourier":
        top = min(old, new) * len(period) // old // 2
        k = np.arange(-top, top + 1)
        waves = np.fft.fft(period, axis=0)[k] / np.where(2 * abs(k) == len(period), 2, 1)[:, None]
        return (np.exp(2j * np.pi * np.outer(places, k) / len(period)) @ waves).real / len(period)
    rows, count = [], {"linear": 2, "cubic": 4}[method]
    for place in places:
        first = int(np.floor(place)) + 1 - count // 2
        nodes = np.arange(count) + (np.clip(first, 0, old - count) if boundary == "one-sided" else first)
        inside = (boundary != "zero") | ((nodes >= 0) & (nodes < old))
        rows.append(np.polyfit(nodes - place, period[nodes % len(period)] * inside[:, None], count - 1)[-1])
    return np.array(rows)


@st.composite
def cases(draw):
    axes, method = draw(st.sampled_from([2, 1, 3])), draw(st.sampled_from(METHODS))
    source, grid = (
        Grid(
            draw(st.tuples(*[st.integers(1, 7 - axes)] * axes)),
            order=draw(st.sampled_from(ORDERS)),
            centered=draw(st.booleans()),
        )
        for _ in range(2)
    )
    names = ["periodic", *MIRRORS] + (["zero", "one-sided"] if method != "fourier" else [])
    boundaries = [
        draw(st.sampled_from(names[:4] if (bits, method) == (1, "cubic") else names)) for bits in source.bits
    ]
    train = TensorTrain.random(
        source.shape, 3, dtype=draw(st.sampled_from(TYPES)), rng=draw(st.integers(0, 99))
    )
    return source, grid, train, method, boundaries


@settings(max_examples=150)
@given(cases(), st.booleans())
def test_any_two_grids(case, is_loose):
    source, grid, train, method, boundaries = case
    exact, rtol = source.to_array(train), 1e-2 if is_loose else 1e3 * np.finfo(train.dtype).eps
    for axis, boundary in enumerate(boundaries):
        exact = np.moveaxis(
            np.tensordot(matrix(source, grid, axis, method, boundary), exact, (1, axis)), 0, axis
        )
    result = grid.resample(train, source, method, boundary=boundaries, rtol=rtol)
    assert result.dtype == train.dtype
    assert relative_error(grid.to_array(result), exact) <= rtol


@pytest.mark.usefixtures("all_transform_routes")
@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("dtype", [float, complex])
def test_fourier_is_scipys_resample(order, dtype):
    source, grid = Grid((5, 3), order=order), Grid((3, 6), order=order)
    train = TensorTrain.random(source.shape, 4, dtype=dtype, rng=0)
    exact = signal.resample(signal.resample(source.to_array(train), 8, axis=0), 64, axis=1)
    assert relative_error(grid.to_array(grid.resample(train, source, "fourier")), exact) < 1e-10


@pytest.mark.parametrize(
    ("boundary", "mode"), [("periodic", "grid-wrap"), ("zero", "grid-constant"), ("reflect", "reflect")]
)
def test_linear_between_centred_grids_is_scipys_zoom(boundary, mode):
    source, grid = Grid((5, 3), centered=True), Grid((3, 6), order="fused", centered=True)
    train = TensorTrain.random(source.shape, 4, rng=0)
    exact = ndimage.zoom(source.to_array(train), (1 / 4, 8), order=1, mode=mode, grid_mode=True)
    assert relative_error(grid.to_array(grid.resample(train, source, boundary=boundary)), exact) < 1e-10


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(("method", "error"), [("linear", 2e-3), ("cubic", 4e-6), ("fourier", 1e-9)])
def test_refining_far_beyond_an_array(order, method, error):
    def field(x, y):
        return np.sin(np.pi * x) * np.sin(2 * np.pi * y) * np.exp(np.cos(np.pi * x) * np.cos(np.pi * y))

    source, grid = Grid((7, 7), centered=True), Grid((22, 22), order=order)
    result = grid.resample(
        source.from_function(field, rtol=1e-12, rng=0), source, method, boundary="dirichlet"
    )
    points = np.random.default_rng(0).integers(2**22, size=(200, 2)) / 2**22
    assert relative_error(grid.evaluate(result, points), field(*points.T)) < error


@pytest.mark.parametrize("method", METHODS)
def test_rtol_refers_to_the_little_that_a_coarser_grid_keeps(method):
    source, grid = Grid((6, 6), order="interleaved"), Grid((3, 3))
    x, y = np.meshgrid(*[np.arange(64) / 64] * 2, indexing="ij")
    kept = np.cos(2 * np.pi * (x + 2 * y))
    train = source.from_array(kept + 1e6 * np.sin(16 * np.pi * y) * np.exp(x))
    assert (
        relative_error(grid.to_array(grid.resample(train, source, method, rtol=1e-4)), kept[::8, ::8]) < 1e-4
    )


def test_spectra_change_their_order():
    source, grid = (
        Grid((3, 4), order=order, centered=order == "fused").dual for order in ("mirrored", "fused")
    )
    train = TensorTrain.random(source.shape, 3, dtype=complex, rng=0)
    assert relative_error(grid.to_array(grid.resample(train, source)), source.to_array(train)) < 1e-10


def test_max_rank():
    source, grid = Grid((4, 4)), Grid((6, 6), order="interleaved")
    train = TensorTrain.random(source.shape, 4, rng=0)
    assert max(grid.resample(train, source, max_rank=5).ranks) == 5
    with pytest.warns(rsi.AccuracyWarning, match="raise max_rank"):
        grid.resample(train, source, max_rank=5, rtol=1e-3)


@pytest.mark.parametrize(
    ("source", "keywords", "error", "message"),
    [
        (Grid((1, 3), (0, 2)), {}, ValueError, r"one box, but source has the box \(\(0.0, 2.0\)"),
        (Grid(4), {}, ValueError, "source has 1 axes but the grid has 2"),
        (Grid((1, 3)).dual, {}, ValueError, "axis of wave numbers"),
        (Grid((2, 3)), {}, ValueError, "4 sites but source has 5"),
        ((1, 3), {}, TypeError, "source must be the Grid"),
        (Grid((1, 3)), {"method": "nearest"}, ValueError, "method must be"),
        (Grid((1, 3)), {"boundary": "wall"}, ValueError, "boundary must be"),
        (Grid((1, 3)), {"boundary": ["zero"]}, ValueError, "one for each of 2 axes"),
        (Grid((1, 3)), {"method": "fourier", "boundary": "zero"}, ValueError, "takes the boundary"),
        (Grid((1, 3)), {"method": "cubic", "boundary": "one-sided"}, ValueError, "need 4 points"),
    ],
)
def test_mistakes(source, keywords, error, message):
    with pytest.raises(error, match=message):
        Grid((4, 4)).resample(TensorTrain.full((2,) * 4, 1.0), source, **keywords)


@pytest.mark.parametrize("method", METHODS)
def test_single_precision_meets_its_default_rtol_through_hundreds_of_steps(method):
    source, grid = Grid((16, 7), centered=True), Grid((14, 20), order="interleaved")
    field = source.from_function(lambda x, y: np.exp(np.sin(2 * np.pi * x + np.cos(2 * np.pi * y))), rng=0)
    single, double = (grid.resample(field.astype(dtype), source, method) for dtype in (np.float32, float))
    assert single.dtype == np.float32
    assert (single - double).norm() < 1e-5 * double.norm()
