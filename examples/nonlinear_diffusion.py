"""Heat spreads between cold walls, faster where it is hot: uₜ = ∇·(k∇u), k = 0.05 + u², by implicit steps."""

from functools import partial

import numpy as np
from _common import panels, side_by_side, solver_options
from scipy.fft import dstn, idstn
from scipy.sparse.linalg import LinearOperator, cg

import rsi

DT = 0.01  # on 2¹⁰ points a side, an explicit step would have to be 40,000 times shorter

# With more --bits than --dense-bits, the error is mostly that the two grids' cells have other centres.
arguments = solver_options(__doc__, "nonlinear_diffusion.png", steps=20, rtol=1e-5, bits=10)
grid = rsi.qtt.Grid((arguments.bits,) * 2, order="mirrored", centered=True)


def initial(x, y):
    return sum(np.exp(-((x - a) ** 2 + (y - b) ** 2) / c) for a, b, c in [(0.3, 0.4, 0.02), (0.7, 0.7, 0.01)])


def backward_euler(solve, old):
    """Return the next field by two of Picard's iterations: each solve has the k of the one before."""
    u = solve(0.05 + old * old, old, old)
    return solve(0.05 + u * u, old, u)


def solve(k, old, guess):
    diffusion = grid.operators.laplacian(coefficient=k, boundary="dirichlet")
    return rsi.solve(rsi.Operator.identity(grid.shape) - DT * diffusion, old, start=guess)


def step(u, _):
    return backward_euler(solve, u), None


n = 2**arguments.dense_bits
x, waves = (np.arange(n) + 0.5) / n, (2 * n * np.sin(np.pi * np.arange(1, n + 1) / (2 * n))) ** 2
damping = 1 + 0.2 * DT * (waves[:, None] + waves)


def dense_solve(k, old, guess):
    """Return what `solve` does, by conjugate gradients with a constant k as the preconditioner."""

    def diffusion(k, u):
        faces = (np.vstack([k[:1], k]) + np.vstack([k, k[-1:]])) / 2
        return n**2 * np.diff(faces * np.diff(u, axis=0, prepend=-u[:1], append=-u[-1:]), axis=0)

    def on_vectors(func):
        return LinearOperator((n * n, n * n), lambda u: func(u.reshape(n, n)), dtype=float)

    matrix = on_vectors(lambda u: u - DT * (diffusion(k, u) + diffusion(k.T, u.T).T))
    inverse = on_vectors(lambda u: idstn(dstn(u) / damping))
    return cg(matrix, old.ravel(), guess.ravel(), M=inverse, rtol=arguments.rtol)[0].reshape(n, n)


with rsi.accuracy(rtol=arguments.rtol):
    u, array = grid.from_function(initial, rng=0), initial(x[:, None], x)
    history = side_by_side(grid, u, step, array, partial(backward_euler, dense_solve), arguments)

figure, row = panels(3)
for axes, (number, u) in zip(row, history, strict=True):
    grid.plot(u, axes, cmap="inferno", vmin=0).set(title=f"t = {number * DT:g}, heat {grid.integrate(u):.3f}")
figure.savefig(arguments.plot)
