"""NumPy's `einsum` on the axes of a grid.

Each site gets a key, by which it meets its partners in the other terms. A train alone loses its repeated and
its summed letters exactly. Of two trains, one is then read as an operator on the other, which is a
projection. Sites are swapped only where the orders of the terms disagree.
"""

import math
from collections import Counter
from collections.abc import Hashable, Sequence
from itertools import product
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from rsi._base.arrays import absorb_left, is_complex, mirrored, namespace, ones, reshaped, upload
from rsi._base.checks import check_together, itemsize
from rsi._base.limits import check_bytes
from rsi._base.scaling import ScaledCores, ldexp, rescaled
from rsi._calls.projecting import deliver_rounded, linear_request
from rsi._linear import OperatorCores, Rounded, Terms, compress
from rsi._report import Request
from rsi._steps import balanced, in_range
from rsi._train import TensorTrain, scope, with_layout
from rsi._train.algebra import in_one_type, inner
from rsi._train.chaining import HEADROOM, chained, rounded_last
from rsi._train.reshaping import regrouped
from rsi._train.sharing import shares_memory
from rsi._train.transposing import permuted, swap_count
from rsi._typing import Array, HostArray
from rsi.qtt._geometry import Geometry
from rsi.qtt._layout import Layout
from rsi.qtt._subscripts import check_axes, parsed

STEP_SHARE = 0.3  # of rtol, for the projection and for the swaps, where a last rounding follows them

Keys: TypeAlias = list[Hashable]


class Site(NamedTuple):
    key: Hashable  # a letter and a level, or in fused order the number of the site
    letters: str  # one for each of its bits


class Term(NamedTuple):
    """A train, with the meaning of each of its sites."""

    sites: list[Site]
    train: ScaledCores

    @property
    def keys(self) -> Keys:
        return [site.key for site in self.sites]

    def mirror(self) -> "Term":
        return Term(self.sites[::-1], self.train._replace(cores=mirrored(self.train.cores)))

    def ordered(self, order: Sequence[int]) -> "Term":
        """Return the term with its sites in this order. A sum may cancel, so only round-off is dropped."""
        return Term([self.sites[site] for site in order], permuted(self.train, order).train)


def contract(
    grid: Geometry, subscripts: Any, values: Sequence[Any], rtol: float | None, max_rank: int | None
) -> Any:
    """Return the result of `Grid.einsum` for a user's arguments."""
    *terms, output = parsed(subscripts, len(values))
    check_axes(grid, [*terms, output])
    trains, sites = [], []
    for term, value in zip(terms, values, strict=True):
        layout, axes = _layout_of(grid, term), ", ".join(map(str, range(len(term))))
        home = "the grid" if len(term) == len(grid.bits) else f"along({axes})"
        trains.append(layout.checked(value, f"the train of {term!r}", home))
        sites.append(_sites_of(layout, term, grid.order == "fused"))
    check_together(trains[0].cores[0], "the first train", trains[-1].cores[0], "the second train")
    if not output:
        return _contracted(trains, sites, [], rtol, max_rank)
    layout = _layout_of(grid, output)
    wanted = _sites_of(layout, output, grid.order == "fused")
    return with_layout(_contracted(trains, sites, wanted, rtol, max_rank), layout.sites)


def _layout_of(grid: Geometry, term: str) -> Layout:
    return (grid if len(term) == len(grid.bits) else grid.along(*range(len(term))))._layout


def _sites_of(layout: Layout, term: str, is_fused: bool) -> list[Site]:
    """Return the sites of a term. A fused site holds the same scale in all terms, and any other one bit."""
    if is_fused:
        return [Site(key, "".join(term[axis] for axis, _ in bits)) for key, bits in enumerate(layout.sites)]
    return [Site((term[axis], level), term[axis]) for axis, level in layout.chain]


@shares_memory
def _contracted(
    trains: list[TensorTrain],
    sites: list[list[Site]],
    wanted: list[Site],
    rtol: float | None,
    max_rank: int | None,
) -> Any:
    """Return the train with the `wanted` sites, or a number if there are none."""
    with scope(trains[0]):
        terms, all_cores = [], in_one_type(*(train.cores for train in trains))
        request = linear_request(all_cores[0][0], rtol=rtol, max_rank=max_rank)
        for number, cores in enumerate(all_cores):
            others = [site for each in (*sites[:number], *sites[number + 1 :], wanted) for site in each]
            needed = {letter for site in others for letter in site.letters}
            terms.append(_simplified(Term(sites[number], in_range(cores, cores[0])), needed))
        terms.sort(key=lambda term: max(term.train.ranks, default=1))
        if not wanted:
            return _total(*terms)
        if len(terms) == 1:
            return deliver_rounded(_arranged(terms[0], Rounded(terms[0].train), wanted, request), request)
        return deliver_rounded(_paired(terms[0], terms[1], wanted, request), request)


def _simplified(term: Term, needed: set[str]) -> Term:
    """Return the term on its diagonals, and summed over the letters that are not `needed`."""
    while True:
        counts, sites = Counter(term.keys), []
        for key, letters in term.sites:
            kept = (letter for letter in dict.fromkeys(letters) if letter in needed or counts[key] > 1)
            sites.append(Site(key, "".join(kept)))
        term = _relettered(term, sites)
        if len(counts) == len(sites):
            return term
        # A diagonal halves the tensor, so taking each before the next swaps keeps their ranks low.
        term = _nearest_pair_joined(term)


def _nearest_pair_joined(term: Term) -> Term:
    """Return the term with the nearest two sites of one key made into one site."""
    keys = term.keys
    pairs = [(keys.index(key), site) for site, key in enumerate(keys) if keys.index(key) < site]
    first, second = min(pairs, key=lambda pair: pair[1] - pair[0])
    order = [site for site in range(len(keys)) if site != second]
    sites, train = term.ordered([*order[: first + 1], second, *order[first + 1 :]])
    sites[first : first + 2] = [Site(keys[first], 2 * sites[first].letters)]
    return Term(sites, regrouped(train, _shape(sites)).train)


def _relettered(term: Term, sites: list[Site]) -> Term:
    """Return the term after an `einsum` within each site. Those that are left with no letter go."""
    cores = [
        core if new == old else upload(_indicator(new.letters, old.letters), core, core.dtype) @ core
        for core, old, new in zip(term.train.cores, term.sites, sites, strict=True)
    ]
    return _squeezed(sites, term.train._replace(cores=cores))


def _squeezed(sites: list[Site], train: ScaledCores) -> Term:
    """Return the term without its sites of no letter. A number keeps one of them."""
    kept = [site for site in sites if site.letters] or [Site(None, "")]
    return Term(kept, regrouped(train, _shape(kept)).train)


def _total(first: Term, second: Term | None = None) -> Array:
    """Return the number that is left when all letters are summed. Two terms have the same ones."""
    (cores, exponent), xp = first.train, namespace(first.train.cores[0])
    if second is None:
        return ldexp(cores[0], exponent)[0, 0, 0]
    first = _relettered(first.ordered([first.keys.index(key) for key in second.keys]), second.sites)
    bra = [xp.conj(core) if is_complex(core) else core for core in first.train.merged()]
    return inner(bra, second.train.merged())


def _paired(first: Term, second: Term, wanted: list[Site], request: Request) -> Rounded:
    """Return the contraction of two terms, read in the directions that need the fewest swaps."""
    output, shared = [site.key for site in wanted], set(first.keys) & set(second.keys)
    plans = []
    for turns in product((1, -1), repeat=2):
        left, right = first.keys[:: turns[0]], second.keys[:: turns[1]]
        # The first term has the lower rank, so it is the one whose shared sites change places.
        in_step = iter(left.index(key) for key in right if key in shared)
        order = [next(in_step) if key in shared else site for site, key in enumerate(left)]
        chain = _merged([left[site] for site in order], right, output)
        plans.append((swap_count(order) + _swaps_to(chain, output), turns, order, chain))
        count = len(shared)
        if (
            0 < count < min(len(left), len(right))
            and left[:count] == right[:count]
            and shared.isdisjoint(output)
        ):
            plans.append((_swaps_to(left[count:][::-1] + right[count:], output), turns, order, []))
    _, turns, order, chain = min(plans, key=lambda plan: plan[0])

    first, second = (
        term if turn > 0 else term.mirror() for term, turn in zip((first, second), turns, strict=True)
    )
    if not chain:
        term = _end_to_end(first, second, len(shared))
        return _arranged(term, Rounded(term.train), wanted, request)
    letters = dict(wanted)
    sites = [Site(key, letters.get(key, "")) for key in chain]
    terms = _as_product(first.ordered(order), second, sites)
    if _swaps_to(chain, output):
        rtol, max_rank = (
            request.rtol and STEP_SHARE * request.rtol,
            request.max_rank and HEADROOM * request.max_rank,
        )
        result = compress(terms, rtol, max_rank, request.rng)
        return _arranged(_squeezed(sites, result.train), result, wanted, request)
    result = compress(terms, request.rtol, request.max_rank, request.rng)
    term = _squeezed(sites, result.train)
    return result._replace(train=(term if term.sites == wanted else term.mirror()).train)


def _merged(left: Keys, right: Keys, output: Keys) -> Keys:
    """Return the keys of both chains in one, which keeps the order of each and otherwise follows `output`."""
    places = {key: place for place, key in enumerate(output)}
    shared, chain, stacks = set(left) & set(right), [], [left[::-1], right[::-1]]
    while stacks := [stack for stack in stacks if stack]:
        # A shared key waits until both chains have come to it.
        key = min(
            (stack[-1] for stack in stacks),
            key=lambda key: math.inf if key in shared else places.get(key, -1),
        )
        chain.append(key)
        for stack in stacks:
            if stack[-1] == key:
                stack.pop()
    return chain


def _swaps_to(chain: Keys, output: Keys) -> int:
    """Return the swaps that bring the keys of `output` in `chain` into that order or its reverse."""
    order = [chain.index(key) for key in output]
    return min(swap_count(order), swap_count(order[::-1]))


def _as_product(first: Term, second: Term, sites: list[Site]) -> Terms:
    """Return the first term as an operator on the second, whose result has these `sites`."""
    like, own, other = first.train.cores[0], dict(first.sites), dict(second.sites)
    letters = [(out, other.get(key, ""), own.get(key, "")) for key, out in sites]
    (cores, exponent), train = (
        regrouped(term.train, [2 ** len(each[place]) for each in letters]).train
        for term, place in ((first, 2), (second, 1))
    )
    shapes = [
        (core.shape[0], 2 ** len(out), 2 ** len(given), core.shape[2])
        for core, (out, given, _) in zip(cores, letters, strict=True)
    ]
    check_bytes(
        "the operator of einsum", sum(map(math.prod, shapes)) * itemsize(like), "round the trains first"
    )
    operator = [
        reshaped(upload(_indicator(out + given, held), like, like.dtype) @ core, *shape)
        for core, (out, given, held), shape in zip(cores, letters, shapes, strict=True)
    ]
    return Terms.of_product(OperatorCores(operator, exponent), train)


def _end_to_end(first: Term, second: Term, count: int) -> Term:
    """Return the sum over the first `count` sites of both terms, with the rest of the first turned round.

    That is the product of two matrices in mirrored order. It is exact, and adds no rank.
    """
    (left, left_shift), (right, right_shift) = (
        balanced(term.train.cores, by_norm=True) for term in (first, second)
    )
    frame = ones((1, 1), left[0])
    exponent = left_shift + right_shift + first.train.exponent + second.train.exponent
    for a, b in zip(left[:count], right[:count], strict=True):
        frame, exponent = rescaled(reshaped(a, -1, a.shape[2]).T @ absorb_left(frame, b), exponent)
    joint = reshaped(absorb_left(frame, right[count]), -1, *right[count].shape[1:])
    cores = [*mirrored(left[count:]), joint, *right[count + 1 :]]
    return Term(first.sites[count:][::-1] + second.sites[count:], ScaledCores(cores, exponent))


def _arranged(term: Term, earlier: Rounded, wanted: list[Site], request: Request) -> Rounded:
    """Return a term with the letters of the output, on the `wanted` sites. `earlier` has its error so far."""
    letters, rtol = dict(wanted), request.rtol and STEP_SHARE * request.rtol
    term = _relettered(term, [Site(key, letters[key]) for key in term.keys])
    moved = permuted(term.train, [term.keys.index(key) for key in letters], rtol, request.max_rank)
    return rounded_last(chained(earlier, moved), request.rtol, request.max_rank)


def _indicator(rows: str, columns: str) -> HostArray:
    """Return the matrix that is 1 where the bits of its row and of its column agree on each letter."""
    check_bytes("a fused site of einsum", 8 * 2 ** len(rows + columns), 'use order="interleaved"')
    letters = list(dict.fromkeys(rows + columns))
    values = np.arange(2 ** len(letters))
    places = np.zeros_like(values)
    for letter in rows + columns:
        places = 2 * places + (values >> letters.index(letter) & 1)
    matrix = np.zeros(2 ** len(rows + columns))
    matrix[places] = 1
    return matrix.reshape(2 ** len(rows), -1)


def _shape(sites: Sequence[Site]) -> list[int]:
    return [2 ** len(site.letters) for site in sites]
