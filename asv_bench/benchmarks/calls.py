"""What the benchmarks share: titles for the dashboard, and timings that leave out compilation."""

import multiprocessing
from contextlib import suppress


def titled(title):
    """Return a decorator that gives a benchmark the name under which the dashboard shows it."""

    def decorate(benchmark):
        benchmark.pretty_name = title
        return benchmark

    return decorate


def require(owner, name):
    """Return an attribute of rsi, or skip the benchmark on a commit that does not have it yet."""
    if not hasattr(owner, name):
        raise NotImplementedError(f"this commit has no {name}")  # asv skips on this
    return getattr(owner, name)


class Call:
    """The time and the peak memory of the call that a subclass's `prepared(*parameters)` returns.

    A subclass gives its title as in `class Rank(Call, title="Products against rank")`.
    """

    repeat, number, rounds, warmup_time = (2, 7, 0.5), 1, 1, 0
    _parameters = None

    def __init_subclass__(cls, title):
        # asv reads a title from the function, so each class needs functions of its own.
        @titled(f"{title}: time")
        def time_call(self, *parameters):
            self.call()

        @titled(f"{title}: peak memory")
        def peakmem_call(self, *parameters):
            self.call()

        cls.time_call, cls.peakmem_call = time_call, peakmem_call

    def setup(self, *parameters):
        if parameters != self._parameters:  # asv sets up again before each repeat
            _in_a_child(lambda: self.prepared(*parameters)())
            self.call, self._parameters = self.prepared(*parameters), parameters
            self.call()  # loads the kernels


def _in_a_child(work):
    """Run `work` in another process, so that the kernels that it needs are in the cache on disk.

    asv's peak memory is that of the whole process, set-up included, and the compiler takes more than most
    calls. Windows cannot fork: there, run `python -m rsi compile` first.
    """

    def quietly():
        with suppress(Exception):  # the parent is about to meet the same error
            work()

    if "fork" in multiprocessing.get_all_start_methods():
        child = multiprocessing.get_context("fork").Process(target=quietly)
        child.start()
        child.join()
