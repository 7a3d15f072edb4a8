"""Vortices merge and decay: Navier–Stokes in 2D, ωₜ = ψₓ ωᵧ - ψᵧ ωₓ + ν Δω with Δψ = -ω.

A step advects by Adams–Bashforth and central differences, and then diffuses exactly.
"""

import numpy as np
from _common import panels, side_by_side, solver_options

import rsi

VISCOSITY, DT = 5e-3, 0.025
VORTICES = [(2.4, 3.0, 2), (3.9, 3.0, 2), (4.6, 4.8, -1.5)]  # x, y and peak vorticity

arguments = solver_options(__doc__, "navier_stokes.png", steps=600, rtol=1e-5, bits=10)


def initial(x, y):
    return sum(peak * np.exp(6 * (np.cos(x - a) + np.cos(y - b) - 2)) for a, b, peak in VORTICES)


def diffusion(kx, ky):
    return np.exp(-VISCOSITY * DT * (kx**2 + ky**2))


grid = rsi.qtt.Grid(arguments.bits, box=[(0, 2 * np.pi)] * 2, order="mirrored")
Dx, Dy = (grid.operators.derivative(axis) for axis in (0, 1))
damping = grid.operators.multiplier(diffusion, rtol=arguments.rtol / 10)


def step(omega, memory):
    """Return the next vorticity, and for the next step the advection and the reports of its two products."""
    earlier, starts = memory or (None, (None, None))
    psi = -grid.solve_poisson(omega)
    with rsi.accuracy(rtol=arguments.rtol / DT):  # these terms count only DT times
        (first, one), (second, other) = (
            rsi.hadamard(A @ psi, B @ omega, start=start, rng=0, return_report=True)
            for A, B, start in zip((Dx, Dy), (Dy, Dx), starts, strict=True)
        )
    advection = first - second
    omega = rsi.add(omega, advection, earlier or advection, weights=[1, 1.5 * DT, -DT / 2])
    return damping @ omega, (advection, (one, other))


size = 2**arguments.dense_bits
x, k = np.linspace(0, 2 * np.pi, size, endpoint=False), np.fft.fftfreq(size, 1 / size)
kx, ky, advections = k[:, None], k[: size // 2 + 1], []
dense_damping, inverse = diffusion(kx, ky), 1 / np.where(kx**2 + ky**2, kx**2 + ky**2, np.inf)


def difference(array, axis):
    return (np.roll(array, -1, axis) - np.roll(array, 1, axis)) / (2 * x[1])


def dense_step(omega):
    psi = np.fft.irfft2(np.fft.rfft2(omega) * inverse)
    advection = difference(psi, 0) * difference(omega, 1) - difference(psi, 1) * difference(omega, 0)
    advections[:] = [*advections[-1:], advection]
    return np.fft.irfft2(np.fft.rfft2(omega + DT * (1.5 * advection - advections[0] / 2)) * dense_damping)


with rsi.accuracy(rtol=arguments.rtol):
    omega = grid.from_function(initial, rng=0)
    history = side_by_side(grid, omega, step, initial(x[:, None], x), dense_step, arguments)

figure, row = panels(3)
for axes, (number, omega) in zip(row, history, strict=True):
    grid.plot(omega, axes, cmap="RdBu_r", vmin=-2, vmax=2).set(title=f"ω at t = {number * DT:g}")
figure.savefig(arguments.plot)
