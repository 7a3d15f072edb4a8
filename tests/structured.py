"""Tensors whose parts no sample touches: sectors of a sum, bands, symmetric states, wells and kinks.

Each family takes a generator and the options, and gives a call with its exact result. `tests.stress` runs
them.
"""

import math
from functools import partial

import numpy as np

import rsi
from rsi import TensorTrain
from tests import trains


def sum_of(terms):
    """The rank-2 train of Σ terms[site][value]."""
    cores = [np.moveaxis([[1 + 0 * each, each], [0 * each, 1 + 0 * each]], 2, 1) * 1.0 for each in terms]
    return TensorTrain([cores[0][:1], *cores[1:-1], cores[-1][:, :, 1:]])


def map_of_sums(func, terms, low=-np.inf, high=np.inf):
    """The train of func(s), for s = Σ terms[site][value]: an integer, or a row of them.

    A bond's states are the partial sums that can still end between `low` and `high`, outside which func is
    taken as zero. They are compressed from the last site on, each weighted by its number of heads.
    """
    terms = [np.reshape(each, (len(each), -1)) for each in terms]
    states, counts, moves = np.zeros((1, terms[0].shape[1]), int), [np.ones(1)], []
    for site, term in enumerate(terms):
        least, most = (sum(end(each, axis=0) for each in terms[site + 1 :]) for end in (np.min, np.max))
        sums = (states[:, None] + term).reshape(-1, term.shape[1])
        is_live = ((sums + most >= low) & (sums + least <= high)).all(axis=1)
        states, places = np.unique(sums[is_live], axis=0, return_inverse=True)
        moves.append(np.full(len(sums), -1))
        moves[-1][is_live] = places.ravel()
        counts.append(np.bincount(places.ravel(), counts[-1].repeat(len(term))[is_live]))
    rest, cores = func(*states.T * 1.0)[:, None] * 1.0, []
    for term, move, count in zip(terms[::-1], moves[::-1], counts[-2::-1], strict=True):
        block = np.vstack([rest, 0 * rest[0]])[move].reshape(len(count), -1)
        _, values, rows = np.linalg.svd(block * np.sqrt(count)[:, None], full_matrices=False)
        rows = rows[: max(1, np.count_nonzero(values > 1e-14 * values[0]))]
        cores.insert(0, rows.reshape(len(rows), len(term), -1))
        rest = block @ rows.T
    return TensorTrain([cores[0] * rest.item(), *cores[1:]])


def sums(rng, options):
    """A sector, a window or a step of a sum of digits, often far out in its distribution."""
    size = rng.choice([2, 2, 3, 4, 10])
    sites = rng.integers(*{2: (24, 110), 3: (15, 50), 4: (12, 36), 10: (7, 13)}[size])
    weights = rng.choice([1, 1, 2] if rng.random() < 0.2 else [1], sites)
    terms = [weight * np.arange(size) for weight in weights]
    level, width = round(rng.uniform(0.15, 0.85) * weights.sum() * (size - 1)), rng.uniform(0.5, 2)
    func = [
        lambda v: 1.0 * (abs(v - level) < 0.5),
        lambda v: np.exp(-(((v - level) / width) ** 2)),
        lambda v: 1.0 * (v > level + 0.5),
    ][rng.integers(3)]
    train = sum_of(terms)
    train = train if rng.random() < 0.6 else trains.svd_rounded(train, rtol=1e-14)
    return partial(rsi.elementwise, func, train), map_of_sums(func, terms)


def index_terms(grid, combinations):
    """Per site and value, what it adds to each integer combination of the axes' indices."""
    terms = []
    for site in grid._layout.sites:
        places = [np.transpose(combinations)[axis] << grid.bits[axis] - 1 - level for axis, level in site]
        terms.append(np.indices((2,) * len(site)).reshape(len(site), -1).T @ np.array(places))
    return terms


def profile(width, is_sharp):
    """A mask or a Gaussian of the distances, and how far it reaches."""
    if is_sharp:
        return lambda *gaps: 1.0 * (sum(gap**2 for gap in gaps) < width**2), width
    return lambda *gaps: np.exp(-sum(gap**2 for gap in gaps) / width**2), 6 * width


def bands(rng, options):
    """A narrow band in a square or a ridge in a cube, on the diagonal or off it, as a map or a function."""
    order = rng.choice(["interleaved", "interleaved", "fused", "serial", "mirrored"])
    is_local = order in ("interleaved", "fused")  # in the other orders, the rank is the inverse of the width
    axes = 3 if is_local and rng.random() < 0.35 else 2
    bits = rng.integers(11, 21) if is_local and axes == 2 else rng.integers(8, 13) if is_local else 11
    grid, count = rsi.qtt.Grid((bits,) * axes, order=str(order)), 2**bits
    width = 2 ** rng.uniform(0, 7 if axes == 2 else 3) if is_local else count / rng.uniform(10, 30)
    func, reach = profile(width, is_sharp=is_local and rng.random() < 0.4)

    combinations = np.eye(axes - 1, axes, dtype=int) - np.eye(axes - 1, axes, 1, dtype=int)
    combinations[0, 1] *= rng.choice([1, 1, 1, -1, 2])
    offsets = combinations.sum(axis=1) * count // 2
    if rng.random() < 0.4:
        offsets = offsets + rng.integers(-count // 4, count // 4, axes - 1)

    def of_indices(*sums):
        return func(*(each - offset for each, offset in zip(sums, offsets, strict=True)))

    def of_points(*points):
        return of_indices(*np.tensordot(combinations, points, 1) * count)

    exact = map_of_sums(of_indices, index_terms(grid, combinations), offsets - reach, offsets + reach)
    if rng.random() < 0.3:
        on_it = np.linalg.lstsq(combinations, offsets - combinations.sum(axis=1) * count / 2)[0] / count + 0.5
        return partial(grid.from_function, of_points, start=[on_it]), exact
    if rng.random() < 0.3:
        return partial(rsi.elementwise, of_points, *map(grid.coordinate, range(axes))), exact
    inputs = [sum(int(c) * grid.coordinate(axis) for axis, c in enumerate(row) if c) for row in combinations]
    return partial(rsi.elementwise, lambda *v: of_indices(*(count * each for each in v)), *inputs), exact


def alike(sites, vector):
    return TensorTrain([np.reshape(vector, (1, -1, 1)) * 1.0] * sites)


def symmetric_states(rng, options):
    """A product of sums of unlike states: sectors of the particle number, product states and random ones."""
    sites = int(2 ** rng.uniform(5.5, 8.2))

    def sector():
        return trains.fixed_magnetisation(sites, rng.integers(1, 8), None if rng.random() < 0.7 else rng)

    def spread():
        if rng.random() < 0.5:
            return TensorTrain.random((2,) * sites, rng.integers(1, 4), rng=rng).normalized()
        return alike(sites, [0.5**0.5, rng.choice([-1, 1]) * 0.5**0.5])

    def peaked():
        return sector() if rng.random() < 0.6 else alike(sites, np.eye(2)[rng.integers(2)])

    factors = [sector() if rng.random() < 0.7 else sector() + peaked(), spread() + peaked()]
    if rng.random() < 0.2:
        factors.append(alike(sites, [1, rng.uniform(0.5, 2)]))
    factors = [factors[each] for each in rng.permutation(len(factors))]
    return partial(rsi.hadamard, *factors), trains.kronecker(*factors)


def rugged(rng, options):
    """exp(−βE) for a random train E, so cold that some dozens or hundreds of wells count."""
    options["rtol"] = 10 ** rng.uniform(-7, -3)
    energy = TensorTrain.random((2,) * rng.integers(18, 23), rng.integers(2, 7), rng=rng)
    values = trains.dense(energy)
    lowest = np.sort(np.partition(values.ravel(), 300)[:300])
    beta = -math.log(options["rtol"]) / (lowest[rng.integers(10, 300)] - lowest[0])

    def func(e):
        return np.exp(-beta * (e - lowest[0]))

    return partial(rsi.elementwise, func, energy), func(values)


def wave_train(waves, bits):
    """Σ height · sin(frequency · x + phase) on [0, 1), exactly."""
    terms = []
    for height, frequency, phase in waves:
        angles = frequency * 0.5 ** np.arange(1, bits + 1)
        turns = np.array([[np.cos(angles), np.sin(angles)], [-np.sin(angles), np.cos(angles)]])
        cores = [np.stack([np.eye(2), turn], axis=1) for turn in turns.transpose(2, 0, 1)]
        first = np.tensordot([[height * np.cos(phase), height * np.sin(phase)]], cores[0], 1)
        terms.append(TensorTrain([first, *cores[1:-1], cores[-1][:, :, 1:]]))
    return sum(terms[1:], terms[0])


def mask_of(holds, bits):
    """The train that is 1 where `holds(x)`, which changes at most once in any of 2¹⁸ equal cells."""
    ends = np.minimum(np.arange(2**18 + 1) << bits - 18, 2**bits - 1)
    flips = np.flatnonzero(np.diff(holds(ends / 2**bits)))
    low, high = ends[flips], ends[flips + 1]
    for _ in range(bits - 18):
        middle = (low + high) // 2
        is_before = holds(middle / 2**bits) == holds(low / 2**bits)
        low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)

    # A bond's first state is "holds in the whole cell", and the others are the cells in which it changes.
    cells, cores = [0], []
    for shift in reversed(range(bits)):
        following = sorted({each >> shift for each in high.tolist() if each % 2**shift})
        cores.append(np.zeros((1 + len(cells), 2, 1 + len(following))))
        cores[-1][0, :, 0] = 1
        for row, bit in np.ndindex(len(cells), 2):
            if (child := 2 * cells[row] + bit) in following:
                cores[-1][1 + row, bit, 1 + following.index(child)] = 1
            else:
                cores[-1][1 + row, bit, 0] = holds(np.array((child << shift) / 2**bits))
        cells = following
    return TensorTrain([cores[0][1:], *cores[1:]])


def kinks(rng, options):
    """|wave|, a clipped wave or its step, with up to sixty kinks on 24 to 40 bits in either direction."""
    bits = int(rng.integers(24, 41))
    waves = [(height, rng.uniform(60 * height, 180), rng.uniform(0, 6)) for height in (0.25, 0.75)]
    train = wave_train(waves, bits)

    def above(level):
        return mask_of(lambda x: sum(h * np.sin(f * x + p) for h, f, p in waves) > level, bits)

    def excess(level):
        return trains.kronecker(above(level), train - level)

    func, exact = [
        lambda: (np.abs, 2 * excess(0) - train),
        lambda: (lambda v: np.minimum(v, 0.6), train - excess(0.6)),
        lambda: (lambda v: np.maximum(v, -0.3), excess(-0.3) - 0.3),
        lambda: (lambda v: v > 0.4321, above(0.4321)),
    ][rng.integers(4)]()
    if rng.random() < 0.3:
        train, exact = (TensorTrain([core.T for core in each.cores[::-1]]) for each in (train, exact))
    return partial(rsi.elementwise, func, train), exact


def faint(rng, options):
    """A sharp map of the families above, added to its own first input at 10 to 100,000 times `rtol`.

    The sweeps then settle at once, and only the searches can tell that the map is not smooth.
    """
    family, call = [sums, bands, kinks][rng.integers(3)], None
    while call is None or call.func is not rsi.elementwise:
        call, exact = family(rng, options)
    func, *inputs = call.args
    size = min(options["rtol"] * 10 ** rng.uniform(1, 5), 0.1) * inputs[0].norm() / (exact.norm() or 1)
    return partial(rsi.elementwise, lambda *v: v[0] + size * func(*v), *inputs), inputs[0] + size * exact
