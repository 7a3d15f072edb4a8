"""Drops merge and shrink: Allen–Cahn in 2D, uₜ = ε² Δu + u - u³, by exact steps of reaction and diffusion."""

import numpy as np
from _common import panels, side_by_side, solver_options

import rsi

EPSILON, DT = 0.02, 0.25
DROPS = [(0.36, 0.4, 0.15), (0.64, 0.42, 0.13), (0.52, 0.68, 0.12)]  # x, y and radius

arguments = solver_options(__doc__, "allen_cahn.png", steps=160, rtol=1e-3)  # DT itself costs 1e-2


def initial(x, y):
    level = sum(2 ** -(((x - a) ** 2 + (y - b) ** 2) ** 2 / radius**4) for a, b, radius in DROPS)
    return np.tanh(6 * level - 3)


def reaction(u):
    """Return the solution of uₜ = u - u³ after one step."""
    decay = np.exp(-2 * DT)
    return u / np.sqrt(decay + (1 - decay) * u * u)


def heat(x, y):
    """Return the heat kernel of one step. Its centre is the grid's first point, and it wraps around."""
    return np.exp(-(np.minimum(x, 1 - x) ** 2 + np.minimum(y, 1 - y) ** 2) / (4 * EPSILON**2 * DT))


grid = rsi.qtt.Grid(arguments.bits, box=[(0, 1)] * 2, order="mirrored")
kernel = grid.from_function(heat, rtol=arguments.rtol, start=[(0, 0), (0, 1), (1, 0), (1, 1)], rng=0)
kernel = kernel / kernel.sum()


def step(u, report):
    """Return the next field, and the map's report, whose pivots the next step starts from."""
    u, report = rsi.elementwise(reaction, u, start=report, rng=0, return_report=True)
    return grid.convolve(u, kernel), report


size = 2**arguments.dense_bits
x, k = np.arange(size) / size, 2 * np.pi * np.fft.fftfreq(size, 1 / size)
damping = np.exp(-(EPSILON**2) * DT * (k[:, None] ** 2 + k[: size // 2 + 1] ** 2))


def dense_step(u):
    return np.fft.irfft2(np.fft.rfft2(reaction(u)) * damping)


with rsi.accuracy(rtol=arguments.rtol):
    u = grid.from_function(initial, rng=0)
    history = side_by_side(grid, u, step, initial(x[:, None], x), dense_step, arguments)

figure, row = panels(3)
for axes, (number, u) in zip(row, history, strict=True):
    area = grid.integrate((u + 1) / 2)
    grid.plot(u, axes, cmap="RdBu_r", vmin=-1, vmax=1).set(title=f"t = {number * DT:g}, area {area:.3f}")
figure.savefig(arguments.plot)
