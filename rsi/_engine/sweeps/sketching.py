"""The backward pass that sketches every tail."""

import math
from typing import Any, cast

import numpy as np

from rsi._base.arrays import namespace
from rsi._base.checks import itemsize
from rsi._base.limits import check_bytes
from rsi._base.scaling import equalised
from rsi._steps import Bundle, Frames, steps_for
from rsi._train import trusted
from rsi.sketches import Gaussian, Pivoted, Sketch
from rsi.sketches._protocol import sketch_site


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
        _check_size(trains, columns, open_sites)
    draws = sketch.draw([trusted(train.cores) for train in trains.trains], columns, rng)

    draws = [draws[site] for site in range(len(trains.shape) - 1, 0, -1)]
    if type(sketch) in (Gaussian, Pivoted) and open_sites <= 2:  # they take all trains at once
        tails = steps_for(trains.like).gaussian_tails(mirror, draws, open_sites == 2, scale_free)
        widths = [draws[0].shape[1]] * len(tails)
    else:
        tails, widths = _any_tails(mirror, sketch, draws, open_sites, scale_free)

    # Near the end, the sketched sites have no more indices than the sketch has columns. All are then kept.
    whole = mirror.origin()
    for site, width in enumerate(widths):
        sketched_sites = max(site + 1 - (open_sites - 1), 0)
        if math.prod(mirror.shape[:sketched_sites]) > width:
            break
        tails[site] = whole = mirror.extend(whole, site)
    return cast(list[Frames], tails)


def _any_tails(
    mirror: Bundle, sketch: Sketch, draws: list[Any], open_sites: int, scale_free: bool
) -> tuple[list[Frames], list[int]]:
    """Return the tails of any sketch, and its number of columns, for each inner bond from the last."""
    # Each bond hands on its tails in several forms: `opened[i]` has its first i sites unsketched. A new
    # site in front turns each form into the next, and sketching that site gives the new `opened[0]`.
    opened, tails, widths = [mirror.origin()] * max(open_sites, 2), [], []
    for site, draw in enumerate(draws):
        opened[1:] = [mirror.extend(form, site) for form in opened[:-1]]
        opened[0] = _reduced(sketch, draw, opened[1], mirror.shape[site], scale_free)
        tails.append(opened[open_sites - 1])
        widths.append(opened[0].array.shape[0])
    return tails, widths


def _check_size(trains: Bundle, columns: int, open_sites: int) -> None:
    """Refuse so many `open_sites` that the tails of one bond would not fit in memory."""
    indices = max(math.prod(trains.shape[site : site + open_sites]) for site in range(len(trains.shape)))
    # Each form of the tails, its products and their copies are held at once: up to 16 such arrays.
    size = 16 * indices * max(columns, int(trains.ranks.max())) * itemsize(trains.like)
    check_bytes(f"open_sites={open_sites}", size, "lower it")


def _reduced(sketch: Sketch, draw: Any, opened: Frames, size: int, scale_free: bool) -> Frames:
    """Return the tails `opened`, whose first site of this `size` is open, with that site sketched too."""
    xp, steps = namespace(opened.array), steps_for(opened.array)
    tails = [sketch_site(sketch, draw, part, size) for part, _ in opened.parts()]
    array = xp.concat([equalised(tail) if scale_free else tail for tail in tails]).T
    return opened._replace(array=steps.contiguous(array))
