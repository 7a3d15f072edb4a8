"""`solve`."""

import math
from typing import Any, Literal, TypedDict, Unpack, overload

import numpy as np

from rsi._base.arrays import device, download, dtype_like, epsilon, is_complex, namespace, ones
from rsi._base.checks import check_compatible
from rsi._base.scaling import ScaledCores
from rsi._calls.linear import _checked_operator
from rsi._calls.projecting import linear_request
from rsi._linear import OperatorCores
from rsi._report import Pivots, Report, deliver
from rsi._solve import solve_system
from rsi._steps import in_range
from rsi._train import Operator, TensorTrain, algebra, common_layout, scope, trusted, with_layout
from rsi._train.operator import check_sizes
from rsi._train.sharing import shares_memory
from rsi._typing import Array, Cores, Seed
from rsi.backends._registry import supports
from rsi.interop import as_train

ON_ROUND_OFF = "The system is too ill-conditioned for that, or rtol is near the last digit: loosen rtol"


class Keywords(TypedDict, total=False):
    rtol: float | None
    max_rank: int | None
    start: Any
    rng: Seed
    progress: bool | None


@overload
def solve(
    A: Any, b: Any, *, return_report: Literal[False] = False, **keywords: Unpack[Keywords]
) -> TensorTrain: ...
@overload
def solve(
    A: Any, b: Any, *, return_report: Literal[True], **keywords: Unpack[Keywords]
) -> tuple[TensorTrain, Report]: ...
def solve(
    A: Any,
    b: Any,
    *,
    rtol: float | None = None,
    max_rank: int | None = None,
    start: Any = None,
    rng: Seed = None,
    progress: bool | None = None,
    return_report: bool = False,
) -> TensorTrain | tuple[TensorTrain, Report]:
    """Return the train x with `A @ x = b`, at the ranks that it needs.

    The system may be unsymmetric, indefinite or complex. If the sweeps do not converge, or round-off exceeds
    `rtol`, an `AccuracyWarning` says so.

    Parameters
    ----------
    A
        A square `Operator`, or anything that `interop.as_operator` takes.
    b
        Anything that `as_train` takes. The solution has its library, device, precision and layout.
    rtol
        The error ‖x − exact‖ / ‖exact‖, and not the residual, which is far larger on a fine grid.
    max_rank, progress, return_report
        As in `hadamard`.
    start
        A guess, or the `Report` of a solve whose solution is one.
    rng
        A seed or a `numpy.random.Generator`. By default the seed is fixed, so a call is repeatable.

    Raises
    ------
    numpy.linalg.LinAlgError
        If the operator is found to be singular to working precision.

    Examples
    --------
    >>> import numpy as np
    >>> flip = Operator([np.array([[0.0, 1.0], [1.0, 0.0]]).reshape(1, 2, 2, 1)] * 8)
    >>> A, b = 2 * Operator.identity((2,) * 8) + flip, TensorTrain.random((2,) * 8, rank=3, rng=0)
    >>> np.allclose((A @ solve(A, b)).to_dense(), b.to_dense())
    True
    """
    b = as_train(b)
    operator = _checked_operator(A, b)
    check_sizes("the output of A, which must be square,", operator.output_shape, "its input", b.shape)
    guess = _checked_start(start, b)
    layout = common_layout([operator, b] if guess is None else [operator, b, guess])
    keywords = {"rng": rng, "progress": progress, "return_report": return_report}
    return with_layout(_solved(b, operator, guess, rtol=rtol, max_rank=max_rank, **keywords), layout)


def _checked_start(start: Any, b: TensorTrain) -> TensorTrain | None:
    """Return the guess that `start` holds, if any, or raise if it does not fit `b`."""
    if isinstance(start, Report):
        pivots: Any = start.pivots
        check_sizes("start", pivots.shape, "b", b.shape)
        return trusted(pivots.restart["cores"]) if pivots.restart else None
    if start is None:
        return None
    try:
        guess = as_train(start)
    except TypeError as error:
        raise TypeError(f"start must be a train or the Report of an earlier solve: {error}") from None
    check_compatible(b.cores, "b", guess.cores, "start")
    return guess


@shares_memory
def _solved(b: TensorTrain, operator: Operator, guess: TensorTrain | None, **keywords: Any) -> Any:
    """Return the delivered solution. The sweeps run in double precision wherever the device has it."""
    chain, (mantissa, exponent) = operator._chain, operator._factor
    if mantissa == 0:
        raise np.linalg.LinAlgError("the operator is singular: it is zero")
    with scope(b):
        xp, first = namespace(b.cores[0]), b.cores[0]
        request = linear_request(first, b.ndim, **keywords)
        is_real = not (is_complex(first) or is_complex(chain.cores[0]))
        working = ones((1,), first, xp.float64) if supports(xp, device(first), "float64") else first
        like = ones((1,), first, dtype_like(working, complex=not is_real))
        result = ones((1,), first, dtype_like(first, complex=not is_real or isinstance(mantissa, complex)))

        # The operator's factor stays outside, since multiplying it in would round the cores.
        matrix = OperatorCores(_on_host(chain.cores), chain.exponent + exponent).full
        start = None if guess is None else algebra.multiplied(_on_host(guess.cores), mantissa, 0)
        if start is not None and is_real and is_complex(start[0]):
            start = algebra.real_part(start)
        # The cast at the end rounds each core once.
        cast = 0.0 if epsilon(result) == epsilon(like) else epsilon(result) * math.sqrt(b.ndim) / 2
        inner = request._replace(rtol=request.rtol and max(request.rtol - cast, cast))
        with request.log, np.errstate(all="ignore"):
            outcome = solve_system(matrix, ScaledCores(_on_host(b.cores)), start, like, inner)
        train = _divided(outcome.train, mantissa, result)
        restart = {"cores": list(map(download, train.merged()))} if request.log.is_recording else None
        outcome = outcome._replace(
            train=train, error=outcome.error + cast, pivots=Pivots((), b.shape, restart)
        )
        return deliver(outcome, request, trusted, ON_ROUND_OFF)


def _on_host(cores: Cores) -> list[Array]:
    """Return the cores in NumPy and in double precision, all real or all complex."""
    arrays = list(map(download, cores))
    dtype = np.result_type(np.float64, *{array.dtype for array in arrays})
    return [array.astype(dtype, copy=False) for array in arrays]


def _divided(train: ScaledCores, divisor: complex, like: Array) -> ScaledCores:
    """Return the train over `divisor`, in the type of `like`."""
    xp, (cores, shift) = namespace(like), in_range(train.cores, like)
    *others, last = (xp.astype(core, like.dtype, copy=False) for core in cores)
    return ScaledCores([*others, last / divisor], train.exponent + shift)
