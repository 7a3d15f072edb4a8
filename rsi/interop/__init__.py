"""Trains of other libraries."""

from typing import Any

from rsi._train import TensorTrain

__all__ = ["as_train"]


def as_train(train: Any) -> TensorTrain:
    """A `TensorTrain` from a `TensorTrain` or a sequence of cores."""
    return train if isinstance(train, TensorTrain) else TensorTrain(train)
