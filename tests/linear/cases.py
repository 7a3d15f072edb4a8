"""Hard inputs for `add`, `apply` and `round`, each with its exact result. `tests.stress` runs thousands."""

from contextlib import nullcontext
from functools import partial
from typing import NamedTuple
from unittest import mock

import numpy as np

import rsi
from rsi import TensorTrain
from tests import trains


class Case(NamedTuple):
    terms: list  # of a sum, on which the operator acts if there is one
    exact: TensorTrain
    operator: list | None = None


def stacked(terms):
    """The exact sum."""
    cores = []
    for parts in zip(*(term.cores for term in terms), strict=True):
        lefts, rights = (np.cumsum([0, *(part.shape[axis] for part in parts)]) for axis in (0, 2))
        cores.append(np.zeros((lefts[-1], parts[0].shape[1], rights[-1]), np.result_type(*parts)))
        for part, left, right in zip(parts, lefts, rights, strict=False):
            cores[-1][left : left + len(part), :, right : right + part.shape[2]] = part
    cores[0] = cores[0].sum(axis=0, keepdims=True)
    cores[-1] = cores[-1].sum(axis=2, keepdims=True)
    return TensorTrain(cores)


def applied(operator, train):
    """The exact product."""
    pairs = zip(operator, train.cores, strict=True)
    return TensorTrain(
        np.einsum("aoib,cid->acobd", matrix, core).reshape(len(matrix) * len(core), matrix.shape[1], -1)
        for matrix, core in pairs
    )


def with_norm(train, norm):
    """Orthonormal but for the first core, whatever the length."""
    cores = list(train.cores)
    for site in range(len(cores) - 1, 0, -1):
        q, r = np.linalg.qr(cores[site].reshape(len(cores[site]), -1).T)
        cores[site], cores[site - 1] = (
            q.T.reshape(-1, *cores[site].shape[1:]),
            cores[site - 1] @ r.T / abs(r).max(),
        )
    return TensorTrain([cores[0] * (norm / np.linalg.norm(cores[0])), *cores[1:]])


def state(shape, rank, rng, norm=1.0):
    power, dtype = rng.choice([0, 1, 3]), rng.choice([float, complex])
    return with_norm(trains.decaying(shape, rank, power=power, dtype=dtype, rng=rng), norm)


def random_operator(shape, rank, rng):
    cores = state([size**2 for size in shape], rank, rng).cores
    return [
        core.reshape(len(core), size, size, -1) * size**0.5 for core, size in zip(cores, shape, strict=True)
    ]


def local_sum(sites, rng):
    """A sum of random terms on neighbouring sites, of rank 3."""
    cores = np.zeros((sites, 3, 2, 2, 3))
    cores[:, 0, :, :, 0] = cores[:, 2, :, :, 2] = np.eye(2)
    cores[:, 0, :, :, 1], cores[:, 1, :, :, 2] = rng.normal(size=(2, sites, 2, 2))
    return [cores[0][:1], *cores[1:-1], cores[-1][..., 2:]]


def some_shape(rng):
    return (
        tuple(rng.integers(1, 5, rng.integers(1, 12))) if rng.random() < 0.3 else (2,) * rng.integers(10, 60)
    )


def summed(terms):
    return Case(terms, stacked(terms))


def acted_on(terms, operator):
    return Case(terms, applied(operator, stacked(terms)), operator)


def either(terms, rng):
    shape = terms[0].shape
    return (
        summed(terms)
        if rng.random() < 0.6
        else acted_on(terms, random_operator(shape, rng.integers(1, 4), rng))
    )


def general(rng):
    shape = some_shape(rng)
    if rng.random() < 0.5:
        return summed([state(shape, rng.integers(1, 10), rng) for _ in range(rng.integers(1, 8))])
    return acted_on([state(shape, rng.integers(1, 14), rng)], random_operator(shape, rng.integers(1, 7), rng))


def long_chain(rng):
    shape = (2,) * rng.choice([150, 300, 1000], p=[0.5, 0.3, 0.2])
    terms = [
        state(shape, rng.integers(1, 3), rng, 10 ** rng.uniform(-5, 0)) for _ in range(rng.integers(1, 4))
    ]
    return summed(terms) if rng.random() < 0.6 else acted_on(terms[:2], local_sum(len(shape), rng))


def product_states(rng):
    shape = (2,) * rng.integers(20, 100)
    return either([state(shape, 1, rng, 10 ** rng.uniform(-8, 0)) for _ in range(rng.integers(2, 24))], rng)


def sparse_states(rng):
    sites, count = rng.integers(15, 70), rng.integers(1, 20)
    entries = trains.sparse(rng.integers(0, 2, (count, sites)), 10 ** rng.uniform(-8, 0, count), (2,) * sites)
    others = with_norm(trains.fixed_magnetisation(sites, rng.integers(1, 4), rng), 10 ** rng.uniform(-6, 0))
    return either([entries, others], rng)


def needle_beside_a_field(rng):
    sites = rng.integers(15, 60)

    def wave():
        angles = 2 ** rng.uniform(0, 6) / 2.0 ** np.arange(1, sites + 1)
        return with_norm(
            TensorTrain(np.array([1, np.exp(1j * each)])[None, :, None] for each in angles), rng.random()
        )

    needle = trains.sparse(rng.integers(0, 2, (1, sites)), [10 ** rng.uniform(-9, 0)], (2,) * sites)
    return either([*(wave() for _ in range(rng.integers(2, 24))), needle], rng)


def unequal_terms(rng):
    shape = some_shape(rng)
    return either(
        [
            state(shape, rng.integers(1, 6), rng, norm)
            for norm in 10 ** rng.permutation(np.linspace(0, 12, 5))
        ],
        rng,
    )


def cancellation(rng):
    """The large terms cancel exactly, so the truth owes nothing to round-off."""
    shape = (2, *some_shape(rng))  # on one site, `stacked` itself would cancel them
    large, small = (state(shape, rng.integers(1, 9), rng, norm) for norm in (1, 10 ** rng.uniform(-15, -1)))
    case = either([small], rng)
    return case._replace(terms=[large, small, TensorTrain([-large.cores[0], *large.cores[1:]])])


KINDS = {
    general: 0.2,
    long_chain: 0.04,
    product_states: 0.16,
    sparse_states: 0.14,
    needle_beside_a_field: 0.16,
    unequal_terms: 0.15,
    cancellation: 0.15,
}


def linear(rng, options):
    """A call and its exact result. Some are in single precision, or have norms beyond a float's range."""
    kind = rng.choice(list(KINDS), p=list(KINDS.values()))
    (terms, exact, operator), sketch = kind(rng), rng.choice([None, None, None, "gaussian", "block-tt"])
    if rng.random() < 0.15:
        options["rtol"] = 10 ** rng.uniform(-5, -2)
        terms = [
            TensorTrain(core.astype("F" if core.dtype.kind == "c" else "f") for core in each.cores)
            for each in terms
        ]
    # The exponent of each core, which the result is divided by again.
    power = int(rng.choice([0, 0, 0, -1, 1])) * (70 if np.finfo(terms[0].dtype).bits == 64 else 10)
    terms = [TensorTrain(core * 2.0**power for core in each.cores) for each in terms]
    if operator:
        call = partial(rsi.apply, operator, stacked(terms), sketch=sketch)
    else:
        call = partial(rsi.add, *(terms if rng.random() < 0.6 else [stacked(terms)]), sketch=sketch)
    is_sketched = rng.random() < 0.7

    def unscaled(**options):
        with mock.patch("rsi._linear.compression.EXACT_UP_TO", 1e-9) if is_sketched else nullcontext():
            result, report = call(**options)
        scale = 2 ** abs(power * exact.ndim)
        result = result / scale if power > 0 else result * scale
        return result.astype(np.result_type(result.dtype, float)), report

    return unscaled, exact
