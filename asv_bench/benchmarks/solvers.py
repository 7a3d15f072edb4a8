"""One time step of `examples/landau.py` and of `examples/navier_stokes.py`, beside dense NumPy.

    python -m asv_bench.benchmarks.solvers [landau] [navier-stokes]

prints the times of both, and the distance between their results. Set OPENBLAS_NUM_THREADS=1 for one thread.
"""

import sys
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.signal import resample

import rsi

from .calls import Call, require, titled
from .inputs import sizes
from .measures import best_times


class Steps(NamedTuple):
    """Two calls that take the same step from the same state."""

    grid: object
    train: Callable
    array: Callable


def landau(bits, rtol, steps_before=100):
    """Return the step at t = 10. `bits` has the counts for x and v."""
    require(require(rsi.qtt, "Grid"), "dual_along")
    dt, grid = 0.1, rsi.qtt.Grid(bits, [(0, 4 * np.pi), (-8, 8)], "mirrored")

    def maxwellian(x, v):
        return np.exp(-(v**2) / 2) / np.sqrt(2 * np.pi)

    def streaming(kx, v):
        return np.exp(-1j * dt * kx * v - (kx / 6) ** 16)

    def kick(g, f0, force, kv):
        return g + (g + f0) * np.expm1(-1j * dt * force * kv)

    line, stream = grid.along(0), grid.dual_along(0).from_function(streaming, rtol=rtol / 10, rng=0)
    f0, kv = grid.fft(grid.from_function(maxwellian, rng=0), axis=1), grid.dual_along(1).coordinate(1)

    def step(g, report):
        with rsi.accuracy(rtol=rtol):
            g = grid.ifft(grid.fft(g, axis=0) * stream, axis=0).real
            force = line.derivative(line.solve_poisson(grid.integrate(g, axis=1)))
            inputs = grid.fft(g, axis=1), f0, grid.broadcast(force, axis=0), kv
            spectrum, report = rsi.elementwise(kick, *inputs, start=report, rng=0, return_report=True)
            return grid.ifft(spectrum, axis=1).real, report

    (dx, dv), v = grid.spacing, np.linspace(-8, 8, 2 ** bits[1], endpoint=False)
    kx, dense_kv = (2 * np.pi * np.fft.fftfreq(2**n, h) for n, h in zip(bits, grid.spacing, strict=True))
    dense_stream, dense_f0 = streaming(kx[:, None], v), np.fft.fft(maxwellian(0, v))

    def dense_step(g):
        g = np.fft.ifft(np.fft.fft(g, axis=0) * dense_stream, axis=0).real
        phi = np.fft.ifft(np.fft.fft(g.sum(axis=1) * dv) / np.where(kx, -(kx**2), np.inf)).real
        force = (np.roll(phi, -1) - np.roll(phi, 1)) / (2 * dx)
        return np.fft.ifft(kick(np.fft.fft(g), dense_f0, force[:, None], dense_kv)).real

    state = grid.from_function(lambda x, v: 1e-3 * np.cos(x / 2) * maxwellian(x, v), rng=0), None
    for _ in range(steps_before):
        state = step(*state)
    array = grid.to_array(state[0])
    return Steps(grid, lambda: step(*state)[0], lambda: dense_step(array))


class Flow:
    """The dense scheme for `count` vortices. More are smaller, at the example's Reynolds number for each."""

    dt = 0.025

    def __init__(self, count, size):
        self.viscosity, self.spacing = 15e-3 / count, 2 * np.pi / size
        k = np.fft.fftfreq(size, 1 / size)
        squares = k[:, None] ** 2 + k[: size // 2 + 1] ** 2
        self.damping, self.inverse = self.diffusion(squares), 1 / np.where(squares, squares, np.inf)

    def diffusion(self, squares):
        return np.exp(-self.viscosity * self.dt * squares)

    def step(self, omega, earlier):
        def slope(array, axis):
            return (np.roll(array, -1, axis) - np.roll(array, 1, axis)) / (2 * self.spacing)

        psi = np.fft.irfft2(np.fft.rfft2(omega) * self.inverse)
        advection = slope(psi, 0) * slope(omega, 1) - slope(psi, 1) * slope(omega, 0)
        omega = omega + self.dt * (1.5 * advection - (advection if earlier is None else earlier) / 2)
        return np.fft.irfft2(np.fft.rfft2(omega) * self.damping), advection


@cache
def vorticity(count, size=256):
    """Return the field of `count` vortices at random places, at t = 5."""
    x, rng, flow = (
        np.linspace(0, 2 * np.pi, size, endpoint=False),
        np.random.default_rng(0),
        Flow(count, size),
    )
    omega, earlier = 0, None
    for number, (a, b) in enumerate(rng.uniform(0, 2 * np.pi, (count, 2))):
        omega = omega + 2 * (-1) ** number * np.exp(2 * count * (np.cos(x[:, None] - a) + np.cos(x - b) - 2))
    for _ in range(200):
        omega, earlier = flow.step(omega, earlier)
    return omega


def navier_stokes(bits, count, rtol=1e-5):
    """Return the step at t = 5 for `count` vortices, on 2**bits points a side."""
    add, flow = require(rsi, "add"), Flow(count, 2**bits)
    require(rsi.qtt.Grid, "solve_poisson")
    grid, dt = rsi.qtt.Grid(bits, [(0, 2 * np.pi)] * 2, "mirrored"), flow.dt
    damping = grid.dual.from_function(lambda kx, ky: flow.diffusion(kx**2 + ky**2), rtol=rtol / 10, rng=0)

    def step(omega, earlier):
        with rsi.accuracy(rtol=rtol):
            psi = -grid.solve_poisson(omega)
            with rsi.accuracy(rtol=rtol / dt):
                terms = [grid.derivative(psi, axis) * grid.derivative(omega, 1 - axis) for axis in (0, 1)]
            omega = add(omega, *terms, *(earlier or terms), weights=[1, 1.5 * dt, -1.5 * dt, -dt / 2, dt / 2])
            return grid.ifft(grid.fft(omega) * damping).real, terms

    array = resample(resample(vorticity(count), 2**bits, axis=0), 2**bits, axis=1)
    state, dense_state = step(grid.from_array(array, rtol=rtol), None), flow.step(array, None)
    return Steps(grid, lambda: step(*state)[0], lambda: flow.step(*dense_state)[0])


LANDAU = {"6 + 8 bits, 1e-8": ((6, 8), 1e-8), "9 + 9 bits, 1e-6": ((9, 9), 1e-6)}
LANDAU["10 + 10 bits, 1e-6"] = (10, 10), 1e-6


class Landau(Call, title="A step of Landau damping"):
    params, param_names = [sizes("6 + 8 bits, 1e-8", list(LANDAU))], ("grid and rtol",)

    def prepared(self, case):
        self.steps = landau(*LANDAU[case], steps_before=sizes(2, [100])[0])
        return self.steps.train

    @titled("A step of Landau damping: time over that of dense NumPy")
    def track_against_numpy(self, case):
        return np.divide(*best_times(self.steps.train, self.steps.array))

    track_against_numpy.unit = "ratio"


class NavierStokes(Call, title="A step of 2D Navier–Stokes"):
    params, param_names = (sizes(8, [10], [11]), sizes(3, [3, 12], [48])), ("bits a side", "vortices")

    def prepared(self, bits, count):
        self.steps = navier_stokes(bits, count)
        return self.steps.train

    @titled("A step of 2D Navier–Stokes: time over that of dense NumPy")
    def track_against_numpy(self, bits, count):
        return np.divide(*best_times(self.steps.train, self.steps.array))

    track_against_numpy.unit = "ratio"


def show(name, steps):
    train, array = steps.train(), steps.array()
    distance = np.linalg.norm(steps.grid.to_array(train) - array) / np.linalg.norm(array)
    ours, theirs = best_times(steps.train, steps.array, budget=2)
    print(
        f"{name:<40} rank {max(train.ranks):3}  train {1e3 * ours:7.1f} ms  array {1e3 * theirs:7.1f} ms  "
        f"ratio {ours / theirs:5.2f}  distance {distance:.0e}",
        flush=True,
    )


if __name__ == "__main__":
    chosen = sys.argv[1:] or ["landau", "navier-stokes"]
    if "landau" in chosen:
        for case, parameters in LANDAU.items():
            show(f"Landau, {case}", landau(*parameters))
    if "navier-stokes" in chosen:
        for count in 3, 12, 48:
            for bits in 9, 10, 11, 12:
                show(f"Navier–Stokes, {bits} bits, {count} vortices", navier_stokes(bits, count))
