"""The CUDA source that ships: it compiles with NVRTC, and is right on the shim or on a GPU."""

import numpy as np
import pytest

import rsi
from rsi.backends import _kernels, backend_of
from tests.backends import shim
from tests.backends.conftest import cuda_place, simulated_place
from tests.backends.matrices import SELECTORS, assert_matches_the_cpu, normal, selected
from tests.trains import TYPES, decaying, dense, relative_error

OPTIONS = _kernels.options(np.dtype(np.float32))


@pytest.fixture(
    params=[
        pytest.param(simulated_place, marks=pytest.mark.heavy, id="simulated"),
        pytest.param(cuda_place, marks=pytest.mark.gpu, id="cuda"),
    ]
)
def gpu(request):
    with request.param() as place:
        yield place


@pytest.mark.heavy
@pytest.mark.parametrize("dtype", TYPES)
def test_nvrtc_compiles_the_source_without_a_warning(dtype):
    from cupy.cuda import nvrtc

    source, options = _kernels.source(), _kernels.options(np.dtype(dtype))
    architectures = nvrtc.getSupportedArchs()
    for architecture in architectures[0], architectures[-1]:
        program = nvrtc.createProgram(source, "kernels.cu", [], [])
        try:
            nvrtc.compileProgram(program, [*options, "-ftz=true", f"-arch=sm_{architecture}"])
        finally:
            assert not nvrtc.getProgramLog(program).strip("\0")
        binary = nvrtc.getCUBIN(program)
        nvrtc.destroyProgram(program)
        for name in shim.signatures(source, options):
            assert f".text.{name}\0".encode() in binary


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("pivot", SELECTORS)
@pytest.mark.parametrize("shape", [(1, 1), (1, 7), (7, 1), (33, 65), (300, 5), (6, 300)], ids=str)
def test_shapes_on_both_sides_of_a_block(gpu, shape, pivot, dtype):
    assert_matches_the_cpu(gpu, SELECTORS[pivot], normal(shape, dtype), 5)


@pytest.mark.parametrize("pivot", SELECTORS)
def test_a_rank_above_a_warp(gpu, pivot):
    assert_matches_the_cpu(gpu, SELECTORS[pivot], normal((60, 40), np.float64), 36)


@pytest.mark.parametrize("pivot", SELECTORS)
def test_a_strided_matrix(gpu, pivot):
    matrix = normal((9, 28), np.complex128)
    rows = SELECTORS[pivot].select(gpu.put(matrix).T[::2, :], 6).rows
    np.testing.assert_array_equal(gpu.fetch(rows, np.integer), SELECTORS[pivot].select(matrix.T[::2], 6).rows)


def test_more_swaps_than_are_queued_at_once(gpu):
    matrix = np.concatenate([np.eye(24), 100 * normal((40, 24), np.float64)])  # all 24 rows must go
    rows, moved = gpu.put(np.arange(24)), gpu.put(matrix)
    backend = backend_of(moved)
    with backend.scope(moved):
        new_rows, coefficients = backend.maxvol(rows, moved, 1.01)
    expected = backend_of(matrix).maxvol(np.arange(24), matrix, 1.01)
    assert expected[0].min() >= 24 > _kernels.swaps_per_read(24)
    np.testing.assert_array_equal(gpu.fetch(new_rows, np.integer), expected[0])
    np.testing.assert_allclose(gpu.fetch(coefficients, np.float64), expected[1], atol=1e-12)
    np.testing.assert_array_equal(gpu.fetch(rows, np.integer), np.arange(24))
    np.testing.assert_array_equal(gpu.fetch(moved, np.float64), matrix)


@pytest.mark.parametrize("pivot", SELECTORS)
def test_a_whole_truncated_product(gpu, pivot):
    a, b = (decaying((3,) * 7, 4, power=3, dtype=np.complex128, rng=seed) for seed in range(2))
    result = rsi.hadamard(gpu.put(a), gpu.put(b), max_rank=6, pivot=pivot, rng=0)
    best = dense(rsi.baselines.direct(a, b, max_rank=6))
    error = relative_error(dense(gpu.fetch(result, np.complex128)), dense(a) * dense(b))
    assert error < 1.2 * relative_error(best, dense(a) * dense(b))


@pytest.mark.heavy
@pytest.mark.parametrize("dtype", TYPES)
def test_the_order_of_threads_changes_no_bit(simulated, dtype):
    for selector in SELECTORS.values():
        results = []
        for simulated.xp.reverse in False, True:
            results.append(tuple(selected(simulated, selector, normal((70, 40), dtype), 10)))
        np.testing.assert_equal(*results)
    # The shim holds each launch against the kernel's declaration, and none has escaped that.
    assert set(simulated.xp.launches) == set(shim.signatures(_kernels.source(), OPTIONS))


FAULTY = """
extern "C" __global__ void race(int* out, int n) { out[0] = threadIdx.x; }
extern "C" __global__ void overrun(int* out, int n) { out[n] = 0; }
extern "C" __global__ void diverge(int* out, int n) { if (threadIdx.x) __syncthreads(); }
"""


@pytest.mark.heavy
def test_the_shim_finds_faults():
    out, count = np.zeros(4, np.int32), np.int32(4)

    def launch(name, *arguments, reverse=False):
        shim.launch(FAULTY, OPTIONS, name, (1,), (32,), arguments, reverse=reverse)
        return out[0]

    assert launch("race", out, count) != launch("race", out, count, reverse=True)
    with pytest.raises(AssertionError, match="wrote outside out"):
        launch("overrun", out, count)
    with pytest.raises(AssertionError, match="part at a barrier"):
        launch("diverge", out, count)
    with pytest.raises(AssertionError, match="ignores the strides"):
        launch("race", out[::2], count)
    for arguments in (out, 4), (out, np.int64(4)), (out.astype(np.int64), count), (count, count):
        with pytest.raises(TypeError, match="race takes"):
            launch("race", *arguments)
