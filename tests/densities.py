"""Energies and densities on grids, as exact trains and as functions of the index."""

import numpy as np

from rsi import TensorTrain


def chain_energy(fields, left, right):
    """The rank-3 train of Σ fields[k][iₖ] + Σ left[k][iₖ] · right[k + 1][iₖ₊₁]."""
    cores = []
    for field, opening, closing in zip(fields, left, right, strict=True):
        core = np.zeros((3, len(field), 3))
        core[0, :, 0] = core[2, :, 2] = 1
        core[0, :, 1], core[1, :, 2], core[0, :, 2] = opening, closing, field
        cores.append(core)
    return TensorTrain([cores[0][:1], *cores[1:-1], cores[-1][:, :, 2:]])


def boltzmann(fields, left, right):
    """exp(-energy), whose bonds carry the value of the site before."""
    cores = [np.diag(np.exp(-fields[0]))[None]]
    for field, opening, closing in zip(fields[1:], left, right[1:], strict=False):
        cores.append(np.exp(-field - np.outer(opening, closing))[:, :, None] * np.eye(len(field)))
    return TensorTrain([*cores[:-1], cores[-1].sum(axis=2, keepdims=True)])


def double_well(sites, depth=20, stiffness=40, points=17, tilt=0.0):
    """The terms of Σ depth (x² − 1)² + Σ stiffness (xₖ − xₖ₊₁)² + tilt · mean(x)."""
    x = np.linspace(-2, 2, points)
    neighbours = np.array([1, *[2] * (sites - 2), 1])[:, None]
    fields = depth * (x**2 - 1) ** 2 + stiffness * neighbours * x**2 + tilt * x / sites
    return fields, [-2 * stiffness * x] * sites, [x] * sites


def spin_chain(couplings, fields):
    spin = np.array([-1.0, 1.0])
    return np.outer(fields, spin), np.outer([*couplings, 0], spin), [spin] * len(fields)


def bowl(x, centre, width):
    """Σ (xₖ − centreₖ)² / 2 width², of rank 2."""
    cores = [
        np.moveaxis([[1 + 0 * x, (x - each) ** 2 / (2 * width**2)], [0 * x, 1 + 0 * x]], 2, 1)
        for each in centre
    ]
    return TensorTrain([cores[0][:1], *cores[1:-1], cores[-1][:, :, 1:]])


def mixture(x, centres, width, heights=None):
    """Σ height · exp(-bowl)."""
    terms = [
        TensorTrain([np.exp(-((x - each) ** 2) / (2 * width**2))[None, :, None] for each in centre]) * height
        for centre, height in zip(centres, np.ones(len(centres)) if heights is None else heights, strict=True)
    ]
    return sum(terms[1:], terms[0])


def as_function(train):
    """Its entries by plain NumPy."""

    def entries(indices):
        rows = np.ones((len(indices), 1))
        for core, values in zip(train.cores, indices.T, strict=True):
            rows = np.einsum("ia,aib->ib", rows, core[:, values])
        return rows[:, 0]

    return entries


def linear(bits):
    """x on [0, 1), exactly."""
    cores = [np.stack([np.eye(2), [[1, 2.0**-bit], [0, 1]]], axis=1) for bit in range(1, bits + 1)]
    return TensorTrain([cores[0][:1], *cores[1:-1], cores[-1][:, :, 1:]])
