"""Which bit of which dimension each site holds."""

from collections.abc import Iterable
from typing import Any, Literal, TypeAlias

from rsi._base.checks import checked_count
from rsi._train import TensorTrain
from rsi.backends._registry import is_array
from rsi.interop import as_train

Order: TypeAlias = Literal["serial", "interleaved"]


def site_layout(bits: Iterable[int], order: Order) -> list[tuple[int, int]]:
    """Per site, its dimension and its level, where level 0 is the most significant bit."""
    if not isinstance(order, str) or order not in ("serial", "interleaved"):
        raise ValueError(f'order must be "serial" or "interleaved"; got {order!r}')
    sites = [(dimension, level) for dimension, count in enumerate(bits) for level in range(count)]
    return sites if order == "serial" else sorted(sites, key=lambda site: site[1])


def checked_bits(bits: Any, dimensions: int = 1, least: int = 1) -> tuple[int, ...]:
    """One count per dimension. A single count stands for all of `dimensions`."""
    counts = tuple(bits) if isinstance(bits, Iterable) else (bits,) * dimensions
    if not counts:
        raise ValueError("bits is empty; give one count, or one per dimension")
    return tuple(checked_count("bits", count, least) for count in counts)


def as_quantics(value: Any, name: str = "the train") -> TensorTrain:
    if is_array(value):
        raise TypeError(f"{name} is a dense array; compress it first with rsi.qtt.from_array")
    train = as_train(value)
    for site, size in enumerate(train.shape):
        if size != 2:
            raise ValueError(
                f"site {site} of {name} has size {size}, but every site of a quantics train has size 2; "
                "make one with rsi.qtt.from_function or from_array"
            )
    return train
