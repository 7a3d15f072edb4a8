"""Vortices in a trap: Gross–Pitaevskii in 2D, i ψₜ = (-Δ/2 + r²/2 + g|ψ|²) ψ, by split steps."""

import numpy as np
from _common import panels, side_by_side, solver_options

import rsi

EDGE, COUPLING, DT = 8, 4.0, 0.005
CENTRES = np.exp(2j * np.pi * np.arange(3) / 3)

arguments = solver_options(__doc__, "vortices.png", steps=300, rtol=1e-4)


def initial(x, y):
    z = x + 1j * y
    vortices = [(z - centre) / np.hypot(abs(z - centre), 0.5) for centre in CENTRES]
    return np.prod(vortices, axis=0) * np.exp(-(abs(z) ** 4) / 60)


def trap(x, y):
    return (x**2 + y**2) / 2


def kick(psi, potential):
    return psi * np.exp(-1j * DT * (potential + COUPLING * abs(psi) ** 2))


def drift(kx, ky):
    return np.exp(-0.5j * DT * (kx**2 + ky**2))


def filtered_drift(kx, ky):
    """Return the drift, faded out where ψ has no waves. Over all wave numbers it has a huge rank."""
    return drift(kx, ky) * np.exp(-((kx / 28) ** 16) - (ky / 28) ** 16)


grid = rsi.qtt.Grid(arguments.bits, box=[(-EDGE, EDGE)] * 2, order="mirrored")
potential = grid.from_function(trap, rng=0)
propagator = grid.dual.from_function(filtered_drift, rtol=arguments.rtol / 100, rng=0)


def step(psi, report):
    """Return the next field, and the map's report, whose pivots the next step starts from."""
    psi, report = rsi.elementwise(kick, psi, potential, start=report, rng=0, return_report=True)
    return grid.ifft(grid.fft(psi) * propagator), report


size = 2**arguments.dense_bits
x, k = np.linspace(-EDGE, EDGE, size, endpoint=False), 2 * np.pi * np.fft.fftfreq(size, 2 * EDGE / size)
dense_potential, dense_propagator = trap(x[:, None], x), drift(k[:, None], k)


def dense_step(psi):
    return np.fft.ifft2(np.fft.fft2(kick(psi, dense_potential)) * dense_propagator)


with rsi.accuracy(rtol=arguments.rtol):
    psi = grid.from_function(initial, rng=0)
    history = side_by_side(grid, psi, step, initial(x[:, None], x), dense_step, arguments)

figure, row = panels(3)
for axes, (number, psi) in zip(row, history, strict=True):
    grid.plot(psi, axes).set(title=f"|ψ| at t = {number * DT:g}", xlim=(-5, 5), ylim=(-5, 5))
figure.savefig(arguments.plot)
