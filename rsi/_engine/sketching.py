"""The backward pass that sketches every tail."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rsi._base.arrays import epsilon, kernels_of, namespace
from rsi._base.checks import itemsize
from rsi._base.limits import check_bytes
from rsi._base.scaling import equalised
from rsi._train import trusted
from rsi._train.bundle import Bundle, Frames
from rsi._typing import Array
from rsi.sketches import Gaussian, Pivoted, Sketch


def sketched_tails(
    trains: Bundle,
    mirror: Bundle,
    sketch: Sketch,
    columns: int,
    rng: np.random.Generator,
    open_sites: int = 1,
    scale_free: bool = True,
) -> list[Frames]:
    """Per bond from the last, the blocks `H`: `open_sites - 1` cores times a sketch of the sites after them.

    Left alone, a sketch's columns drift apart exponentially and all but one are lost. They are
    scaled input by input if the source is `scale_free`.
    """
    if len(trains.shape) == 1:
        return []
    open_sites = min(open_sites, len(trains.shape) + 1)
    if open_sites > 2:
        opened = max(math.prod(trains.shape[site : site + open_sites]) for site in range(len(trains.shape)))
        size = 16 * opened * max(columns, int(trains.ranks.max())) * itemsize(trains.like)
        check_bytes(f"open_sites={open_sites}", size, "lower it")
    draws = sketch.draw([trusted(train.cores) for train in trains.trains], columns, rng)
    reduced = _reducer(sketch, trains, scale_free)
    # levels[i] is the tail at this bond with its first i sites left open.
    levels, tails = [mirror.origin()] * max(open_sites, 2), []
    whole: Frames | None = levels[0]
    for site, size in enumerate(mirror.shape[:-1]):
        levels[1:] = [mirror.extend(tail, site) for tail in levels[:-1]]
        levels[0] = reduced(draws[len(mirror.shape) - 1 - site], levels[1], size)
        if whole is not None:  # a tail no larger than its sketch is better left whole
            fits = math.prod(mirror.shape[: max(site + 2 - open_sites, 0)]) <= levels[0].array.shape[0]
            whole = mirror.extend(whole, site) if fits else None
        tails.append(levels[open_sites - 1] if whole is None else whole)
    return tails


def _reducer(sketch: Sketch, trains: Bundle, scale_free: bool) -> Callable[[Any, Frames, int], Frames]:
    """From a draw and a tail with one site open, whose size is given, to the tail with none."""
    xp, kernels, cancelled = namespace(trains.like), kernels_of(trains.like), 64 * epsilon(trains.like)

    def compiled(draw: Any, opened: Frames, size: int) -> Frames:
        return Frames(kernels.mix(opened[0], opened[2], draw, scale_free, cancelled), opened[1], opened[2])

    def generic(draw: Any, opened: Frames, size: int) -> Frames:
        def applied(part: Array) -> Array:
            return sketch.apply(draw, xp.permute_dims(xp.reshape(part, (-1, size, part.shape[1])), (2, 1, 0)))

        if type(sketch) is Gaussian:  # it takes each bond index alone, and so all trains at once
            tails = [part.T for part, _ in opened._replace(array=applied(opened.array).T).parts()]
        else:
            tails = [applied(part) for part, _ in opened.parts()]
        array = xp.concat([equalised(tail) if scale_free else tail for tail in tails]).T
        return opened._replace(array=kernels.plain(array) if kernels else array)

    return compiled if kernels and type(sketch) in (Gaussian, Pivoted) else generic
