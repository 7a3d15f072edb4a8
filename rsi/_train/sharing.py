"""Run calls on PyTorch's and JAX's CPU arrays through the NumPy backend, in the same memory."""

from collections.abc import Callable, Iterable
from functools import partial, wraps
from numbers import Number
from typing import Any, TypeVar, cast

import numpy as np

from rsi._base.checks import check_together, checked_cores
from rsi._train.habits import ArrayHabits as Train  # the base class, so that methods can be decorated
from rsi._typing import Array, HostArray
from rsi.backends._registry import backend_of, is_array, namespace
from rsi.backends._sharing import Sharing

F = TypeVar("F", bound=Callable[..., Any])


def shares_memory(function: F) -> F:
    """Return `function`, made to get NumPy views of such trains and to give results in their library.

    Inputs must be trains by now: cores in any other form are taken for plain arrays, or left alone.
    A function as the first argument must work element by element, and still sees the caller's library.
    If any other argument might need that library, such as a user's strategy, nothing is shared.
    """

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        like = _leading_array(arguments)
        if like is None or type(like) is np.ndarray:
            return function(*arguments, **keywords)
        # Trains inside lists have been through `as_train`, which does the same.
        arguments = tuple(map(rechecked, arguments))
        keywords = {name: rechecked(value) for name, value in keywords.items()}
        like = _leading_array(arguments)
        if not isinstance(backend := backend_of(like), Sharing) or not backend.can_lend(like):
            return function(*arguments, **keywords)
        views, start = _Views(backend, like), int(callable(arguments[0]))
        if not all(is_array(each) or views.covers(each) for each in (*arguments[start:], *keywords.values())):
            return function(*arguments, **keywords)
        with backend.scope(like):
            given = [*map(views.wrapped, arguments[:start]), *map(views.lent, arguments[start:])]
            named = {name: views.lent(value) for name, value in keywords.items()}
            return views.returned(function(*given, **named))

    return cast(F, call)


def rechecked(train: Any) -> Any:
    """Return `train`, or a checked one in its place if the type or shape of a core has changed.

    PyTorch changes both in place, as `module.float()` does, and a train shares the user's tensors.
    Anything but a train is returned as it is.
    """
    if not isinstance(train, Train) or type(train._cores[0]) is np.ndarray:
        return train
    cores = train._cores
    xp = namespace(cores[0])
    is_intact = (
        cores[0].dtype in (xp.float64, xp.complex128, xp.float32, xp.complex64)
        and all(core.ndim == 3 and core.dtype == cores[0].dtype for core in cores)
        and [1, *(core.shape[2] for core in cores)] == [*(core.shape[0] for core in cores), 1]
    )
    return train if is_intact else _with_cores(train, checked_cores(cores))


def _is_nest(value: Any) -> bool:
    """Return whether `value` is a list or tuple that may hold trains or arrays."""
    return type(value) in (list, tuple) and len(value) > 0 and not isinstance(value[0], Number)


def _leading_array(arguments: tuple[Any, ...]) -> Array | None:
    """Return the first train's first core, or else the first array."""
    for value in arguments:
        first = value[0] if _is_nest(value) else value
        if isinstance(first, Train):
            return first._cores[0]
    return next(filter(is_array, arguments), None)


def _with_cores(train: Train, cores: Iterable[Array]) -> Train:
    """Return a train of the same class and layout with other cores, which are not checked."""
    other = object.__new__(type(train))
    other._cores, other._layout = tuple(cores), train._layout
    return other


class _Views:
    """The conversions for one call on arrays beside `like`."""

    def __init__(self, backend: Sharing, like: Array) -> None:
        self._backend, self._like = backend, like
        self._known: dict[int, Any] = {}  # a train given twice must stay one object

    def covers(self, value: Any) -> bool:
        """Return whether `value` can be lent, or else is a plain option."""
        if isinstance(value, Train):
            return all(map(self._lends, value._cores))
        if is_array(value):
            return isinstance(value, np.ndarray | np.generic) or self._lends(value)
        if _is_nest(value):
            return all(map(self.covers, value))
        return type(value).__module__.partition(".")[0] in ("builtins", "numpy", "rsi")

    def _lends(self, array: Array) -> bool:
        """Return whether `array` can be viewed, and is in the library and on the device of this call."""
        same_library = type(backend_of(array)) is type(self._backend)
        return same_library and self._backend.can_lend(array) and array.device == self._like.device

    def lent(self, value: Any) -> Any:
        """Return `value` with NumPy views in place of the library's arrays."""
        if id(value) not in self._known:
            if isinstance(value, Train):
                self._known[id(value)] = _with_cores(value, map(self._backend.lent, value._cores))
            elif _is_nest(value):
                self._known[id(value)] = type(value)(map(self.lent, value))
            elif is_array(value) and self._lends(value):
                return self._backend.lent(value)
        return self._known.get(id(value), value)

    def returned(self, value: Any) -> Any:
        """Return `value` with the library's arrays in place of NumPy's."""
        if isinstance(value, Train):
            return _with_cores(value, self._backend.adopted(value._cores, self._like))
        if isinstance(value, np.ndarray | np.generic):
            return self._backend.adopted([np.asarray(value)], self._like)[0]
        return type(value)(map(self.returned, value)) if type(value) in (list, tuple) else value

    def wrapped(self, func: Callable[..., Any]) -> Callable[..., Any]:
        """Return `func` as a function of NumPy arrays. A class method's class is returned as it is."""
        return func if isinstance(func, type) else partial(self._mapped, func)

    def _mapped(self, func: Callable[..., Any], *batches: HostArray) -> Any:
        """Return `func` of the batches, run in the caller's library. The caller checks a wrong shape."""
        backend, shape = self._backend, batches[0].shape
        wider = backend.batch_shape(shape)
        # Filled up with repeats, so that `func` sees only true entries.
        filled = batches if wider == shape else [np.resize(batch, wider) for batch in batches]
        result = func(*backend.adopted(filled, self._like))
        if not is_array(result) or tuple(result.shape) != wider:
            return result
        try:
            result = backend_of(result).admit(result)
        except TypeError as error:
            raise TypeError(f"what func returned: {error}") from None
        check_together(self._like, "the input", result, "what func returned")
        if not backend.can_lend(result) and backend.xp.isdtype(result.dtype, "real floating"):
            result = backend.xp.astype(result, backend.xp.float32)  # NumPy has no bfloat16
        return backend.to_host(result).reshape(-1)[: batches[0].size].reshape(shape)
