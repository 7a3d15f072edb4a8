"""A function on a grid as a black box, with probes for narrow features that sweeps and samples pass over."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rsi._base.lazy import cached_property
from rsi._base.limits import check_bytes
from rsi._error.values import SampleSet
from rsi._sources.black_box import SEARCH_SHARE, BlackBox
from rsi._sources.source import MOST_THOROUGH, Survey
from rsi._steps import Bundle, Cover, balanced_bundle
from rsi._typing import HostArray
from rsi.qtt._edges import edges
from rsi.qtt._points import Points

SCAN_BITS = 14  # a scan's 16,384 points cost about as many calls as one sweep at rank 15
BAND_LEVELS = 512  # find a hundredth of a band that the scan passes over, for a sixteenth of its calls


class Probes(NamedTuple):
    """Points that form a quadrature rule for a part of the box."""

    digits: HostArray  # (points, bits in all)
    volumes: HostArray  # (points,): the fraction of the box that each stands for


class Probed(BlackBox):
    """A black box whose result must also be right on a scan of the box, around `start`, and at edges.

    `func` maps indices `(points, sites)` to values. `start` holds fractions of the box, `(points, axes)`.
    """

    def __init__(
        self, func: Callable[[HostArray], HostArray], grid: Points, start: HostArray, budget: int | None
    ) -> None:
        super().__init__(func, grid.layout.shape, budget)
        probes = len(start) * max(grid.bits) * _points_per_shell(grid)
        check_bytes("the search around start", 8 * probes * len(self.shape), "name fewer points")
        self._grid, self._start = grid, start
        self.least_levels = BAND_LEVELS if len(grid.bits) > 1 else 0

    @cached_property
    def arguments(self) -> Bundle:
        """The coordinates."""
        axes = range(len(self._grid.bits))
        return balanced_bundle([self._grid.coordinate(axis).cores for axis in axes], axes)

    def sweep_cover(self, forward: bool, thoroughness: int, rng: np.random.Generator) -> Cover | None:
        """Return tails at the corners of each cell. On one axis the `fresh` indices hold them.

        Two axes have few enough corners that the usual cover does, whose entries the oracle remembers.
        """
        axes, can_afford = len(self._grid.bits), self.extra_columns == BlackBox.extra_columns
        return (
            self.cover(forward, MOST_THOROUGH // 2 if axes > 2 else 1, rng)
            if axes > 1 and can_afford
            else None
        )

    def survey(self, rng: np.random.Generator) -> Survey:
        """Return peaks and edges to start from, with the probes as checkpoints."""
        grid, layout = self._grid, self._grid.layout
        scan_bits = int(math.log2(min(2**SCAN_BITS, SEARCH_SHARE / 2 * self.oracle.budget + 2)))
        rules = [_scan(grid, scan_bits, rng), *(_shells(grid, centre, rng) for centre in self._start)]
        if 0 < len(grid.signed) < len(grid.bits):
            rules.append(_scan_of_long_waves(grid, scan_bits, rng))

        named = grid.digits(self._start)
        found = layout.indices(named)  # stands if the budget ends the block below early
        probes: list[SampleSet] = []
        with self.oracle.spending(SEARCH_SHARE):
            for rule in rules:
                indices = layout.indices(rule.digits)
                self.oracle(indices)
                probes.append(SampleSet(indices, np.log2(rule.volumes) + len(grid.shape)))
            peak = self.largest(probes[0].indices, self.values(probes[0].indices))[:1]
            centres = np.concatenate([named, layout.digits(peak)])
            found = layout.indices(
                edges(lambda digits: self.oracle(layout.indices(digits)), grid, centres, rng)
            )
            self.oracle(found)
            probes.append(SampleSet(found))
        survey = super().survey(rng)
        peaks = np.concatenate([survey.peaks, rng.permutation(found)[: self.extra_columns // 2]])
        # The scan leaves no gap wider than its cells, so the survey is as complete as it can be.
        self.checkpoints, self._coverage = probes, "fair"
        return survey._replace(peaks=peaks)


def _scan(grid: Points, bits: int, rng: np.random.Generator) -> Probes:
    """Return a random point in each of `2**bits` cells. Evenly spaced ones could alias with a wave."""
    coarse = np.argsort(grid.levels, kind="stable")[:bits]
    return _stratified(len(grid.shape), coarse, rng)


def _scan_of_long_waves(grid: Points, bits: int, rng: np.random.Generator) -> Probes:
    """Return a scan of all positions at the wave numbers -2 to 1, for a grid with axes of both kinds.

    A spectrum is mostly zero elsewhere, so on a fine grid a scan of the whole box would see none of it.
    """
    is_wave = np.isin(grid.dimensions, list(grid.signed))
    is_free = ~is_wave | (grid.levels == 0) | (grid.levels == np.take(grid.bits, grid.dimensions) - 1)
    free = np.flatnonzero(is_free)
    coarse = free[np.argsort(np.where(is_wave, 0, grid.levels)[free], kind="stable")[:bits]]
    digits, volumes = _stratified(len(grid.shape), coarse, rng)
    for axis in grid.signed:  # the other bits of a small integer repeat its sign bit
        own = grid.dimensions == axis
        digits[:, own & ~is_free] = digits[:, own & (grid.levels == 0)]
    return Probes(digits, volumes * 0.5 ** np.count_nonzero(~is_free))


def _stratified(count: int, columns: HostArray, rng: np.random.Generator) -> Probes:
    """Return rows of `count` digits, which take every combination in `columns` and are random elsewhere."""
    cells = np.arange(2 ** len(columns))
    digits = rng.integers(0, 2, (len(cells), count), np.int8)
    digits[:, columns] = (cells[:, None] >> np.arange(len(columns))) & 1
    return Probes(digits, np.full(len(cells), 1 / len(cells)))


def _shells(grid: Points, centre: HostArray, rng: np.random.Generator) -> Probes:
    """Return random points around `centre`, in shells whose radii halve from the box down to the spacing.

    Close points can differ in all their bits, so the centre alone does not lead to the whole of a peak.
    """
    dimensions, count = len(grid.bits), _points_per_shell(grid)
    radii = np.repeat(0.5 ** np.arange(1, max(grid.bits) + 1), count)[:, None]
    offsets = rng.uniform(-1, 1, (len(radii), dimensions))
    offsets *= rng.uniform(0.5, 1, radii.shape) / np.abs(offsets).max(axis=1, keepdims=True)
    widths = np.maximum(2 * radii, 0.5 ** np.array(grid.bits))
    return Probes(grid.digits(centre + radii * offsets), widths.prod(axis=1) * (1 - 0.5**dimensions) / count)


def _points_per_shell(grid: Points) -> int:
    """Return eight for each orthant around the centre, counting at most four axes."""
    return 8 * 2 ** min(len(grid.bits), 4)
