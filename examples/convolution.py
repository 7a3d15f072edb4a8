"""Smooth a rough signal with a narrow kernel, by quantics Fourier transforms, and check it with NumPy."""

import numpy as np
from _common import gaussian, panels, parser, sample, show, timed

import rsi

options = parser(__doc__, "convolution.png")
options.add_argument("--bits", type=int, default=25, help="the grid has 2**bits points")
arguments = options.parse_args()
size = 2**arguments.bits


def signal(x):
    return np.sin(60 * x**2) + 0.3 * np.cos(700 * x) + (np.abs(x - 0.4) < 0.15)


def kernel(x):
    distance = np.minimum(x, 1 - x)  # from 0, around the circle
    return gaussian(0, 0.005)(distance) / (0.005 * np.sqrt(2 * np.pi) * size)


a, b = (rsi.qtt.from_function(f, bits=arguments.bits, rtol=1e-13, rng=0) for f in (signal, kernel))
x = np.arange(size) / size
exact, seconds = timed(lambda: np.fft.irfft(np.fft.rfft(signal(x)) * np.fft.rfft(kernel(x))))
print(f"ranks {max(a.ranks)} and {max(b.ranks)}; NumPy takes {seconds:.2f} s")

tolerances, errors = [1e-3, 1e-6, 1e-9, 1e-12], []
show("rtol", "error", "rank", "seconds")
for rtol in tolerances:
    result, seconds = timed(rsi.qtt.convolve, a, b, rtol=rtol, rng=0)
    errors.append(np.linalg.norm(rsi.qtt.to_array(result) - exact) / np.linalg.norm(exact))
    show(rtol, errors[-1], max(result.ranks), f"{seconds:.2f}")

figure, (left, right) = panels(2)
left.plot(*sample(a), linewidth=0.5, label="signal")
left.plot(*sample(result), label="convolution")
left.set(xlabel="x")
left.legend()
right.loglog(tolerances, errors, marker="o", label="against NumPy")
right.loglog(tolerances, tolerances, ":", label="rtol")
right.set(xlabel="rtol", ylabel="relative error")
right.legend()
figure.savefig(arguments.plot)
