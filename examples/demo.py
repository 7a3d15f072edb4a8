"""Multiply two trains to a tolerance, by sweeps and the usual way, and print rank, true error and time."""

import timeit

import numpy as np

import rsi

SITES, RANK, RTOL = 22, 32, 1e-4


def decaying_train(seed):
    """A random train whose singular values fall, as those of physical states do."""
    cores = rsi.TensorTrain.random((2,) * SITES, RANK, rng=seed).cores
    return rsi.TensorTrain([core / (1 + np.arange(core.shape[2])) for core in cores])


def main():
    a, b = decaying_train(0), decaying_train(1)
    exact = a.to_dense() * b.to_dense()
    print(f"Two trains of {SITES} sites and rank {RANK}. Their exact product has cores of rank {RANK**2}.\n")

    methods = {
        "rsi.hadamard": lambda: rsi.hadamard(a, b, rtol=RTOL, rng=0),
        "rsi.baselines.direct": lambda: rsi.baselines.direct(a, b, rtol=RTOL),
    }
    print(f"{f'rtol={RTOL:g}':24}{'rank':>6}{'true error':>12}{'seconds':>10}")
    for name, multiply in methods.items():
        product = multiply()
        seconds = timeit.timeit(multiply, number=1)
        error = np.linalg.norm(product.to_dense() - exact) / np.linalg.norm(exact)
        print(f"{name:24}{max(product.ranks):6}{error:12.1e}{seconds:10.3f}")
    print(f"\nWhat rsi.hadamard did:\n\n{rsi.hadamard(a, b, rtol=RTOL, rng=0, return_report=True)[1]}")


if __name__ == "__main__":
    main()
