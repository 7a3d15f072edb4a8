"""The compiled passes of rounding and of the projection against their generic forms."""

import numpy as np
import pytest

from rsi import TensorTrain
from rsi._steps import compiled, generic
from tests.test_pivoting import graded
from tests.trains import TYPES, decaying, dense, relative_error

pytestmark = pytest.mark.parametrize("dtype", TYPES)


def close(array, other, dtype):
    return relative_error(np.asarray(array), np.asarray(other)) < 300 * np.finfo(dtype).eps


def gram(core):
    columns = core.reshape(-1, core.shape[2])
    return columns.conj().T @ columns


@pytest.mark.parametrize("copies", [1, 2], ids=["by Cholesky factors", "too ill-conditioned for them"])
def test_orthonormalised(dtype, copies):
    train = sum([decaying((3, 2, 1, 4, 2, 5), 5, dtype=dtype, rng=0) * 1e9] * copies)
    for steps in compiled, generic:
        cores, carry, exponent = steps.orthonormalised(train.cores)
        for core in cores:  # a Cholesky factor may lose half of the digits here, but none of the tensor's
            assert relative_error(gram(core), np.eye(core.shape[2])) < np.finfo(dtype).eps ** 0.5
        assert close(dense(TensorTrain(cores)) * carry.item() * 2.0**exponent, dense(train), dtype)


@pytest.mark.parametrize(("max_rank", "budget"), [(99, 1e-3), (99, 1e-7), (5, 0.0), (5, 1e-3)])
def test_truncated(dtype, max_rank, budget):
    cores = generic.orthonormalised(decaying((2,) * 12, 20, power=2, dtype=dtype, rng=0).cores)[0]
    (found, shares), (expected, wanted) = (
        steps.truncated(cores, max_rank, budget) for steps in (compiled, generic)
    )
    assert [core.shape for core in found] == [core.shape for core in expected]
    np.testing.assert_allclose(shares, wanted, rtol=0.05, atol=1e-11)
    error = relative_error(dense(TensorTrain(found)), dense(TensorTrain(cores)))
    assert error == pytest.approx(sum(wanted) ** 0.5, rel=0.03)


@pytest.mark.parametrize("shape", [(8, 3, 6), (40, 2, 40), (50, 2, 15), (90, 2, 10)], ids=str)
@pytest.mark.parametrize("depth", [0.1, 0.3, 0.5, 0.7, 0.85])
@pytest.mark.parametrize("flat", [False, True], ids=["decaying", "flat tail"])
def test_a_cut_is_that_of_the_svd(dtype, shape, depth, flat):
    """`depth` is the share of the type's digits that is kept."""
    eps, (height, width) = float(np.finfo(dtype).eps), (shape[0], shape[1] * shape[2])
    count, level = min(height, width), eps**depth
    values = np.geomspace(1, level**1.1, count)
    values = np.where(flat & (np.arange(count) >= count // 2), level / 3, values)
    left, right = (np.linalg.qr(graded((size, count), 0, dtype, seed=size))[0] for size in (height, width))
    block = ((left * values) @ right.T).astype(dtype)
    cores = [np.eye(height, dtype=dtype)[None], block[:, :, None]]
    for options in (count, level**2), (count // 2, 0.0), (count // 2, level**2):
        (carry, rows), (share,) = compiled.truncated(cores, *options)
        carry, rows = carry[0], rows[:, :, 0]
        error = relative_error(carry @ rows, block)
        best = np.linalg.norm(values[len(rows) :]) / np.linalg.norm(values)
        assert abs(len(rows) - len(generic.truncated(cores, *options)[0][1])) <= 1
        assert error == pytest.approx(best, rel=0.02, abs=20 * eps)
        assert share**0.5 == pytest.approx(error, rel=0.05, abs=20 * eps)
        assert np.abs(rows @ rows.conj().T - np.eye(len(rows))).max() < 0.05
