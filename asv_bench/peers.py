"""The time to reach one measured error, beside other libraries.

    python asv_bench/peers.py [--limit SECONDS] [CASE ...]

Each peer climbs ladders of settings until its true error meets the case's, and only the run that does is
timed. It is told the rank that the result needs, and a product's conversions and last rounding are free.
So it is tuned as no user could tune it, while `rsi` gets one plain call, and its median over five seeds.
All run on one thread and in float64.
"""

import argparse
import io
import logging
import multiprocessing
import os
import statistics
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")

import numpy as np
from benchmarks import systems
from benchmarks.inputs import heisenberg, random_operator, random_pair, random_train, series_pair

import rsi
from rsi import interop

CASES = {
    "series-17": (lambda: series_pair(64), {"rtol": 1e-8}),
    "random-96": (lambda: random_pair(96), {"rtol": 1e-4}),
    "random-16": (lambda: random_pair(16), {"max_rank": 16}),
    "random-128": (lambda: random_pair(128), {"max_rank": 128}),
    "heisenberg-60": (lambda: [heisenberg(60, 50)] * 2, {"max_rank": 60}),
    "apply-3": (lambda: [random_operator(3), random_train(64)], {"max_rank": 64}),
    "apply-8": (lambda: [random_operator(8), random_train(96)], {"rtol": 1e-4}),
    "apply-32": (lambda: [random_operator(32), random_train(64)], {"max_rank": 64}),
    "apply-100": (lambda: [random_operator(100, sites=20), random_train(100, sites=20)], {"max_rank": 100}),
    **{
        f"solve-{name}": (lambda name=name: systems.problem(name), {"rtol": systems.RTOL})
        for name in ("2^10", "serial", "2^14")
    },
}
SEEDS = range(5)
# The error to reach at a fixed rank, over the SVD's.
OVER_SVD = {rsi.hadamard: 1.1, rsi.apply: 1.03}
HEADROOMS = 1, 1.25, 1.5, 2, 3


class Task(NamedTuple):
    call: Callable  # rsi.hadamard, rsi.apply or rsi.solve
    trains: list  # but for rsi.hadamard, the first is an operator
    options: dict
    reference: rsi.TensorTrain  # some hundred times nearer to the exact answer than any result
    error: float  # to reach
    rank: int  # at which an SVD reaches it

    def error_of(self, result):
        result = rsi.as_train(result).to(np)
        result = result.round(**self.options) if "max_rank" in self.options else result
        return float((result - self.reference).norm() / self.reference.norm())


def task_of(trains, options):
    if isinstance(trains, systems.Problem):
        rank = max(trains.exact.round(**options).ranks)
        return Task(rsi.solve, trains[:2], options, trains.exact, options["rtol"], rank)
    call = rsi.apply if isinstance(trains[0], list) else rsi.hadamard
    if rank := options.get("max_rank"):
        task = Task(call, trains, options, call(*trains, max_rank=3 * rank, rng=1), 0.0, rank)
        return task._replace(error=OVER_SVD[call] * task.error_of(task.reference))
    reference = call(*trains, rtol=options["rtol"] / 100, rng=1)
    return Task(call, trains, options, reference, options["rtol"], max(reference.round(**options).ranks))


def ours(task, seed):
    yield "", partial(task.call, *task.trains, rng=seed, **task.options)


def exact(task):
    yield "", partial(rsi.baselines.direct, *task.trains, max_bytes=2**33, **task.options)


def torchtt_dmrg(task, warm):
    import torchtt

    x, y = map(interop.to_torchtt, task.trains)
    limits = {"eps": task.error / 2} if "rtol" in task.options else {"eps": 1e-14, "rmax": task.rank}
    for sweeps in 1, 2, 3, 4, 6, 10, 20:

        def run(sweeps=sweeps):
            return torchtt.dmrg_hadamard(x, y, x.clone() if warm else None, nswp=sweeps, **limits)

        yield f"nswp={sweeps}" + ", from a factor" * warm, run


def torchtt_fast(task):
    import torchtt

    for eps in task.error, task.error / 3, task.error / 10, task.error / 100:
        yield (
            "fast_hadammard",
            partial(torchtt.fast_hadammard, *map(interop.to_torchtt, task.trains), eps=eps),
        )


def torchtt_amen(task, kickrank, knows_rank):
    """Its `eps` is a residual, which says little of the error. So it is told how many sweeps to make."""
    import torch
    import torchtt

    A, b = map(interop.to_torchtt, task.trains)
    settings = {"eps": 1e-8, "rmax": task.rank + 2} if knows_rank else {"eps": 1e-3}
    settings |= {"kickrank": kickrank, "max_full": 4000}  # its iterative local solves were always slower
    for sweeps in range(3, 11):

        def run(sweeps=sweeps):
            torch.manual_seed(0)
            return torchtt.solvers.amen_solve(A, b, nswp=sweeps, **settings)

        yield f"nswp={sweeps}, " + ", ".join(f"{name}={value}" for name, value in settings.items()), run


def quimb(task, method):
    import quimb.tensor as qtn

    if task.call is rsi.apply:
        cores = [core.transpose(0, 3, 1, 2) for core in task.trains[0]]
    else:
        cores = [np.einsum("asb,st->abst", core, np.eye(core.shape[1])) for core in task.trains[0].cores]
    operator = qtn.MatrixProductOperator([cores[0][0], *cores[1:-1], cores[-1][:, 0]])
    apply = partial(interop.to_quimb(task.trains[1]).gate_with_mpo, operator, method=method, cutoff=0.0)
    for headroom in HEADROOMS:

        def run(max_bond=round(headroom * task.rank)):  # noqa: B008
            result = apply(max_bond=max_bond)
            # Rounding is a third of an operator's time, so it is not free there. Ours is the fastest.
            return rsi.as_train(result).round(max_rank=task.rank) if task.call is rsi.apply else result

        yield f"{method} at {headroom} × rank", run


def tntorch_cross(task, sweeps):
    import tntorch
    import torch

    torch.set_default_dtype(torch.float64)
    cross = partial(tntorch.cross, torch.mul, tensors=list(map(interop.to_tntorch, task.trains)), eps=0)
    for headroom in HEADROOMS:
        options = {"ranks_tt": round(headroom * task.rank), "max_iter": sweeps}
        label = f"max_iter={sweeps} at {headroom} × rank"
        yield label, partial(cross, verbose=False, suppress_warnings=True, **options)


QUIMB_METHODS = "src", "srcmps", "sdcr", "sdc", "zipup", "fit"
APPLY_LADDERS = {"quimb": [partial(quimb, method=method) for method in QUIMB_METHODS]}
LADDERS = {
    "tntorch": [partial(tntorch_cross, sweeps=sweeps) for sweeps in (1, 2)],
    "quimb": [partial(quimb, method=method) for method in ("src", "zipup")],
    "torchTT": [partial(torchtt_dmrg, warm=True), partial(torchtt_dmrg, warm=False), torchtt_fast],
    "exact": [exact],
}
SOLVE_LADDERS = {
    "torchTT": [
        partial(torchtt_amen, kickrank=kick, knows_rank=knows)
        for kick in (4, 6, 8, 10)
        for knows in (False, True)
    ]
}
PEERS = {rsi.hadamard: LADDERS, rsi.apply: APPLY_LADDERS, rsi.solve: SOLVE_LADDERS}


def climb(ladder, task, warm_up, pipe):
    """In a process of its own. It sends a time and a label for each run that is accurate enough."""
    warnings.simplefilter("ignore")
    logging.disable()
    sys.stdout = io.StringIO()  # tntorch prints a hint on every call
    np.random.seed(0)  # noqa: NPY002  some peers draw from the global state
    next(ladder(warm_up))[1]()
    for label, run in ladder(task):
        pipe.send("started")
        start = time.perf_counter()
        try:
            result = run()
        except ValueError as error:
            if "max_bytes" not in str(error):
                raise
            return
        seconds = time.perf_counter() - start
        pipe.send("ended")
        if task.error_of(result) <= task.error:
            pipe.send((seconds, label))
            while time.perf_counter() - start < 2:
                before = time.perf_counter()
                run()
                pipe.send((time.perf_counter() - before, label))
            return


def fastest(ladders, task, warm_up, limit):
    """A run is stopped at `limit`, or when another ladder has already done better."""
    context, best = multiprocessing.get_context("forkserver"), (limit, None)
    context.set_forkserver_preload(["__main__", "quimb.tensor", "tntorch", "torchtt"])
    for ladder in ladders:
        receiver, sender = context.Pipe(duplex=False)
        process = context.Process(target=climb, args=(ladder, task, warm_up, sender))
        process.start()
        sender.close()
        message = None
        try:
            while receiver.poll(best[0] + 0.5 if message == "started" else None):
                if not isinstance(message := receiver.recv(), str) and message[0] < best[0]:
                    best = message
        except EOFError:
            process.join()
            if process.exitcode:
                raise RuntimeError(f"{ladder} failed") from None
        process.kill()
    return best


def small_task(call):
    """Return a task on which each ladder loads and compiles what it needs."""
    trains = random_pair(6, sites=12)
    if call is rsi.solve:
        operator = rsi.Operator.diag(trains[1] * 0.01 + 1)
        return Task(call, [operator, trains[0]], {"rtol": 1e-3}, trains[0], 1e-3, 6)
    trains[0] = random_operator(3, sites=12) if call is rsi.apply else trains[0]
    return task_of(trains, {"max_rank": 6})


def median_of_ours(task, warm_up, limit):
    """Return the median time over the seeds, and a label. A seed that misses the error counts as `limit`."""
    runs = [fastest([partial(ours, seed=seed)], task, warm_up, limit) for seed in SEEDS]
    times, missed = [seconds for seconds, _ in runs], sum(label is None for _, label in runs)
    label = f"from {min(times):.3g} to {max(times):.3g}" + f", {missed} seeds missed" * bool(missed)
    return statistics.median(times), None if 2 * missed > len(runs) else label


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=f"of {', '.join(CASES)}")
    parser.add_argument("--limit", type=float, default=30, help="seconds for one run")
    arguments = parser.parse_args()
    for case in arguments.cases:
        inputs, options = CASES[case]
        try:
            task = task_of(inputs(), options)
        except NotImplementedError as reason:
            print(f"skipping {case}: {reason}")
            continue
        print(f"{case}, {options}: an error of {task.error:.1e}, at rank {task.rank}")
        peers = {name: partial(fastest, ladders) for name, ladders in PEERS[task.call].items()}
        for name, measure in ({"rsi": median_of_ours} | peers).items():
            seconds, label = measure(task, small_task(task.call), arguments.limit)
            outcome = f"not reached in {seconds:g} s" if label is None else f"{seconds:.3g} s  {label}"
            print(f"    {name:10}{outcome}", flush=True)


if __name__ == "__main__":
    main()
