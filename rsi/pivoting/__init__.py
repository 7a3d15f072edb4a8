"""Pivot selectors: row interpolative decompositions. Each also works on a plain matrix."""

from rsi.pivoting._maxvol import MaxVol
from rsi.pivoting._protocol import Interpolation, PivotSelector
from rsi.pivoting._prrlu import PrrLU
from rsi.pivoting._qr import QR
from rsi.pivoting._random_qr import RandomQR

__all__ = ["QR", "Interpolation", "MaxVol", "PivotSelector", "PrrLU", "RandomQR"]
