"""Operators and NumPy's ufuncs on trains, as products and maps. Importing this gives them to trains."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from rsi._base.arrays import download, namespace, upload
from rsi._base.scaling import ScaledCores
from rsi._calls.division import divide
from rsi._calls.products import checked_trains, elementwise, hadamard
from rsi._calls.projecting import deliver_rounded, linear_request
from rsi._linear import SEED, Terms, compress
from rsi._train import TensorTrain, common_layout, scope, trusted, with_layout
from rsi._train.algebra import ones_like, real_part
from rsi._train.habits import ArrayHabits
from rsi._train.mask import Mask
from rsi._train.scalars import plain
from rsi._typing import Array
from rsi.backends._registry import is_array

MOST_FACTORS = 8  # a whole power up to this is a product, whose cost grows with its factors; else a map

# The Array API's names, where they are not NumPy's.
STANDARD_NAMES = {"absolute": "abs", "fabs": "abs", "power": "pow", "rint": "round", "arctan2": "atan2"} | {
    f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
}
STANDARD = {*STANDARD_NAMES.values()} | {
    *("ceil", "copysign", "cos", "cosh", "divide", "exp", "expm1", "floor", "hypot", "log", "log1p", "log2"),
    *("log10", "logaddexp", "maximum", "minimum", "reciprocal", "sign", "sin", "sinh", "sqrt", "tan", "tanh"),
}


def evaluate_ufunc(func: Any, *operands: Any) -> TensorTrain:
    """Return a ufunc, or `np.real`, of trains and numbers, to the accuracy in force."""
    operands = tuple(each if isinstance(each, TensorTrain) else plain(each) for each in operands)
    trains = [each for each in operands if isinstance(each, TensorTrain)]
    if func is np.real:
        return with_layout(_real(trains[0]), trains[0].layout)
    if "d" * func.nin + "->?" in func.types:  # a comparison, or a test such as np.isnan
        return _mask(func, operands, trains)
    if func is np.square:
        func, operands = np.power, (*operands, 2)
    if func is np.multiply:
        return hadamard(*trains, rng=SEED)
    if func is np.power and type(operands[1]) in (int, float) and operands[1] in range(MOST_FACTORS + 1):
        with scope(trains[0]):
            factors = trains * int(operands[1]) or [trusted(ones_like(trains[0].cores), trains[0].layout)]
        return hadamard(*factors, rng=SEED)
    if _divides_by_a_train(func, operands):
        return divide(_with_numbers(func, operands), trains, SEED)
    return elementwise(_with_numbers(func, operands), *trains, rng=SEED)


ArrayHabits._evaluator = evaluate_ufunc


def _divides_by_a_train(ufunc: np.ufunc, operands: tuple[Any, ...]) -> bool:
    """Return whether the ufunc is a quotient, a reciprocal or a negative power with a train below."""
    if ufunc is np.power:
        return type(operands[1]) in (int, float) and operands[1] < 0
    return ufunc in (np.divide, np.reciprocal) and isinstance(operands[-1], TensorTrain)


def _mask(ufunc: np.ufunc, operands: tuple[Any, ...], trains: list[TensorTrain]) -> Mask:
    """Return the train of a ufunc's truth values, which is not computed yet."""
    layout = common_layout(inputs := checked_trains(trains))
    copies = [with_layout(+train, None) for train in inputs]  # their cores might change before it is
    return Mask(partial(elementwise, _with_numbers(ufunc, operands), *copies, rng=SEED), layout)


def _real(train: TensorTrain) -> TensorTrain:
    """Return the real part, rounded."""
    with scope(train):
        terms = Terms.of_sum([ScaledCores(real_part(train.cores))])
        request = linear_request(terms.like)
        # Round-off counts against the whole train, or the imaginary part of a real one would always warn.
        return deliver_rounded(compress(terms, request.rtol, request.max_rank)._replace(noise=0.0), request)


def _with_numbers(ufunc: np.ufunc, operands: tuple[Any, ...]) -> Callable[..., Array]:
    """Return the ufunc as a function of the trains' entries alone, in their library."""
    name = STANDARD_NAMES.get(ufunc.__name__, ufunc.__name__)

    def func(*entries: Array) -> Array:
        xp, remaining = namespace(entries[0]), iter(entries)
        arguments = [next(remaining) if isinstance(each, TensorTrain) else each for each in operands]
        if xp is np:
            return ufunc(*arguments)
        if name in STANDARD:
            return getattr(xp, name)(*(_as_array(each, entries[0]) for each in arguments))
        # Only NumPy has the other ufuncs, so their samples visit the host.
        values = ufunc(*(download(each) if is_array(each) else each for each in arguments))
        return upload(values if values.dtype.kind in "fc" else values.astype(float), entries[0])

    return func


def _as_array(argument: Any, like: Array) -> Array:
    """Return a number as an array beside `like`, and an array as it is."""
    if is_array(argument):
        return argument
    return upload(argument if isinstance(argument, complex) else float(argument), like)
