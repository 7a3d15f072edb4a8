"""Each read from a device waits for it, so their number per site must not depend on the rank."""

import numpy as np
import pytest

import rsi
from rsi import TensorTrain
from rsi.backends import backend_of
from tests.backends.conftest import simulated_place
from tests.backends.matrices import SELECTORS, normal

SITES = 6
# Per call: its keywords, and the most reads per site. MaxVol skips a wait where it has nothing to swap.
CALLS = {
    "prrlu": ({"refine": False, "pivot": "prrlu"}, 12),
    "qr": ({"refine": False, "pivot": "qr"}, 12),
    "maxvol": ({"refine": False, "pivot": "maxvol"}, 14),
    "block-tt": ({"refine": False, "sketch": "block-tt"}, 12),
    "sampled": ({"refine": False, "sketch": "sampled"}, 20),
    "refined": ({"refine": rsi.Refine(max_sweeps=1)}, 36),
}


@pytest.fixture(
    params=[pytest.param(False, id="generic"), pytest.param(True, id="cupy", marks=pytest.mark.heavy)]
)
def gpu(request):
    with simulated_place(tuned=request.param) as place:
        yield place


def reads_of_a_product(gpu, rank, keywords):
    """The shape of each read. The end sites are large, so that every bond has the full rank."""
    shape = (rank, *[2] * (SITES - 2), rank)
    a, b = (gpu.put(TensorTrain.random(shape, rank, rng=seed)) for seed in range(2))
    gpu.xp.reads.clear()
    assert set(rsi.hadamard(a, b, max_rank=rank, rng=0, **keywords).ranks[1:-1]) == {rank}
    return list(gpu.xp.reads)


@pytest.mark.parametrize("call", CALLS)
def test_reads_per_site_do_not_grow_with_the_rank(gpu, call):
    keywords, most = CALLS[call]
    low, high = (reads_of_a_product(gpu, rank, keywords) for rank in (18, 36))
    assert SITES < len(high) <= most * SITES
    assert len(high) <= len(low) + SITES
    assert all(len(shape) <= 2 for shape in high), "a core went to the host"


def test_a_single_pass_reads_no_matrix(gpu):
    assert all(len(shape) <= 1 for shape in reads_of_a_product(gpu, 8, {"refine": False, "pivot": "prrlu"}))


@pytest.mark.parametrize(("pivot", "most"), [("prrlu", 4), ("qr", 4), ("maxvol", 7)])
def test_reads_of_a_selector(gpu, pivot, most):
    for rank in 4, 32:
        matrix = gpu.put(normal((3 * rank, rank), np.float64))
        gpu.xp.reads.clear()
        assert SELECTORS[pivot].select(matrix).rows.shape == (rank,)
        assert 0 < len(gpu.xp.reads) <= most


@pytest.mark.parametrize("rank", [4, 64])
def test_reads_of_maxvol_when_every_row_must_be_swapped(gpu, rank):
    matrix = gpu.put(np.concatenate([np.eye(rank), 2 * np.eye(rank)]))
    backend = backend_of(matrix)
    with backend.scope(matrix):
        rows, _ = backend.maxvol(gpu.put(np.arange(rank)), matrix, 1.01)
    assert len(gpu.xp.reads) <= 3
    np.testing.assert_array_equal(gpu.fetch(rows, np.integer), rank + np.arange(rank))
