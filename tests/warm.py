"""Stress cases of a warm start: a report from before a sudden change, and the call after it."""

import math
from functools import partial

import rsi
from tests import structured, trains

CHANGES = ["needle", "bump", "front", "rank", "unrelated", "drift"]


def field(rng, bits):
    """Some waves, or a random train, with entries of size 1."""
    if rng.random() < 0.5:
        waves = [
            (rng.normal(), 2 ** rng.uniform(1, 12), rng.uniform(0, 6)) for _ in range(rng.integers(1, 5))
        ]
        train = structured.wave_train(waves, bits)
    else:
        train = trains.decaying((2,) * bits, rng.integers(3, 13), power=rng.choice([1, 2, 3]), rng=rng)
    return train * (2 ** (bits / 2) / train.norm())


def peak(rng, bits, width):
    """A hump on 2**width points of a random place."""
    place = rng.integers(0, 2, bits - width)
    if not width:
        return trains.sparse([place], [1.0], (2,) * bits)
    return trains.placed(structured.wave_train([(1.0, math.pi, 0.0)], width), place)


def changed(rng, change, train, rtol):
    """The train before the change, and after it."""
    bits, size = len(train.shape), train.norm()
    if change in ("needle", "bump"):  # of a size from just above rtol up
        new = peak(rng, bits, 0 if change == "needle" else int(rng.integers(2, bits - 6)))
        return train, train + new * (size * min(rtol * 10 ** rng.uniform(0.7, 4), 0.3) / new.norm())
    if change == "front":
        return tuple(train + structured.mask_of(lambda x, at=at: x > at, bits) for at in rng.random(2))
    other = field(rng, bits)
    return train, {"rank": train + other, "unrelated": other, "drift": train + 1e-3 * other}[change]


def warm_starts(rng, options, change=None):
    """A product of two or three trains, or the same as a map, one of whose inputs changes."""
    bits, change = int(rng.integers(22, 41)), change or rng.choice(CHANGES)
    before, after = changed(rng, change, field(rng, bits), options["rtol"])
    waves = [structured.wave_train([(1, frequency, 1)], bits) for frequency in (9, 700)]
    others = [[field(rng, bits)], waves, [] if max(after.ranks) <= 12 else waves[:1]][
        rng.choice([0, 0, 1, 2])
    ]
    call = rsi.hadamard if rng.random() < 0.6 else partial(rsi.elementwise, lambda *values: math.prod(values))
    # Naming a selector rules out the exact route, which would leave nothing to start from.
    call, report = partial(call, pivot="qr"), None
    for step in range(rng.integers(1, 4)):
        report = call(
            before, *others or [before], rtol=options["rtol"], rng=step, start=report, return_report=True
        )[1]
    factors = after, *(others or [after])
    return partial(call, *factors, start=report), trains.kronecker(*factors)


def moved_kinks(rng, options):
    """A map with dozens of kinks or jumps, which have all moved since the last call, or were not there."""
    call, exact = structured.kinks(rng, options)
    (func, train), report = call.args, None
    before = train + 10 ** rng.uniform(-8, -1) if rng.random() < 0.7 else train * 0.1
    for step in range(rng.integers(1, 3)):
        report = rsi.elementwise(
            func, before, rtol=options["rtol"], rng=step, start=report, return_report=True
        )[1]
    return partial(call, start=report), exact
