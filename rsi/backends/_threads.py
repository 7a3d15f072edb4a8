"""Keep OpenBLAS's thread pools from slowing a call down, where no other thread can notice.

The NumPy and SciPy wheels each bring an OpenBLAS, whose idle threads spin. When the two take turns
they fight for the cores, so only one has threads at a time: SciPy's around the compiled steps, which
call it, and NumPy's elsewhere. On small matrices threads cost more than they gain, so neither has.

A pool's size belongs to the whole process. Two threads that each save, change and restore it can
leave it wrong for good, and the other may be a user's `threadpool_limits`, which takes no lock of
ours. So a program that runs threads of its own keeps the settings that it chose.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import ThreadpoolController

from rsi.backends._forks import forks_wait

THREADED_FROM = 128  # matrix rows. Here two threads save a fifth; at half of it they save nothing


class _Pool(NamedTuple):
    """The thread pool of one copy of OpenBLAS."""

    size: Callable[[], int]
    resize: Callable[[int], None]
    is_scipys: bool


_own_sizes: list[tuple[_Pool, int]] = []  # the user's, during a call; only the main thread writes here


def limited(size: int, *, compiled: bool = False) -> AbstractContextManager[Any]:
    """Return a context that sizes the pools for matrices of `size` rows, and then restores them."""
    if threading.current_thread() is not threading.main_thread():
        return nullcontext()
    if _own_sizes:  # nested in a call, whose ranks may have grown
        return _resized(_suited(size, compiled)) if size >= THREADED_FROM else nullcontext()
    return _outermost(size, compiled) if _alone() else nullcontext()


def would_fight() -> bool:
    """Return whether both pools have threads now, as they may where `limited` leaves them alone."""
    return sum(pool.size() > 1 for pool in _pools()) > 1


def _suited(size: int, compiled: bool) -> list[tuple[_Pool, int]]:
    """Return the size that each pool should have: the user's for the pool in use, and 1 for the other.

    Where NumPy and SciPy share one pool, it is always the one in use.
    """
    scipys = compiled and any(pool.is_scipys for pool in _pools())
    threaded = ((pool, own) for pool, own in _own_sizes if own > 1)
    return [
        (pool, own if size >= THREADED_FROM and pool.is_scipys == scipys else 1) for pool, own in threaded
    ]


def _alone() -> bool:
    """Return whether the main thread is the only one. Daemons do not count: every notebook has some."""
    return all(thread.daemon or thread is threading.main_thread() for thread in threading.enumerate())


@contextmanager
def _outermost(size: int, compiled: bool) -> Iterator[None]:
    """Record the user's sizes for the length of a call, and resize the pools."""
    try:
        _own_sizes[:] = [(pool, pool.size()) for pool in _pools()]
        with _resized(_suited(size, compiled)):
            yield
    finally:
        _own_sizes.clear()


@contextmanager
def _resized(sizes: list[tuple[_Pool, int]]) -> Iterator[None]:
    """Give each pool its size inside the block, and its old one afterwards."""
    before = [(pool, pool.size()) for pool, _ in sizes]
    try:
        for pool, size in sizes:
            pool.resize(size)
        yield
    finally:
        for pool, size in before:
            pool.resize(size)


@cache
def _pools() -> list[_Pool]:
    """Return each OpenBLAS with threads of its own. Other BLAS libraries share theirs, and need no help.

    They are resized directly: threadpoolctl 3.8 would take the first thread that does so for the
    pool's owner, and ignore the limits of all others.
    """
    with forks_wait:  # listing the libraries takes locks of threadpoolctl and of the loader
        import scipy.linalg  # noqa: F401  # loads SciPy's OpenBLAS

        libraries = ThreadpoolController().select(internal_api="openblas").lib_controllers
    pools = []
    for library in libraries:
        names = (f"{a}openblas_set_num_threads{b}" for a in ("", "scipy_") for b in ("", "64_", "_64"))
        name = next((name for name in names if hasattr(library.dynlib, name)), None)
        if name and library.threading_layer == "pthreads":
            size, resize = (getattr(library.dynlib, each) for each in (name.replace("_set_", "_get_"), name))
            folder = Path(library.filepath).parts[-3:-1]
            pools.append(_Pool(size, resize, folder[-1] == "scipy.libs" or folder == ("scipy", ".dylibs")))
    return pools
