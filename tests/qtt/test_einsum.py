"""`Grid.einsum`, against NumPy's."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rsi
from rsi import TensorTrain
from rsi.qtt import Grid
from tests.qtt.grids import ORDERS
from tests.trains import TYPES, decaying, relative_error


def home(grid, term):
    return grid.along(*range(len(term)))


def compared(grid, subscripts, trains, **keywords):
    """The result's values, NumPy's, and the largest that its terms could add up to."""
    terms, output = subscripts.split("->")[0].split(","), subscripts.split("->")[1]
    arrays = [home(grid, term).to_array(train) for term, train in zip(terms, trains, strict=True)]
    result = grid.einsum(subscripts, *trains, **keywords)
    values = home(grid, output).to_array(result) if output else result
    return values, np.einsum(subscripts, *arrays), np.einsum(subscripts, *map(abs, arrays)).max()


@st.composite
def contractions(draw):
    """Axes of one size share three letters, so every pattern of repeats and sums comes up."""
    bits = draw(st.lists(st.sampled_from([2, 3, 1]), min_size=1, max_size=3))
    bits = [bits[0]] * len(bits) if draw(st.booleans()) else bits
    grid = Grid(bits, order=draw(st.sampled_from(ORDERS)))
    grid = draw(st.sampled_from([grid, grid, grid.dual, grid.along(*range(len(bits))[::-1])]))
    pools = [{1: "abc", 2: "ijk", 3: "UVW"}[count] for count in grid.bits]
    terms = [
        "".join(
            draw(st.sampled_from(pool)) for pool in pools[: len(pools) - draw(st.integers(0, len(pools) - 1))]
        )
        for _ in range(draw(st.sampled_from([2, 2, 1])))
    ]
    output = ""
    for pool in pools[: len(pools) - draw(st.integers(0, len(pools)))]:
        if not (free := sorted(set(pool) & set("".join(terms)) - set(output))):
            break
        output += draw(st.sampled_from(free))
    trains = [
        TensorTrain.random(
            home(grid, term).shape, draw(st.integers(1, 4)), dtype=draw(st.sampled_from(TYPES)), rng=seed
        )
        for seed, term in enumerate(terms)
    ]
    return grid, f"{','.join(terms)}->{output}", trains


@settings(max_examples=300)
@given(contractions())
def test_any_subscripts(case):
    grid, subscripts, trains = case
    eps = max(np.finfo(train.dtype).eps for train in trains)
    values, exact, scale = compared(grid, subscripts, trains, rtol=1e3 * eps)
    assert (values.shape, values.dtype) == (exact.shape, exact.dtype)
    assert np.linalg.norm(np.ravel(values - exact)) <= 1e3 * eps * max(np.linalg.norm(np.ravel(exact)), scale)


@pytest.mark.usefixtures("both_projections")
@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(
    "subscripts",
    [
        "ijw,jkw->ikw",
        "ij,jk->ik",
        "ij,kj->ik",
        "ij,jk->ki",
        "ij,j->i",
        "i,j->ij",
        "ij,ji->ij",
        "ijw->jiw",
        "iiw->i",
    ],
)
def test_rtol_is_met_at_the_ranks_of_an_svd(order, subscripts):
    grid, (*terms, output) = Grid((5, 5, 3), order=order), subscripts.replace("->", ",").split(",")
    trains = [decaying(home(grid, term).shape, 9, power=2, rng=seed) for seed, term in enumerate(terms)]
    values, exact, _ = compared(grid, subscripts, trains, rtol=1e-3)
    assert relative_error(values, exact) <= 1e-3
    best = home(grid, output).from_array(exact, rtol=1e-3)
    assert max(grid.einsum(subscripts, *trains, rtol=1e-3).ranks) <= 1.1 * max(best.ranks) + 1
    assert max(grid.einsum(subscripts, *trains, max_rank=3).ranks) <= 3


@pytest.mark.parametrize("order", ORDERS)
def test_gaussian_kernels_far_beyond_an_array(order):
    grid, line = Grid((20, 20), (-8, 8), order), Grid(20, (-8, 8))
    kernel = grid.from_function(lambda x, y: np.exp(-x * x - x * y - y * y), rng=0)
    (x, y), step = (points := np.random.default_rng(0).integers(-64, 64, (2, 50)) / 32), grid.spacing[0]
    square = grid.einsum("ij,jk->ik", kernel, kernel, rtol=1e-8)
    exact = np.sqrt(np.pi / 2) * np.exp((x + y) ** 2 / 8 - x * x - y * y)
    assert relative_error(step * grid.evaluate(square, points.T), exact) < 1e-7
    assert relative_error(line.evaluate(grid.einsum("ii->i", kernel), x), np.exp(-3 * x * x)) < 1e-8
    assert step * grid.einsum("ii", kernel) == pytest.approx(np.sqrt(np.pi / 3), 1e-8)
    assert step**2 * grid.einsum("ij,ji", kernel, kernel) == pytest.approx(np.pi / np.sqrt(3), 1e-8)


@pytest.mark.parametrize("subscripts", ["ij,jk", "ji", "ii", "ij, j", " jb , aj -> ab", "Zj,ja"])
def test_implicit_outputs_and_spaces(subscripts):
    grid, terms = Grid((2, 2)), subscripts.split("->")[0].replace(" ", "").split(",")
    arrays = [np.random.default_rng(seed).normal(size=(4,) * len(term)) for seed, term in enumerate(terms)]
    exact = np.einsum(subscripts, *arrays)
    result = grid.einsum(subscripts, *(home(grid, each.shape).from_array(each) for each in arrays))
    np.testing.assert_allclose(home(grid, exact.shape).to_array(result) if exact.ndim else result, exact)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("subscripts", ["ij,jk->ik", "ij,ji->ij"])
def test_norms_beyond_a_floats_range(order, subscripts):
    grid = Grid((4, 4), order=order)
    train = TensorTrain.random(grid.shape, 3, rng=0)
    huge, plain = train * 2**1200, grid.einsum(subscripts, train, train)
    assert (grid.einsum(subscripts, huge, huge) / 2**2400 - plain).norm() < 1e-9 * plain.norm()


def test_a_missed_rtol_warns():
    grid = Grid((5, 5), order="fused")
    train = TensorTrain.random(grid.shape, 8, rng=0)
    for arguments in ("ij,jk->ik", train, train), ("ij->ji", train):
        with pytest.warns(rsi.AccuracyWarning, match="raise max_rank"):
            grid.einsum(*arguments, rtol=1e-3, max_rank=2)


@pytest.mark.parametrize(
    ("subscripts", "count", "message"),
    [
        ("ijw,jkw->ikw", 1, "name 2 trains, but the call has 1"),
        ("ijw", 0, "the call has 0"),
        ("ijw,ijw,ijw", 3, "one or two trains"),
        ("...w->w", 1, "ellipsis"),
        ("ij1", 1, "hold '1'"),
        ("ijw->i->j", 1, "hold '-'"),
        ("ijw->i,j", 1, "hold ','"),
        (",ijw", 2, "empty term"),
        ("ijw->ik", 1, "'k', which is in no input"),
        ("ijw->ii", 1, "'i' more than once"),
        ("ijwv", 1, "4 letters, but the grid has 3 axes"),
        ("iji", 1, "'i' stands for the axes 0 and 2, which have 2 and 3 bits"),
        ("ijw->w", 1, "'w' stands for the axes 2 and 0, which have 3 and 2 bits"),
        ("ij->ji", 1, r"the train of 'ij' has 7 sites but along\(0, 1\) has 4"),
    ],
)
def test_mistakes(subscripts, count, message):
    grid = Grid((2, 2, 3))
    with pytest.raises(ValueError, match=message):
        grid.einsum(subscripts, *[TensorTrain.full(grid.shape, 1.0)] * count)


def test_other_mistakes():
    grid, train = Grid((2, 2)), TensorTrain.full((2,) * 4, 1.0)
    with pytest.raises(ValueError, match="only one has wave numbers"):
        grid.dual_along(0).einsum("ii", train)
    with pytest.raises(TypeError, match="subscripts come first"):
        grid.einsum(train, "ij")
    with pytest.raises(TypeError, match="dense array"):
        grid.einsum("ij", np.eye(4))
    for numpys in (lambda: np.einsum("ij,jk", train, train)), (lambda: train @ train):
        with pytest.raises(TypeError, match=r"use grid\.einsum"):
            numpys()


@pytest.mark.parametrize("order", ORDERS)
def test_the_remedy_for_a_vector_of_another_axis_works(order):
    grid, matrix = Grid((4, 2), order=order), np.random.default_rng(0).normal(size=(16, 4))
    a, v = grid.from_array(matrix), grid.along(1).from_array(matrix[0])
    with pytest.raises(ValueError, match=r"grid\.broadcast\(v, axis=1\)"):
        grid.einsum("ij,j->i", a, v)
    result = grid.einsum("ij,ij->i", a, grid.broadcast(v, axis=1))
    assert relative_error(grid.along(0).to_array(result), matrix @ matrix[0]) < 1e-10
