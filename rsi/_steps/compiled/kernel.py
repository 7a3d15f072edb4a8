"""The decorators that compile a function, and the types that a kernel declares for its arguments.

Kernels are plain loops. Array expressions and slice assignments would triple the time to compile.
"""

import gc
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Annotated, Any

import numba
import numpy as np
from numba import types
from numba.core.registry import CPUDispatcher

from rsi._base.progress import is_watched
from rsi._steps.compiled.cache import Cache, prune
from rsi._steps.compiled.pipeline import HelperCompiler, KernelCompiler
from rsi._steps.fallback import Declined, failures, give_up
from rsi._typing import HostArray
from rsi.backends._forks import forks_wait

DTYPES = "float64", "complex128", "float32", "complex64"
FAST_MATH = {"reassoc", "contract", "nsz"}  # lets sums vectorise; NaN and infinity keep their meaning
_OPTIONS: dict[str, Any] = {
    "nopython": True,
    "nogil": True,
    "error_model": "numpy",
    "fastmath": FAST_MATH,
    "no_cfunc_wrapper": True,
}

# Contiguous arrays, by type and number of axes. "own" is the one floating type of a call, which may
# be complex, and "real" is the real type of the same precision.
Vector = Annotated[HostArray, "own", 1]
Matrix = Annotated[HostArray, "own", 2]
Core = Annotated[HostArray, "own", 3]
Reals = Annotated[HostArray, "real", 1]
RealMatrix = Annotated[HostArray, "real", 2]
Doubles = Annotated[HostArray, "float64", 1]
DoubleMatrix = Annotated[HostArray, "float64", 2]
Integers = Annotated[HostArray, "int64", 1]
IntegerMatrix = Annotated[HostArray, "int64", 2]
Layout = Annotated[HostArray, "int64", 3]  # see `Packed`
_NUMBERS = {bool: types.boolean, int: types.int64, float: types.float64}

KERNELS: dict[str, "kernel"] = {}


class kernel(CPUDispatcher):
    """A compiled function that Python calls. It takes only the types that its annotations declare.

    It declines arrays that are strided or read-only, which the generic steps take.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function, targetoptions=dict(_OPTIONS), pipeline_class=KernelCompiler)
        self.label = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        self.cache = self._cache = Cache(function.__module__, self.label)
        KERNELS[self.label] = self

    def declared(self, dtype: str) -> tuple[Any, ...]:
        """Return Numba's types of the arguments, for a call in the floating type `dtype`."""
        names = {"own": dtype, "real": np.finfo(dtype).dtype.name}

        def numbas(annotation: Any) -> Any:
            if annotation in _NUMBERS:
                return _NUMBERS[annotation]
            name, axes = annotation.__metadata__
            return types.Array(getattr(types, names.get(name, name)), axes, "C")

        return tuple(numbas(each) for name, each in self.py_func.__annotations__.items() if name != "return")

    def compile(self, given: Any) -> Any:
        """Return the machine code for the types `given`. Numba calls this when it has none loaded."""
        if failures:
            raise Declined
        signature = next((each for each in map(self.declared, DTYPES) if _fits(given, each)), None)
        if signature is None:
            raise TypeError(
                f"the kernel {self.label} takes arrays of one floating type, such as "
                f"{self.declared(DTYPES[0])}; got {given}"
            )
        if any(
            own.layout != "C" or not own.mutable or not own.aligned
            for own in given
            if isinstance(own, types.Array)
        ):
            raise Declined
        try:
            with forks_wait, _interrupts_deferred(), _collector_paused():
                if signature not in self.overloads and not self.cache.read(signature):
                    _begin_compiling()
                return _on_a_long_stack(super().compile, signature)
        except Exception as error:
            give_up(error)
            raise Declined from error


def helper(function: Callable[..., Any], **options: Any) -> Any:
    """Return `function`, compiled for kernels alone to call."""
    options |= _OPTIONS | {"no_cpython_wrapper": True}
    return numba.jit(function, pipeline_class=HelperCompiler, **options)


def leaf(function: Callable[..., Any]) -> Any:
    """Return a `helper` that counts no references. It must allocate nothing, and return no array."""
    return helper(function, _nrt=False)


def _fits(given: Any, declared: tuple[Any, ...]) -> bool:
    """Return whether the arrays have exactly their declared types. Numbers are converted in the call."""
    pairs = zip(given, declared, strict=True)
    return all(
        isinstance(own, types.Array) and (own.dtype, own.ndim) == (wanted.dtype, wanted.ndim)
        for own, wanted in pairs
        if isinstance(wanted, types.Array)
    )


@cache
def _begin_compiling() -> None:
    """Explain the delay to a user who is watching, and clear out old entries before new ones come."""
    if is_watched():
        print(
            "rsi is compiling kernels, which takes about ten seconds for the first call in each "
            "floating type. They are kept on disk; `python -m rsi compile` makes them all ahead of time.",
            file=sys.stderr,
            flush=True,
        )
    own = (each.cache.paths(each.declared(dtype)) for each in KERNELS.values() for dtype in DTYPES)
    prune(keep={path for paths in own for path in paths})


def _on_a_long_stack(function: Callable[[Any], Any], argument: Any) -> Any:
    """Return `function(argument)`, with room for all of its nested calls in one piece of Python's stack.

    Python maps a new piece of 16 kB for a call that does not fit, and unmaps it on return. Where that hits
    the compiler's inner loops, it takes a quarter longer. A large frame gets a piece of twice its size.
    """
    return function(argument)


_on_a_long_stack.__code__ = _on_a_long_stack.__code__.replace(co_stacksize=2**15)


@contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """Hold Ctrl-C back until one kernel is ready: LLVM's callbacks into Python would swallow it."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or not callable(handler := signal.getsignal(signal.SIGINT)):
        yield
        return
    received: list[Any] = []
    signal.signal(signal.SIGINT, lambda *arguments: received.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if received:
            handler(*received[0])


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Pause Python's garbage collector, which would walk the compiler's many objects over and over."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
