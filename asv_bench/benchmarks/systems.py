"""`rsi.solve` on −∇·(k∇u) = f between walls, beside SciPy's conjugate gradients.

    python -m asv_bench.benchmarks.systems [CASE ...]

prints the times, ranks and true errors. Set OPENBLAS_NUM_THREADS=1 for one thread.
"""

import math
import sys
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.fft import dstn, idstn
from scipy.sparse import diags_array
from scipy.sparse.linalg import LinearOperator, cg

import rsi

from .calls import Call, require, titled
from .inputs import sizes
from .measures import best_times

RTOL = 1e-6
FINEST_STENCIL = 2.0**-11  # a finer one would lose the source's digits to cancellation


# All fields are functions of cos πx, cos πy, …, so they are their own mirror images in the walls.
def smooth(x, y, z=1.0):
    return 5.5 + 4.5 * x * (2 * y**2 - 1) * z


def gentle(x, y):
    return 2 + x * (2 * y**2 - 1)


def peaked(x, y):
    return 1 + 999 * ((1 - x**2) * (1 - y**2)) ** 2


def hill(x, y, z=0.0):
    return 1 / (1 + 8 * ((x - 0.4) ** 2 + (y + 0.3) ** 2 + z**2))


def rings(x, y):
    return np.cos(90 * (x + y * x**2 + y**2))


class Case(NamedTuple):
    bits: tuple
    coefficient: Callable = smooth
    envelope: Callable = hill  # u over the lowest mode
    order: str = "mirrored"

    def k(self, *point):
        return self.coefficient(*(np.cos(np.pi * x) for x in point))

    def u(self, *point):
        lowest = math.prod(np.sin(np.pi * x) for x in point)
        return lowest * self.envelope(*(np.cos(np.pi * x) for x in point))

    def f(self, *point):
        """The source of which `u` is the exact discrete solution. Fine stencils are extrapolated in h²."""
        h = 2.0 ** -self.bits[0]
        if h >= FINEST_STENCIL:
            return self._stencil(point, h)
        fine, coarse = (self._stencil(point, each * FINEST_STENCIL) for each in (1, 2))
        return fine + (coarse - fine) * ((h / FINEST_STENCIL) ** 2 - 1) / 3

    def _stencil(self, point, h):
        k, u, total = self.k(*point), self.u(*point), 0
        for axis in range(len(point)):
            for step in -h, h:
                beside = [x + step * (each == axis) for each, x in enumerate(point)]
                total = total + (k + self.k(*beside)) / 2 * (u - self.u(*beside)) / h**2
        return total


CASES = {
    "2^10": Case((10, 10)),
    "2^14": Case((14, 14)),
    "2^18": Case((18, 18)),
    "serial": Case((10, 10), order="serial"),
    "contrast-3": Case((10, 10), gentle),
    "contrast-1000": Case((10, 10), peaked),
    "3D": Case((10, 10, 10)),
    "rank-80": Case((10, 10), envelope=rings),
}


class Problem(NamedTuple):
    operator: object
    rhs: object
    exact: object

    def solve(self):
        return rsi.solve(self.operator, self.rhs, rtol=RTOL)

    def error(self, solution):
        return float((solution - self.exact).norm() / self.exact.norm())


@cache
def problem(name):
    require(rsi, "solve")
    case = CASES[name]
    grid = rsi.qtt.Grid(case.bits, order=case.order, centered=True)
    k, u, f = (grid.from_function(field, rtol=1e-9, rng=0) for field in (case.k, case.u, case.f))
    return Problem(-grid.operators.laplacian(coefficient=k, boundary="dirichlet"), f, u)


def conjugate_gradients(name):
    """Return a call of SciPy's CG on the whole 2D grid, with just the iterations that reach `RTOL`.

    Its preconditioner is the constant Laplacian, by a sine transform. The set-up is free.
    """
    case = CASES[name]
    n = 2 ** case.bits[0]
    points = np.meshgrid(*[(np.arange(n) + 0.5) / n] * 2, indexing="ij")
    k, f, exact = case.k(*points), case.f(*points).ravel(), case.u(*points).ravel()
    padded = np.pad(k, 1, "edge")
    across, along = (padded[1:, 1:-1] + padded[:-1, 1:-1]) / 2, (padded[1:-1, 1:] + padded[1:-1, :-1]) / 2
    across[[0, -1]] *= 2  # the mirror image doubles the difference across a wall
    along[:, [0, -1]] *= 2
    centre = (across[1:] + across[:-1] + along[:, 1:] + along[:, :-1]).ravel()
    far, near = -across[1:-1].ravel(), -np.pad(along[:, 1:-1], [(0, 0), (0, 1)]).ravel()[:-1]
    matrix = diags_array([far, near, centre, near, far], offsets=[-n, -1, 0, 1, n]) * n**2
    waves = np.sin(np.pi * np.arange(1, n + 1) / (2 * n)) ** 2
    values = waves[:, None] + waves
    inverse = LinearOperator(
        matrix.shape, lambda r: idstn(dstn(r.reshape(n, n)) / values).ravel(), dtype=float
    )
    run, errors = partial(cg, matrix, f, M=inverse, rtol=0), []

    def measure(x):
        errors.append(np.linalg.norm(x - exact) / np.linalg.norm(exact))
        if errors[-1] <= RTOL:
            raise StopIteration

    try:
        run(callback=measure, maxiter=1000)
    except StopIteration:
        return partial(run, maxiter=len(errors))
    raise RuntimeError(f"CG did not reach {RTOL}")


class Elliptic(Call, title="Solving −∇·(k∇u) = f between walls"):
    params, param_names, timeout = [sizes("2^10", list(CASES))], ("case",), 300

    def prepared(self, name):
        return problem(name).solve

    @titled("Solving −∇·(k∇u) = f between walls: true error over rtol")
    def track_error(self, name):
        return problem(name).error(self.call()) / RTOL

    @titled("Solving −∇·(k∇u) = f between walls: time over that on 2¹⁰ a side")
    def track_against_plain(self, name):
        return np.divide(*best_times(self.call, problem("2^10").solve, budget=2))

    track_error.unit = track_against_plain.unit = "ratio"


@titled("Solving −∇·(k∇u) = f on 2¹⁰ a side: time over that of SciPy's CG with a sine transform")
def track_against_conjugate_gradients():
    return np.divide(*best_times(problem("2^10").solve, conjugate_gradients("2^10"), budget=2))


track_against_conjugate_gradients.unit = "ratio"


if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        calls = [problem(name).solve, problem("2^10").solve]
        calls += [conjugate_gradients(name)] if CASES[name].bits == (10, 10) else []
        ours, plain, *theirs = best_times(*calls, budget=1)
        solution = problem(name).solve()
        print(
            f"{name:<14} rank {max(solution.ranks):3}  error {problem(name).error(solution):.1e}  "
            f"{ours:6.2f} s  over 2^10 {ours / plain:5.2f}",
            *(f" CG {seconds:.2f} s  over CG {ours / seconds:.2f}" for seconds in theirs),
            flush=True,
        )
