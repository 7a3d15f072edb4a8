"""Landau damping at the rate 0.1533: fₜ + v fₓ + φₓ fᵥ = 0 with φₓₓ = ∫ f dv - 1, by split steps.

The train holds g = f - f₀. On f itself, `rtol` would refer to the Maxwellian f₀ and cut the fading wave off.
"""

import numpy as np
from _common import draw_decay, panels, side_by_side, solver_options

import rsi

K, AMPLITUDE, SPEED, DT = 0.5, 1e-3, 8, 0.1
arguments = solver_options(__doc__, "landau.png", steps=300, rtol=1e-6, bits=10)


def maxwellian(x, v):
    return np.exp(-(v**2) / 2) / np.sqrt(2 * np.pi)


def streaming(kx, v):
    """Return the phase of free motion, faded out where g has no waves, which keeps its rank low."""
    return np.exp(-1j * DT * kx * v - (kx / (12 * K)) ** 16)


def kick(g, f0, force, kv):
    """Return g after f = f₀ + g has moved by `force * DT` along v. All three are spectra along v."""
    return g + (g + f0) * np.expm1(-1j * DT * force * kv)


grid = rsi.qtt.Grid(arguments.bits, box=[(0, 2 * np.pi / K), (-SPEED, SPEED)], order="mirrored")
stream = grid.dual_along(0).from_function(streaming, rtol=arguments.rtol / 10, rng=0)
f0, kv = grid.fft(grid.from_function(maxwellian, rng=0), axis=1), grid.dual_along(1).coordinate(1)
line, amplitudes = grid.along(0), []


def step(g, report):
    g = grid.ifft(grid.fft(g, axis=0) * stream, axis=0).real
    force = line.derivative(line.solve_poisson(grid.integrate(g, axis=1)))
    amplitudes.append(force.norm() / 2 ** (arguments.bits / 2))
    inputs = grid.fft(g, axis=1), f0, grid.broadcast(force, axis=0), kv
    spectrum, report = rsi.elementwise(kick, *inputs, start=report, rng=0, return_report=True)
    return grid.ifft(spectrum, axis=1).real, report


size = 2**arguments.dense_bits
(x, dx), (v, dv) = (np.linspace(*edges, size, endpoint=False, retstep=True) for edges in grid.box)
kx, dense_kv = 2 * np.pi * np.fft.fftfreq(size, dx)[:, None], 2 * np.pi * np.fft.fftfreq(size, dv)
dense_stream, dense_f0 = streaming(kx, v), np.fft.fft(maxwellian(x, v))


def dense_step(g):
    g = np.fft.ifft(np.fft.fft(g, axis=0) * dense_stream, axis=0).real
    phi = np.fft.ifft(np.fft.fft(g.sum(axis=1) * dv) / np.where(kx, -(kx**2), np.inf)[:, 0]).real
    force = (np.roll(phi, -1) - np.roll(phi, 1)) / (2 * dx)
    return np.fft.ifft(kick(np.fft.fft(g), dense_f0, force[:, None], dense_kv)).real


g = grid.from_function(lambda x, v: AMPLITUDE * np.cos(K * x) * maxwellian(x, v), rng=0)
with rsi.accuracy(rtol=arguments.rtol):
    history = side_by_side(grid, g, step, grid.to_array(g, arguments.dense_bits), dense_step, arguments)

figure, (left, right) = panels(2)
draw_decay(left, DT, amplitudes, "r.m.s. electric field")
grid.plot(history[-1][1], right, cmap="RdBu_r", aspect="auto").set(title="f - f₀ at the end", ylabel="v")
figure.savefig(arguments.plot)
