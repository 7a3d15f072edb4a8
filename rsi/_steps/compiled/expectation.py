"""The overlap of a train with an operator times a train."""

from typing import Any

from rsi._steps import generic
from rsi._steps.compiled.bundle import Bundle
from rsi._steps.compiled.frames import normalised
from rsi._steps.compiled.kernel import Integers, Layout, Matrix, kernel
from rsi._steps.compiled.linear import WORK, stored
from rsi._steps.compiled.terms import (
    PRODUCTS,
    Table,
    block_of,
    in_basis,
    table_of,
    work_of,
)
from rsi._steps.fallback import Declined, step


@step
def overlap(terms: Any, other: generic.Bundle) -> complex:
    if not isinstance(other, Bundle):
        raise Declined
    (frame, exponents, _), site = terms.origin(), 0
    while site < len(terms.shape):
        frame, site = _overlap(table_of(terms)[0], other.layout, frame, exponents, site)
    return complex(frame[0, 0])


@kernel
def _overlap(table: Table, other: Layout, frame: Matrix, exponents: Integers, site: int) -> Any:
    """Return the frame of `overlap` after some more sites, and the next site."""
    work = 0
    while site < other.shape[1] and work <= WORK:
        frame = in_basis(stored(other[0, site], frame), block_of(table, frame, site))
        normalised(frame, exponents, table[PRODUCTS], site)
        work, site = work + work_of(table, site, len(frame)), site + 1
    return frame, site
