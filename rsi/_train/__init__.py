"""The tensor train, and the exact algebra on its cores. Saved pickles name `rsi._train.TensorTrain`."""

from rsi._train.construction import capped_ranks
from rsi._train.operator import Operator, trusted_operator
from rsi._train.train import TensorTrain, scope, trusted

__all__ = ["Operator", "TensorTrain", "capped_ranks", "scope", "trusted", "trusted_operator"]
