"""The points that `from_function` samples."""

from typing import Any

from rsi._typing import HostArray
from rsi.qtt._layout import Layout, Order
from rsi.qtt._points import Points, checked_box


class Grid(Points):
    def __init__(self, bits: Any, box: Any, order: Order) -> None:
        bits, edges = checked_box(bits, box)
        if order == "fused":
            raise ValueError('from_function takes the orders "serial", "interleaved" and "mirrored"')
        super().__init__(Layout.of(bits, order), edges[:, 0], edges[:, 1])

    def checked_fractions(self, given: Any, name: str = "start") -> HostArray:
        return super().checked_fractions([] if given is None else given).reshape(-1, len(self.bits))
