"""Array habits and operators in every place."""

# ruff: noqa: F811 (the fixtures are those of the table)
import numpy as np
import pytest

import rsi
from rsi import TensorTrain
from tests.backends.test_table import check, hosts, real_type, trains, values  # noqa: F401


def test_numbers_indices_and_marginals(trains, values, check):
    (a, b), (x, y) = trains, values
    check(1 - a + b.sum(), 1 - x + y.sum())
    check(a[1, :, ::-2], x[1, :, ::-2])
    check(a[..., -1], x[..., -1])
    check(a[4, 0, 3], x[4, 0, 3])
    check(a.sum(axis=1), x.sum(1))
    check(rsi.outer(a, b[0, 0]), np.multiply.outer(x, y[0, 0]))
    np.testing.assert_allclose(np.asarray(a), x, atol=1e-5)


def test_norms_and_singular_values(trains, values, check, dtype):
    a, x = trains[0], values[0]
    check(a.normalized(), x / np.linalg.norm(x))
    assert a.log_norm() == pytest.approx(np.log(np.linalg.norm(x)), abs=1e-5)
    check(a.singular_values()[0], np.linalg.svdvals(x.reshape(5, -1))[:2], real_type(dtype))


def test_extremes(trains, values, check, dtype):
    a, x = trains[0].real, values[0].real
    assert a.argmax() == np.unravel_index(x.argmax(), x.shape)
    check(a.min(), x.min(), real_type(dtype))


def test_products_and_maps(trains, values, check, dtype):
    (a, b), (x, y), real = trains, values, real_type(dtype)
    with rsi.accuracy(max_rank=5):
        check(a * b, x * y)
        check(a / (b + 20), x / (y + 20))
        check((a + 20) ** 0.5, (x + 20) ** 0.5)
        check(abs(a), abs(x), real)
        check(np.maximum((a + 1j * b).imag, 0), np.maximum((x + 1j * y).imag, 0), real)
        check(np.cbrt(a.real), np.cbrt(x.real), real)  # which the Array API lacks


def test_apply(place, trains, values, check, dtype):
    flat = TensorTrain.random((15, 4, 5), 2, dtype=dtype, rng=3).cores
    cores = [
        core.reshape(len(core), -1, size, core.shape[2]) for core, size in zip(flat, (5, 2, 5), strict=True)
    ]
    exact = np.einsum("aixb,bjyc,ckzd,xyz->ijk", *cores, values[0])
    for given in cores, [place.put(core) for core in cores]:
        check(rsi.apply(given, trains[0]), exact)
