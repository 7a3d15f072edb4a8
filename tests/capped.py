"""Evaluate expressions in a process with little memory and time, and print how each one ends."""

import itertools
import json
import resource
import sys

import numpy as np

import rsi

ROOM = 2**30  # bytes
SECONDS = 300  # only so that a failure ends


INDICES = np.random.default_rng(0).integers(0, 2, (200, 60))


def error(train, entries):
    return float(np.linalg.norm(train.evaluate(INDICES) - entries) / np.linalg.norm(entries))


def names():
    return vars(rsi) | {
        "i": INDICES,
        "error": error,
        "np": np,
        "repeat": itertools.repeat,
        "a": rsi.TensorTrain.random((2,) * 80, 3, rng=0),
        "wave": rsi.qtt.from_function(np.sin, 60, rng=0),
        "f": lambda indices: 1 / (1 + indices.sum(axis=1)),
        "huge": np.broadcast_to(1.0, (2**20, 2**20)),
    }


def cap():
    with open("/proc/self/statm") as file:
        used = int(file.read().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + ROOM,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (SECONDS,) * 2)


if __name__ == "__main__":
    namespace = names()
    cap()
    for expression in sys.argv[1:]:
        try:
            ending = repr(eval(expression, namespace))
        except (ValueError, MemoryError) as refusal:
            ending = f"{type(refusal).__name__}: {refusal}"
        print(json.dumps([expression, ending]), flush=True)
