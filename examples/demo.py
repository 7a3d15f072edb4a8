"""Multiply two trains three ways, and print ranks, true error and time."""

import time

import numpy as np

import rsi

SITES, RANK, MAX_RANK = 22, 40, 60


def decaying_train(seed):
    """A random train whose singular values fall, as those of physical states do."""
    cores = rsi.TensorTrain.random((2,) * SITES, RANK, rng=seed).cores
    return rsi.TensorTrain([core / (1 + np.arange(core.shape[2])) for core in cores])


def main():
    a, b = decaying_train(0), decaying_train(1)
    exact = a.to_dense() * b.to_dense()
    print(f"Two trains of {SITES} sites and rank {RANK}. Their exact product has cores of rank {RANK**2}.")
    print("The first run compiles a kernel, which takes a few seconds.\n")
    rsi.hadamard(a, b, max_rank=2, refine=False)

    methods = {
        "rsi.hadamard": lambda: rsi.hadamard(a, b, max_rank=MAX_RANK, rng=0),
        "rsi.hadamard, refine=False": lambda: rsi.hadamard(a, b, max_rank=MAX_RANK, refine=False, rng=0),
        "rsi.baselines.direct": lambda: rsi.baselines.direct(a, b, max_rank=MAX_RANK),
    }
    print(f"{'method':28}{'rank':>6}{'true error':>12}{'seconds':>10}")
    for name, multiply in methods.items():
        start = time.perf_counter()
        product = multiply()
        seconds = time.perf_counter() - start
        error = np.linalg.norm(product.to_dense() - exact) / np.linalg.norm(exact)
        print(f"{name:28}{max(product.ranks):6}{error:12.1e}{seconds:10.3f}")


if __name__ == "__main__":
    main()
