"""Single Fourier coefficients of trains and operators, by direct sums."""

import numpy as np

from rsi._base.arrays import download
from rsi._base.scaling import Scaled, ScaledCores, rescaled
from rsi._steps import balanced
from rsi._typing import HostArray
from rsi.qtt._layout import Layout


def wave_means(layout: Layout, train: ScaledCores, waves: HostArray) -> Scaled:
    """Return the mean of `exp(-2πi k·j / N) · train[j]` for each row k of `waves`, which are whole numbers.

    For the flat cores of an operator, j is the row less the column, and the mean is over both.
    """
    (cores, exponent), means = balanced(train.cores), np.ones((len(waves), 1))
    axes, levels = np.transpose(layout.chain)
    all_phases = iter(np.exp(-2j * np.pi * (np.ldexp(waves[:, axes], -1 - levels) % 1)).T)
    for core, site in zip(cores, layout.sites, strict=True):
        phases = np.ones((len(waves), 1))
        for _ in site:
            phases = np.stack([phases, phases * next(all_phases)[:, None]], axis=2).reshape(len(waves), -1)
        if core.shape[1] > phases.shape[1]:
            phases = (phases[:, :, None] * phases[:, None].conj()).reshape(len(waves), -1)
        rows = (means[:, :, None] * phases[:, None]).reshape(len(waves), -1)
        means, exponent = rescaled(rows @ download(core).reshape(-1, core.shape[2]) / core.shape[1], exponent)
    return Scaled(means[:, 0], exponent + train.exponent)
