"""Element-wise products and maps of tensor trains at cubic cost."""

from rsi import backends, pivoting
from rsi._train import TensorTrain
from rsi.interop import as_train

__all__ = ["TensorTrain", "as_train", "backends", "pivoting"]
