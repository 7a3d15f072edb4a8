"""A mound of water spreads: shallow water in 2D, by central differences and Runge–Kutta 4.

The depth is h = 1 + η, and the velocity w = (u, v). Then ηₜ = -∇·(h w) and wₜ = -(w·∇) w - ∇η. With operators
as weights, a field's update is one rounded sum. The three fields are of one size, as h and w would not be, so
that none spends rank on the others' rounding errors.
"""

import numpy as np
from _common import panels, side_by_side, solver_options

import rsi

arguments = solver_options(__doc__, "shallow_water.png", steps=300, rtol=1e-6, bits=10)
grid = rsi.qtt.Grid(arguments.bits, box=[(0, 2 * np.pi)] * 2, order="mirrored")
Dx, Dy = (grid.operators.derivative(axis) for axis in (0, 1))
DT = grid.spacing[0]  # waves cross about one cell in a step
x = np.linspace(0, 2 * np.pi, 2**arguments.dense_bits, endpoint=False)


def mound(x, y):
    return 0.1 * np.exp(4 * (np.cos(x - 3) + np.cos(y - 3) - 2))


def runge_kutta(q, stage):
    """Return the next q. `stage(states, weights, dt, at)` is Σ weight · state + dt · qₜ(at)."""
    a = stage([q], [1], DT / 2, q)
    b = stage([q], [1], DT / 2, a)
    c = stage([q], [1], DT, b)
    return stage([q, a, b, c], [-1 / 3, 1 / 3, 2 / 3, 1 / 3], DT / 6, c)


def stage(states, weights, dt, at):
    eta, u, v = at
    H, U, V = map(rsi.Operator.diag, (1 + eta, u, v))
    # For each field, the operators and the trains that add up to -qₜ.
    forces = [([U, V, D], [Dx @ w, Dy @ w, eta]) for D, w in ((Dx, u), (Dy, v))]
    losses = [([Dx, Dy], [H @ u, H @ v]), *forces]
    return [
        rsi.add(*own, *trains, weights=[*weights, *(-dt * A for A in operators)])
        for (operators, trains), *own in zip(losses, *states, strict=True)
    ]


def slope(array, axis):
    return (np.roll(array, -1, axis) - np.roll(array, 1, axis)) / (2 * x[1])


def dense_stage(states, weights, dt, at):
    eta, u, v = at
    forces = [u * slope(w, 0) + v * slope(w, 1) + slope(eta, axis) for axis, w in enumerate((u, v))]
    losses = [slope((1 + eta) * u, 0) + slope((1 + eta) * v, 1), *forces]
    return [sum(map(np.multiply, weights, own), -dt * a) for a, *own in zip(losses, *states, strict=True)]


with rsi.accuracy(rtol=arguments.rtol):
    eta, array = grid.from_function(mound, rng=0), mound(x[:, None], x)
    train_run = [eta, 0 * eta, 0 * eta], lambda q, _: (runge_kutta(q, stage), None)
    array_run = [array, 0 * array, 0 * array], lambda q: runge_kutta(q, dense_stage)
    history = side_by_side(grid, *train_run, *array_run, arguments)

figure, row = panels(3)
for axes, (number, (eta, *_)) in zip(row, history, strict=True):
    grid.plot(eta, axes, cmap="RdBu_r", vmin=-0.03, vmax=0.03).set(title=f"η at t = {number * DT:.2f}")
figure.savefig(arguments.plot)
