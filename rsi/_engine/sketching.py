"""The backward pass that sketches every tail."""

import math
from typing import Any

import numpy as np

from rsi._base.arrays import namespace
from rsi._base.checks import itemsize
from rsi._base.limits import check_bytes
from rsi._base.scaling import equalised
from rsi._steps import Bundle, Frames, steps_for
from rsi._train import trusted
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
    """Return the frame `H` of each inner bond, the last first, with a row per column of the sketch.

    The first `open_sites - 1` sites of each tail are left unsketched, which multiplies those rows.
    `mirror` is `trains` read from the other end.

    Left alone, the sizes of a sketch's columns drift apart exponentially, and all but one are lost. So they
    are evened out input by input, if the source is `scale_free`: a product is, and a map is not.
    """
    if len(trains.shape) == 1:
        return []
    open_sites = min(open_sites, len(trains.shape) + 1)
    if open_sites > 2:
        opened = max(math.prod(trains.shape[site : site + open_sites]) for site in range(len(trains.shape)))
        # Each level, its products and their copies are held at once, which makes up to 16 such arrays.
        size = 16 * opened * max(columns, int(trains.ranks.max())) * itemsize(trains.like)
        check_bytes(f"open_sites={open_sites}", size, "lower it")
    draws = sketch.draw([trusted(train.cores) for train in trains.trains], columns, rng)
    # levels[i] is the tail at this bond with its first i sites left open.
    levels, tails = [mirror.origin()] * max(open_sites, 2), []
    whole: Frames | None = levels[0]
    for site, size in enumerate(mirror.shape[:-1]):
        levels[1:] = [mirror.extend(tail, site) for tail in levels[:-1]]
        levels[0] = _reduced(sketch, draws[len(mirror.shape) - 1 - site], levels[1], size, scale_free)
        if whole is not None:  # a tail no larger than its sketch is better left whole
            fits = math.prod(mirror.shape[: max(site + 2 - open_sites, 0)]) <= levels[0].array.shape[0]
            whole = mirror.extend(whole, site) if fits else None
        tails.append(levels[open_sites - 1] if whole is None else whole)
    return tails


def _reduced(sketch: Sketch, draw: Any, opened: Frames, size: int, scale_free: bool) -> Frames:
    """Return the tails `opened`, whose first site of this `size` is open, with that site sketched too."""
    xp, steps = namespace(opened.array), steps_for(opened.array)
    if type(sketch) in (Gaussian, Pivoted):  # they take each bond index alone, and so all trains at once
        return steps.gaussian_tails(opened, draw, scale_free)
    blocks = (xp.reshape(part, (-1, size, part.shape[1])) for part, _ in opened.parts())
    tails = [sketch.apply(draw, xp.permute_dims(block, (2, 1, 0))) for block in blocks]
    array = xp.concat([equalised(tail) if scale_free else tail for tail in tails]).T
    return opened._replace(array=steps.contiguous(array))
