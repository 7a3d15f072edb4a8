"""Two solitons collide under i ψₜ = -ψₓₓ/2 - |ψ|²ψ, by split steps on a quantics train and on an array."""

import time

import numpy as np
from _common import panels, parser, sample, show

import rsi

LENGTH, DURATION = 64, 4.0
DENSE_BITS = 10  # the dense solver is spectral, so these points resolve ψ

options = parser(__doc__, "gross_pitaevskii.png")
options.add_argument("--bits", type=int, default=30, help=f"of the train's grid; at least {DENSE_BITS}")
options.add_argument("--steps", type=int, default=200, help="time steps")
options.add_argument("--rtol", type=float, default=1e-8, help="of each operation")
options.add_argument("--cold", action="store_true", help="start no operation from the last step's pivots")
arguments = options.parse_args()
if arguments.bits < DENSE_BITS:
    options.error(f"--bits must be at least {DENSE_BITS}")
dt, rtol, rng = DURATION / arguments.steps, arguments.rtol, np.random.default_rng(0)


def initial(x):
    return np.exp(2j * x) / np.cosh(x + 4) + np.exp(-2j * x) / np.cosh(x - 4)


def interaction(psi):
    return psi * np.exp(1j * dt * np.abs(psi) ** 2)


def drift(k):
    """Return the phase of half a step of free motion."""
    return np.exp(-0.25j * dt * k**2)


def filtered_drift(index):
    """Return the drift, faded out where ψ has no waves. Over all wave numbers it has a huge rank."""
    k = 2 * np.pi / LENGTH * np.where(index < size / 2, index, index - size)
    return drift(k) * np.exp(-(np.minimum(np.abs(k) / 45, 2) ** 24))


size, fft, ifft = 2**arguments.bits, rsi.qtt.fft, rsi.qtt.ifft
half_step = rsi.qtt.from_function(filtered_drift, arguments.bits, box=(0, size), start=[0, size], rng=rng)
psi = rsi.qtt.from_function(initial, arguments.bits, box=(-LENGTH / 2, LENGTH / 2), rng=rng)
spectrum = fft(psi, rtol=rtol)

dense_half_step = drift(2 * np.pi * np.fft.fftfreq(2**DENSE_BITS, LENGTH / 2**DENSE_BITS))
dense_spectrum = np.fft.fft(initial(np.linspace(-LENGTH / 2, LENGTH / 2, 2**DENSE_BITS, endpoint=False)))

reports, totals = {}, {"sweeps": 0, "seconds": 0.0}


def warm_started(name, operation, *inputs):
    """Return the result of an operation that starts from its own report of the last step."""
    start, before = None if arguments.cold else reports.get(name), time.perf_counter()
    result, reports[name] = operation(*inputs, rtol=rtol, start=start, rng=rng, return_report=True)
    totals["sweeps"] += reports[name].sweeps
    totals["seconds"] += time.perf_counter() - before
    return result


densities, errors = [], []
show("step", "error", "rank", "sweeps", "seconds")  # the last two are of the products and maps
for step in range(1, arguments.steps + 1):
    psi = ifft(warm_started("first half", rsi.hadamard, spectrum, half_step), rtol=rtol)
    psi = warm_started("kick", rsi.elementwise, interaction, psi)
    spectrum = warm_started("second half", rsi.hadamard, fft(psi, rtol=rtol), half_step)

    dense = interaction(np.fft.ifft(dense_spectrum * dense_half_step))
    dense_spectrum = np.fft.fft(dense) * dense_half_step

    _, values = sample(psi, DENSE_BITS)  # both are compared in the middle of the step
    densities.append(np.abs(values) ** 2)
    errors.append(np.linalg.norm(values - dense) / np.linalg.norm(dense))
    if step % 20 == 0 or step == arguments.steps:
        show(step, errors[-1], max(psi.ranks), totals["sweeps"], f"{totals['seconds']:.2f}")

figure, (left, right) = panels(2)
extent = -LENGTH / 2, LENGTH / 2, 0, DURATION
figure.colorbar(left.imshow(densities, origin="lower", aspect="auto", extent=extent))
left.set(title=f"|ψ|² on $2^{{{arguments.bits}}}$ points", xlabel="x", ylabel="t", xlim=(-10, 10))
right.semilogy(dt * (np.arange(arguments.steps) + 0.5), errors)
right.set(title="against the dense solver", xlabel="t", ylabel="relative error")
figure.savefig(arguments.plot)
