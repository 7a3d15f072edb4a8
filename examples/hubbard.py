"""A half-filled Hubbard chain in self-consistent second order, and a ladder of pairs that attract each other.

The self-energy is Σ(k) = -U² (T/N)² Σ G(p) G(q) G(p + q - k) over momenta and Matsubara frequencies, which is
a product of transforms. The ladder Γ = V + K V + K² V + … has the rung K(k, p) = V(k - p) T Σ |G(p)|² / N.
"""

import numpy as np
from _common import panels, parser, show

import rsi

U, T, LOOPS, DOUBLINGS = 2.0, 0.1, 10, 6
options = parser(__doc__, "hubbard.png")
options.add_argument("--bits", type=int, default=20, help="2**bits momenta, and as many frequencies")
options.add_argument("--dense-bits", type=int, default=8, help="the same for the check against arrays")
options.add_argument("--rtol", type=float, default=1e-5, help="of each operation")
arguments = options.parse_args()


def free(k, omega):
    return 1 / (1j * omega + 2 * np.cos(k))


def attraction(k, p):
    return 3 / (1 + 20 * np.sin((k - p) / 2) ** 2)


def solve(bits):
    """Return G and Γ, each with its grid. The centres of the first grid are the odd multiples of πT."""
    grid = rsi.qtt.Grid(bits, np.outer([1, T * 2**bits], [-np.pi, np.pi]), centered=True)
    pairs = rsi.qtt.Grid((bits, bits), (-np.pi, np.pi), "fused", centered=True)
    green = bare = grid.from_function(free, start=[(np.pi / 2, 0), (-np.pi / 2, 0)], rng=0)
    for _ in range(LOOPS):
        there, back = grid.fft(green), grid.ifft(green, source=grid)
        sigma = -((U * T) ** 2) * grid.ifft(rsi.hadamard(there, there, back, rng=0))
        green = rsi.elementwise(lambda g, s: g / (1 - g * s), bare, sigma, rng=0)
    bubble = T / 2**bits * grid.einsum("kw,kw->k", green, green.conj()).real
    ladder = pairs.from_function(attraction, rng=0)
    rung = pairs.einsum("kp,p->kp", ladder, bubble)
    for _ in range(DOUBLINGS):  # each doubles the number of rungs
        ladder = rsi.add(ladder, pairs.einsum("kq,qp->kp", rung, ladder))
        rung = pairs.einsum("kq,qp->kp", rung, rung)
    return (grid, green), (pairs, ladder)


def dense_solve(size):
    k, omega = np.outer([np.pi / size, np.pi * T], np.arange(1 - size, size, 2))
    green = bare = free(k[:, None], omega)
    for _ in range(LOOPS):
        sigma = -((U * T) ** 2) * np.fft.ifft2(np.fft.fft2(green) ** 2 * np.fft.ifft2(green))
        green = 1 / (1 / bare - sigma)
    rung = attraction(k[:, None], k) * T / size * np.sum(abs(green) ** 2, axis=1)
    return green, np.linalg.solve(np.eye(size) - rung, attraction(k[:, None], k))


with rsi.accuracy(rtol=arguments.rtol):
    small, large = solve(arguments.dense_bits), solve(arguments.bits)
show("train", "rank", "error")
arrays = dense_solve(2**arguments.dense_bits)
for name, (grid, train), exact, (_, wide) in zip("GΓ", small, arrays, large, strict=True):
    show(name, max(wide.ranks), np.linalg.norm(grid.to_array(train) - exact) / np.linalg.norm(exact))

figure, (left, right) = panels(2)
((grid, green), (pairs, ladder)), k = large, np.linspace(-3.14, 3.14, 400)
left.plot(k, -grid.evaluate(green, np.column_stack([k, 0 * k + np.pi * T])).imag)
left.set(xlabel="k", title="-Im G(k, iπT)")
pairs.plot(ladder, right).set(xlabel="k", ylabel="p", title="Γ(k, p)")
figure.savefig(arguments.plot)
