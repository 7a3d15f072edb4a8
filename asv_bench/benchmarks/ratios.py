"""The speed and accuracy that the library promises, each as a ratio in one run. Lower is better."""

import os
import subprocess
import sys
from functools import partial
from itertools import product
from tempfile import TemporaryDirectory
from timeit import timeit
from typing import ClassVar

import numpy as np

import rsi

from .calls import titled
from .inputs import EXTENT, MODES, heisenberg, random_pair, sizes
from .measures import ExactProduct, bare_products, best_times, peak_bytes, train_bytes

SPECTRA = {"flat": 0, "decaying": 1}


def call(mode, trains, rank, **options):
    return partial(rsi.hadamard, *trains, max_rank=rank, rng=0, **MODES[mode], **options)


class _Ratio:
    unit = "ratio"


class Exponent:
    """The slope of log time against log χ."""

    unit = "exponent"
    params, param_names = (list(MODES), sizes("8 to 32", ["64 to 256"], ["128 to 1024"])), ("mode", "ranks")

    @titled("The exponent of time against rank")
    def track_exponent(self, mode, ranks):
        low, high = map(int, ranks.split(" to "))
        ranks = [2**power for power in range(low.bit_length() - 1, high.bit_length())]
        times = best_times(*(call(mode, random_pair(rank), rank) for rank in ranks), budget=EXTENT)
        return np.polyfit(np.log(ranks), np.log(times), 1)[0]


class SinglePass(_Ratio):
    params, param_names = (sizes(16, [256]),), ("rank",)

    def setup(self, rank):
        self.trains = random_pair(rank, power=0)
        self.run = call("single pass", self.trains, rank)

    @titled("Single pass: time over its bare matrix products")
    def track_time_over_bare_products(self, rank):
        return np.divide(*best_times(self.run, bare_products(self.trains, self.run().ranks)))

    @titled("Single pass: peak memory over inputs and output")
    def track_memory_over_inputs_and_output(self, rank):
        peak, result = peak_bytes(self.run)
        return (peak + train_bytes(*self.trains)) / train_bytes(*self.trains, result)

    @titled("Single pass: the slowest strategies over the paper's")
    def track_slowest_pair_over_gaussian_prrlu(self, rank):
        pairs = product(["gaussian", "block-tt", "sampled"], ["prrlu", "qr", "maxvol"])
        times = best_times(*(partial(self.run, sketch=sketch, pivot=pivot) for sketch, pivot in pairs))
        return times.max() / times[0]


class Default(_Ratio):
    params = (list(SPECTRA), ["pair", "square"], sizes(16, [256]))
    param_names = ("spectrum", "factors", "rank")

    @titled("Default product: time over a single pass")
    def track_time_over_single_pass(self, spectrum, factors, rank):
        trains = random_pair(rank, power=SPECTRA[spectrum])
        trains = trains if factors == "pair" else trains[:1] * 2
        return np.divide(*best_times(call("default", trains, rank), call("single pass", trains, rank)))


class Direct(_Ratio):
    params = (list(SPECTRA), sizes(2, [2, 8, 16, 20, 24], [3, 4, 6, 10, 12, 14, 18, 22, 28, 32]))
    param_names = ("spectrum", "rank")

    @titled("Default product: time over the exact product and SVDs")
    def track_default_over_direct(self, spectrum, rank):
        trains = random_pair(rank, power=SPECTRA[spectrum])
        direct = partial(rsi.baselines.direct, *trains, max_rank=rank)
        return np.divide(*best_times(call("default", trains, rank), direct, budget=1))


class HeisenbergDirect(_Ratio):
    params, param_names = (sizes("10 on 20 sites", full=["40 on 50 sites"]),), ("state",)

    def setup(self, state):
        self.state = heisenberg(*map(int, state.split()[::2]))

    @titled("Heisenberg state: a single pass over the exact product and SVDs")
    def track_single_pass_over_direct(self, state):
        trains, rank = [self.state] * 2, max(self.state.ranks)
        direct = partial(rsi.baselines.direct, *trains, max_rank=rank)
        return np.divide(*best_times(call("single pass", trains, rank), direct))


class TenTimesTheSites(_Ratio):
    """Sites of size 4 at rank 16 or 64, so that only a few at each end fall short of the rank."""

    params, param_names = (list(MODES), sizes(16, full=[64])), ("mode", "rank")

    def setup(self, mode, rank):
        counts = (500, 50) if EXTENT else (50, 5)
        self.runs = [call(mode, random_pair(rank, sites=sites, size=4, power=2), rank) for sites in counts]

    @titled("Ten times the sites: growth of time")
    def track_time(self, mode, rank):
        long, short = self.runs
        # Equal spans, since a short call more often falls into a quiet spell.
        return 10 * np.divide(*best_times(long, partial(timeit, short, number=10)))

    @titled("Ten times the sites: growth of memory")
    def track_memory(self, mode, rank):
        return np.divide(*(peak_bytes(run)[0] for run in self.runs))


class ErrorOverSVD(_Ratio):
    """The worst of three seeds. Every case has an SVD error far above round-off."""

    params = (
        list(MODES),
        sizes(
            "decaying 12",
            ["decaying 12", "decaying 32", "flat 32", "Heisenberg 20"],
            ["Heisenberg 40", "Heisenberg 60"],
        ),
    )
    param_names = ("mode", "case")

    def setup(self, mode, case):
        kind, rank = case.split()[0], int(case.split()[1])
        self.trains = (
            random_pair(rank, power=SPECTRA[kind]) if kind in SPECTRA else [heisenberg(rank, 50)] * 2
        )

    @titled("Error over the SVD's at the same rank")
    def track_error(self, mode, case):
        exact, rank = ExactProduct(*self.trains), int(case.split()[1])
        run = call(mode, self.trains, rank, sketch="gaussian")  # named, to rule out the exact route
        return max(exact.error(run(rng=seed)) for seed in range(3)) / exact.svd_error(rank)


def python(code, **variables):
    """Run `code` in a new process with no thread settings but `variables`, and return its output."""
    environment = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # a warm cache includes bytecode
    command = [sys.executable, "-c", code]
    return subprocess.run(
        command, env=environment | variables, check=True, capture_output=True, text=True
    ).stdout


class Threads(_Ratio):
    params, param_names = (list(MODES), sizes(16, [64, 256], [16, 128, 384, 512])), ("mode", "rank")

    @titled("Time on all threads over one")
    def track_all_threads_over_one(self, mode, rank):
        code = f"""
import sys; sys.path.insert(0, {os.path.dirname(os.path.dirname(__file__))!r})
from threadpoolctl import threadpool_limits
from benchmarks.ratios import best_times, call, random_pair
run = call({mode!r}, random_pair({rank}), {rank})
one = threadpool_limits.wrap(limits=1)(run)
print(float.__truediv__(*best_times(run, one, budget={EXTENT * rank / 32})))"""
        return float(python(code))


class StartUp(_Ratio):
    params, param_names = (list(MODES),), ("mode",)

    @titled("Start-up from a warm cache: time over importing the dependencies")
    def track_first_product_over_imports(self, mode):
        code = "import rsi; a = rsi.TensorTrain.random((2,) * 20, 8)\n"
        code += f"rsi.hadamard(a, a, max_rank=8, **{MODES[mode]})"
        return np.divide(
            *best_times(partial(python, code), partial(python, "import numpy, scipy.linalg, numba"))
        )


class Compilation:
    """The one benchmark that includes the compiler: a new process, with an empty cache of its own."""

    unit = "seconds"
    CALLS: ClassVar = {
        "product": "rsi.hadamard(a, b, max_rank=32)",
        "map": "rsi.elementwise(abs, a, max_rank=32)",
        "fft": "rsi.qtt.fft(a, max_rank=32)",
    }
    params, param_names = (sizes("product", full=["map", "fft"]),), ("call",)

    @titled("Compilation: the first call from an empty cache")
    def track_first_call(self, name):
        # At a lower rank the product would be formed exactly, which needs few kernels.
        code = "import rsi, time; a, b = (rsi.TensorTrain.random((2,) * 20, 32, rng=k) for k in (0, 1))\n"
        code += f"start = time.perf_counter(); {self.CALLS[name]}; print(time.perf_counter() - start)"
        with TemporaryDirectory() as folder:
            return float(python(code, NUMBA_CACHE_DIR=folder))
