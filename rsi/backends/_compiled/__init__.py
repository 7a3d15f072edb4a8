"""The NumPy backend's compiled steps. Imported on first use, so that `import rsi` never loads Numba.

Each stands for a generic form in a layer above, which says what it computes. Numba's cache only
watches the file of each kernel, so after an edit to a shared helper delete `__pycache__` here.
"""

from rsi.backends._compiled.beams import cheapest, leverages
from rsi.backends._compiled.frames import advance, blocks, extend, fibres, mix, product
from rsi.backends._compiled.jit import plain
from rsi.backends._compiled.lu import maxvol_swaps, prrlu
from rsi.backends._compiled.packing import Packed, in_range, packed
from rsi.backends._compiled.qr import pivoted_qr
from rsi.backends._compiled.rounding import cut, split
from rsi.backends._compiled.sampling import entries, step, walk
from rsi.backends._compiled.weights import unweighted, weighted

__all__ = [
    "Packed",
    "advance",
    "blocks",
    "cheapest",
    "cut",
    "entries",
    "extend",
    "fibres",
    "in_range",
    "leverages",
    "maxvol_swaps",
    "mix",
    "packed",
    "pivoted_qr",
    "plain",
    "product",
    "prrlu",
    "split",
    "step",
    "unweighted",
    "walk",
    "weighted",
]
