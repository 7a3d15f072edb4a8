"""The tensor train, and the exact algebra on its cores. Saved pickles name `rsi._train.TensorTrain`."""

from rsi._train.construction import capped_ranks
from rsi._train.layout import SiteBits, check_layout, common_layout
from rsi._train.operator import Operator, trusted_operator
from rsi._train.train import TensorTrain, scope, trusted, with_layout

__all__ = [
    "Operator",
    "SiteBits",
    "TensorTrain",
    "capped_ranks",
    "check_layout",
    "common_layout",
    "scope",
    "trusted",
    "trusted_operator",
    "with_layout",
]
