"""The overlap of a train with an operator times a train."""

from typing import Any

import numpy as np

from rsi._steps import generic
from rsi._steps.compiled.bundle import Bundle
from rsi._steps.compiled.reduced import frames_along
from rsi._steps.compiled.terms import table_of
from rsi._steps.fallback import Declined, step


@step
def overlap(terms: Any, other: generic.Bundle) -> complex:
    if not isinstance(other, Bundle):
        raise Declined
    (frame, exponents, _), site, found = terms.origin(), 0, np.empty((len(terms.shape), 1), np.int64)
    while site < len(found):
        frames = frames_along(table_of(terms)[0], frame, exponents, site, found, other.layout)
        frame, site = frames[-1], site + len(frames)
    return complex(frame[0, 0])
