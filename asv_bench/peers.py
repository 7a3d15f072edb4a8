"""Time and error at equal rank, beside other libraries: a table and a plot from one run.

    python asv_bench/peers.py [--limit SECONDS] [--out FOLDER] [CASE ...]

Each method runs in a process of its own, on one thread and in float64, after a warm-up on a small
input. Conversions are not timed. The best time of up to 20 runs within 15 s counts. Results of a higher rank
than asked for are rounded to it afterwards, free of charge.
"""

import argparse
import multiprocessing
import os
import time
import warnings
from functools import partial
from pathlib import Path

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")

import numpy as np
from benchmarks.inputs import heisenberg, random_train
from benchmarks.measures import ExactProduct

import rsi
from rsi import interop

CASES = {
    "heisenberg-60": lambda: heisenberg(60, 50),
    "random-64": lambda: random_train(64),
    "random-256": lambda: random_train(256),
}
MEMORY_LIMIT, RUNS = 2**34, 20


def ours(train, rank, **options):
    return partial(rsi.hadamard, train, train, max_rank=rank, rng=0, **options)


def direct(train, rank):
    return partial(rsi.baselines.direct, train, train, max_rank=rank, max_bytes=MEMORY_LIMIT)


def torchtt_dmrg(train, rank, warm=False):
    import torchtt

    x = interop.to_torchtt(train)
    # From its own low-rank start three sweeps may not reach the rank, so the factor is tried too.
    return lambda: torchtt.dmrg_hadamard(x, x, x.clone() if warm else None, nswp=3, eps=1e-14, rmax=rank)


def torchtt_fast(train, rank):
    import torchtt

    x = interop.to_torchtt(train)
    return partial(torchtt.fast_hadammard, x, x, eps=1e-14, rmax=rank)


def quimb_src(train, rank):
    import quimb.tensor as qtn

    state = interop.to_quimb(train)
    cores = [np.einsum("asb,st->abst", core, np.eye(core.shape[1])) for core in train.cores]
    diagonal = qtn.MatrixProductOperator([cores[0][0], *cores[1:-1], cores[-1][:, 0]])
    return partial(state.gate_with_mpo, diagonal, method="src", max_bond=rank, cutoff=0.0, seed=0)


def tntorch_cross(train, rank):
    import tntorch
    import torch

    torch.set_default_dtype(torch.float64)
    x = interop.to_tntorch(train)
    return partial(
        tntorch.cross,
        lambda value: value * value,
        tensors=[x],
        ranks_tt=rank,
        max_iter=3,
        verbose=False,
        suppress_warnings=True,
    )


def teneva_exact(train, rank):
    import teneva

    cores = interop.to_teneva(train)
    if sum(core.size**2 // core.shape[1] for core in cores) * 8 * 2 > MEMORY_LIMIT:  # it copies the product
        raise MemoryError
    return lambda: teneva.truncate(teneva.mul(cores, cores), e=1e-14, r=rank)


METHODS = {
    "rsi, single pass": partial(ours, refine=False),
    "rsi, default": ours,
    "rsi, direct": direct,
    "torchTT dmrg_hadamard": torchtt_dmrg,
    "torchTT dmrg_hadamard, warm": partial(torchtt_dmrg, warm=True),
    "torchTT fast_hadammard": torchtt_fast,
    "quimb src": quimb_src,
    "tntorch cross": tntorch_cross,
    "teneva exact": teneva_exact,
}


def work(name, train, rank, pipe):
    warnings.simplefilter("ignore")
    np.random.seed(0)  # noqa: NPY002  some peers draw from the global state
    METHODS[name](random_train(8, sites=10), 8)()
    pipe.send("ready")
    try:
        run = METHODS[name](train, rank)
        for run_number in range(RUNS):
            start = time.perf_counter()
            result = run()
            seconds = time.perf_counter() - start
            pipe.send((seconds, None if run_number else rsi.as_train(result).to(np).cores))
    except (MemoryError, ValueError) as error:
        if isinstance(error, ValueError) and "max_bytes" not in str(error):
            raise
        pipe.send(f"over {MEMORY_LIMIT // 2**30} GiB")


def measure(name, train, rank, limit):
    """The best time and the result, or why there is none."""
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=work, args=(name, train, rank, sender))
    process.start()
    sender.close()
    runs = []
    try:
        receiver.recv()
        while len(runs) < RUNS and sum(seconds for seconds, _ in runs) < 15 and receiver.poll(limit):
            if isinstance(message := receiver.recv(), str):
                return message
            runs.append(message)
    except EOFError:
        return "failed"
    finally:
        process.kill()
        process.join()
    if not runs:
        return f"over {limit:g} s"
    result = rsi.TensorTrain(runs[0][1])
    return min(seconds for seconds, _ in runs), result.round(max_rank=rank) if max(
        result.ranks
    ) > rank else result


def error_measure(train, rank):
    """A function that gives a result's error, and the error of SVD rounding."""
    if rank <= 64:
        exact = ExactProduct(train, train)
        return exact.error, exact.svd_error(rank)
    # The exact product is out of reach. Ours at twice the rank stands in, some 100 times nearer to it.
    reference = rsi.hadamard(train, train, max_rank=2 * rank, rng=1)

    def error_of(result):
        return float((result - reference).norm() / reference.norm())

    return error_of, error_of(reference.round(max_rank=rank))


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="*", default=["heisenberg-60", "random-256"], help=f"of {list(CASES)}")
    parser.add_argument("--limit", type=float, default=120, help="seconds for one run of one method")
    parser.add_argument("--out", type=Path, default=Path("build"), help="folder for peers.md and peers.png")
    arguments = parser.parse_args()
    from matplotlib.figure import Figure

    trains = {}
    for case in arguments.cases:
        try:
            trains[case] = CASES[case]()
        except NotImplementedError as reason:
            print(f"skipping {case}: {reason}")
    figure = Figure(figsize=(5 * len(trains), 3.8), layout="constrained")
    lines = [
        "| case | method | seconds | over the default | rank | error | over the SVD's |",
        "| --- " * 7 + "|",
    ]
    for (case, train), axes in zip(
        trains.items(), figure.subplots(1, len(trains), squeeze=False)[0], strict=True
    ):
        rank = max(train.ranks)
        results = {name: measure(name, train, rank, arguments.limit) for name in METHODS}
        error_of, best = error_measure(train, rank)
        for number, (name, result) in enumerate(results.items()):
            if isinstance(result, str):
                lines.append(f"| {case} | {name} | {result} | | | | |")
                continue
            seconds, error = result[0], error_of(result[1])
            slower = seconds / results["rsi, default"][0]
            lines.append(
                f"| {case} | {name} | {seconds:.3g} | {slower:.3g} | {max(result[1].ranks)} "
                f"| {error:.2e} | {error / best:.3g} |"
            )
            axes.loglog(
                seconds, error, "s" if name.startswith("rsi") else "o", color=f"C{number}", label=name
            )
        axes.axhline(best, color="k", linestyle="--", linewidth=1, label="SVD")
        axes.set(title=f"{case}, squared at rank {rank}", xlabel="seconds", ylabel="relative error")
        axes.legend(fontsize="x-small")

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import torchtt
    lines += ["", f"torchTT's C++ extension was {'present' if torchtt.cpp_enabled() else 'absent'}."]
    arguments.out.mkdir(parents=True, exist_ok=True)
    (arguments.out / "peers.md").write_text("\n".join(lines) + "\n")
    figure.savefig(arguments.out / "peers.png", dpi=110)
    print("\n".join(lines))


if __name__ == "__main__":
    main()
