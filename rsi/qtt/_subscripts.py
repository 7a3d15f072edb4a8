"""A user's subscripts for `einsum`, checked against the axes of a grid."""

from collections.abc import Sequence
from string import ascii_letters
from typing import Any

from rsi.qtt._geometry import Geometry


def parsed(subscripts: Any, count: int) -> list[str]:
    """Return the terms of a user's subscripts for `count` trains, and the output last."""
    if not isinstance(subscripts, str):
        raise TypeError(f'the subscripts come first, as in "ij,jk->ik"; got {type(subscripts).__name__}')
    inputs, arrow, output = subscripts.replace(" ", "").partition("->")
    terms, letters = inputs.split(","), inputs.replace(",", "")
    if "..." in subscripts:
        raise ValueError(f"the subscripts {subscripts!r} hold an ellipsis; give each axis a letter")
    if wrong := [each for each in letters + output if each not in ascii_letters]:
        raise ValueError(f"the subscripts {subscripts!r} hold {wrong[0]!r}; use letters, commas and one ->")
    if len(terms) != count:
        raise ValueError(f"the subscripts {subscripts!r} name {len(terms)} trains, but the call has {count}")
    if count > 2:
        raise ValueError(f"einsum takes one or two trains; contract these {count} in pairs")
    if not all(terms):
        raise ValueError(f"the subscripts {subscripts!r} have an empty term; give each train its letters")
    for letter in output:
        if letter not in letters:
            raise ValueError(f"the output of {subscripts!r} has the letter {letter!r}, which is in no input")
        if output.count(letter) > 1:
            raise ValueError(f"the output of {subscripts!r} has the letter {letter!r} more than once")
    return [
        *terms,
        output if arrow else "".join(sorted(each for each in letters if letters.count(each) == 1)),
    ]


def check_axes(grid: Geometry, terms: Sequence[str]) -> None:
    """Refuse a term with too many letters, and a letter that stands for axes of different kinds."""
    first_axes: dict[str, int] = {}
    for term in terms:
        if len(term) > len(grid.bits):
            raise ValueError(
                f"the term {term!r} has {len(term)} letters, but the grid has {len(grid.bits)} axes"
            )
        for axis, letter in enumerate(term):
            other = first_axes.setdefault(letter, axis)
            if grid.bits[axis] != grid.bits[other]:
                cause = f"which have {grid.bits[other]} and {grid.bits[axis]} bits"
            elif (axis in grid._spectral) != (other in grid._spectral):
                cause = "of which only one has wave numbers"
            else:
                continue
            raise ValueError(
                f"the letter {letter!r} stands for the axes {other} and {axis}, {cause}. The p-th letter "
                "of each term, the output included, is the grid's p-th axis. For a vector v of another axis, "
                'write einsum("ij,ij->i", a, grid.broadcast(v, axis=1)); grid.integrate sums over any axis'
            )
