"""One time step of the examples `landau`, `navier_stokes` and `shallow_water`, beside dense NumPy.

    python -m asv_bench.benchmarks.solvers [landau] [navier-stokes] [shallow-water]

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


def slope(array, axis):
    """Return the central difference, times twice the spacing."""
    return np.roll(array, -1, axis) - np.roll(array, 1, axis)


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
        psi = np.fft.irfft2(np.fft.rfft2(omega) * self.inverse)
        advection = (slope(psi, 0) * slope(omega, 1) - slope(psi, 1) * slope(omega, 0)) / (
            2 * self.spacing
        ) ** 2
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


def refined(array, bits):
    return resample(resample(array, 2**bits, axis=0), 2**bits, axis=1)


def navier_stokes(bits, count, rtol=1e-5):
    """Return the step at t = 5 for `count` vortices, on 2**bits points a side."""
    flow = Flow(count, 2**bits)
    grid, dt = rsi.qtt.Grid(bits, [(0, 2 * np.pi)] * 2, "mirrored"), flow.dt
    Dx, Dy = (require(grid, "operators").derivative(axis) for axis in (0, 1))
    damping = grid.operators.multiplier(lambda kx, ky: flow.diffusion(kx**2 + ky**2), rtol=rtol / 10)

    def step(omega, memory):
        earlier, starts = memory or (None, (None, None))
        psi = -grid.solve_poisson(omega, rtol=rtol)
        with rsi.accuracy(rtol=rtol / dt):
            (first, one), (second, other) = (
                rsi.hadamard(A @ psi, B @ omega, start=start, rng=0, return_report=True)
                for A, B, start in zip((Dx, Dy), (Dy, Dx), starts, strict=True)
            )
        advection = first - second
        omega = rsi.add(omega, advection, earlier or advection, weights=[1, 1.5 * dt, -dt / 2], rtol=rtol)
        return rsi.apply(damping, omega, rtol=rtol), (advection, (one, other))

    array = refined(vorticity(count), bits)
    state, dense_state = step(grid.from_array(array, rtol=rtol), None), flow.step(array, None)
    return Steps(grid, lambda: step(*state)[0], lambda: flow.step(*dense_state)[0])


def runge_kutta(q, dt, stage):
    """Return the next q. `stage(states, weights, dt, at)` is Σ weight · state + dt · qₜ(at)."""
    a = stage([q], [1], dt / 2, q)
    b = stage([q], [1], dt / 2, a)
    c = stage([q], [1], dt, b)
    return stage([q, a, b, c], [-1 / 3, 1 / 3, 2 / 3, 1 / 3], dt / 6, c)


def dense_stage(losses):
    """Return the stage for `losses(*q)`, which is -qₜ times twice the spacing. It works in place."""

    def stage(states, weights, dt, at):
        fields = losses(*at)
        for field, *own in zip(fields, *states, strict=True):
            field *= -dt * len(field) / (4 * np.pi)
            for weight, each in zip(weights, own, strict=True):
                field += each if weight == 1 else weight * each
        return fields

    return stage


class Velocities:
    """Shallow water in η, u and v, as in the example."""

    def __init__(self, grid):
        self.Dx, self.Dy = (require(grid, "operators").derivative(axis) for axis in (0, 1))

    @staticmethod
    def losses(eta, u, v):
        h = 1 + eta
        forces = [u * slope(w, 0) + v * slope(w, 1) + slope(eta, axis) for axis, w in enumerate((u, v))]
        return [slope(h * u, 0) + slope(h * v, 1), *forces]

    def terms(self, eta, u, v):
        """Return for each field the pairs (operator, train) that add up to -qₜ."""
        Dx, Dy, (H, U, V) = self.Dx, self.Dy, map(rsi.Operator.diag, (1 + eta, u, v))
        forces = [[(U, Dx @ w), (V, Dy @ w), (D, eta)] for D, w in ((Dx, u), (Dy, v))]
        return [[(Dx, H @ u), (Dy, H @ v)], *forces]

    def stage(self, states, weights, dt, at):
        return [
            rsi.add(*own, *(train for _, train in terms), weights=[*weights, *(-dt * A for A, _ in terms)])
            for terms, *own in zip(self.terms(*at), *states, strict=True)
        ]


class Momenta(Velocities):
    """Shallow water in η, hu and hv. This form conserves momentum, and takes a map for 1/h."""

    report = None

    @staticmethod
    def losses(eta, hu, hv):
        h, pressure = 1 + eta, eta + eta * eta / 2
        u = hu / h
        xx, xy, yy = hu * u + pressure, hv * u, hv * hv / h + pressure
        return [slope(f, 0) + slope(g, 1) for f, g in ((hu, hv), (xx, xy), (xy, yy))]

    def terms(self, eta, hu, hv):
        inverse, self.report = rsi.elementwise(
            lambda eta: 1 / (1 + eta), eta, start=self.report, rng=0, return_report=True
        )
        inverse, mean = map(rsi.Operator.diag, (inverse, 1 + eta / 2))
        U, V = map(rsi.Operator.diag, (inverse @ hu, inverse @ hv))
        xx, xy, yy = rsi.add(hu, eta, weights=[U, mean]), U @ hv, rsi.add(hv, eta, weights=[V, mean])
        return [[(self.Dx, f), (self.Dy, g)] for f, g in ((hu, hv), (xx, xy), (xy, yy))]


FORMS = {"velocities": Velocities, "momenta": Momenta}


def shallow_water(bits, form, rtol=1e-6):
    """Return the step at t = 1, on 2**bits points a side. On 2¹⁰ the fields have ranks near 13."""
    grid = rsi.qtt.Grid(bits, [(0, 2 * np.pi)] * 2, "mirrored")
    water, dt, x = FORMS[form](grid), grid.spacing[0], np.linspace(0, 2 * np.pi, 128, endpoint=False)
    mound = 0.1 * np.exp(4 * (np.cos(x[:, None] - 3) + np.cos(x - 3) - 2))
    coarse, stage = [mound, 0 * mound, 0 * mound], dense_stage(water.losses)
    for _ in range(50):
        coarse = runge_kutta(coarse, 0.02, stage)
    arrays = [refined(each, bits) for each in coarse]
    trains = [grid.from_array(each, rtol=rtol) for each in arrays]

    def step():
        with rsi.accuracy(rtol=rtol):
            return runge_kutta(trains, dt, water.stage)

    return Steps(grid, step, lambda: runge_kutta(arrays, dt, stage))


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


class ShallowWater(Call, title="A Runge–Kutta step of 2D shallow water"):
    params, param_names = (sizes(8, [10], [11]), sizes("velocities", list(FORMS))), ("bits a side", "form")

    def prepared(self, bits, form):
        self.steps = shallow_water(bits, form)
        return self.steps.train

    @titled("A Runge–Kutta step of 2D shallow water: time over that of dense NumPy")
    def track_against_numpy(self, bits, form):
        return np.divide(*best_times(self.steps.train, self.steps.array))

    track_against_numpy.unit = "ratio"


def show(name, steps):
    trains, arrays = (each if isinstance(each, list) else [each] for each in (steps.train(), steps.array()))
    distance = np.linalg.norm(np.subtract(list(map(steps.grid.to_array, trains)), arrays)) / np.linalg.norm(
        arrays
    )
    rank = max(max(train.ranks) for train in trains)
    ours, theirs = best_times(steps.train, steps.array, budget=2)
    print(
        f"{name:<40} rank {rank:3}  train {1e3 * ours:7.1f} ms  array {1e3 * theirs:7.1f} ms  "
        f"ratio {ours / theirs:5.2f}  distance {distance:.0e}",
        flush=True,
    )


if __name__ == "__main__":
    chosen = sys.argv[1:] or ["landau", "navier-stokes", "shallow-water"]
    if "landau" in chosen:
        for case, parameters in LANDAU.items():
            show(f"Landau, {case}", landau(*parameters))
    if "navier-stokes" in chosen:
        for count in 3, 12, 48:
            for bits in 9, 10, 11, 12:
                show(f"Navier–Stokes, {bits} bits, {count} vortices", navier_stokes(bits, count))
    if "shallow-water" in chosen:
        for form in FORMS:
            for bits in 9, 10, 11:
                show(f"Shallow water in {form}, {bits} bits", shallow_water(bits, form))
