"""Absurd sizes are refused at once, and every limit can be lifted."""

import json
import math
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import rsi
from rsi import TensorTrain

SMALL = TensorTrain.random((2,) * 10, 1, rng=0)  # 8,192 bytes when dense

# In the names of tests/capped.py.
ABSURD = {
    "max_bytes": [
        "TensorTrain.random((2,) * 80, 10**6)",
        "TensorTrain.random((2,) * 3, [10**6] * 2)",
        "TensorTrain.full((10**12,), 1.0)",
        "a.to_dense()",
        "qtt.to_array(a)",
        "baselines.direct(*[a] * 12)",
        "cross(f, (10**9,) * 3)",
        "cross(f, (10**30,))",
        "cross(f, (2,) * 10**5)",
        "cross(f, (10**9,) * 3, max_evaluations=10**12)",
        "cross(f, (2,) * 1000, start=np.zeros((10**4, 1000), np.int8))",
        "baselines.tci(*[TensorTrain.full((10**6,) * 3, 1.0)] * 2)",
        "elementwise(np.tanh, TensorTrain([np.broadcast_to(1.0, (1, 2 * 10**7, 1))]))",
        "hadamard(a, a, max_rank=4, open_sites=70)",
        "hadamard(a, a, max_rank=4, open_sites=10**9, refine=False)",
        "qtt.from_function(np.sin, bits=10**5)",
        "qtt.from_function(np.sin, 40, start=np.linspace(0, 1, 10**6))",
        "qtt.Grid((1,) * 10**5).coordinate(0)",
        "qtt.Grid((2,) * 40, order='fused')",
        "qtt.Grid((2,) * 40, order='interleaved').shift(a, 1, range(40))",
        "qtt.Grid(80).plot(a, bits=60)",
        "compare(a, a, ranks=[2], seeds=10**9)",
        "compare(a, a, ranks=repeat(2))",
        "compare(a, a, ranks=range(1, 10**4), seeds=10**4)",
        *(
            f"hadamard(a, a, max_rank=4, sketch=sketches.{name}({size}=10**9), refine={refine})"
            for name in ("Gaussian", "BlockTT", "Sampled")
            for size in ("size", "oversampling")
            for refine in (True, False)
        ),
    ],
    "max_sites": [
        "TensorTrain.random(range(1, 10**12), 1)",
        "TensorTrain.random(repeat(2), 1)",
        "TensorTrain([np.ones((1, 2, 1))] * 10**7)",
        "as_train(repeat(np.ones((1, 2, 1))))",
        "cross(f, (2,) * 10**7)",
        "outer(*[a] * 10**4)",
        "TensorTrain.random((2,) * 3, repeat(1))",
        "apply(repeat(np.ones((1, 2, 2, 1))), a)",
        "a.sum(axis=range(10**10))",
        "qtt.from_function(np.sin, bits=10**7)",
        "qtt.Grid(repeat(1))",
    ],
    "max_entries": [
        "TensorTrain.from_dense(huge)",
        "TensorTrain([huge[None]])",
        "qtt.from_array(huge)",
        "qtt.from_array(range(2**40))",
        "a.evaluate(np.broadcast_to(0, (10**12, 80)))",
        "pivoting.QR().select(huge)",
        "qtt.from_function(np.sin, 40, start=range(10**12))",
        "qtt.Grid(80).evaluate(a, huge)",
    ],
}
CASES = {expression: name for name, expressions in ABSURD.items() for expression in expressions}

# A call, and the right entries at the indices `i`. Each tensor has a low rank.
GENEROUS = {
    call.replace("CAP", cap): entries
    for cap in ("max_rank=10**6", "max_rank=10**30")
    for call, entries in {
        "elementwise(np.tanh, wave, CAP, rng=0)": "np.tanh(wave.evaluate(i))",
        "elementwise(np.tanh, wave, CAP, rng=0, refine=False)": "np.tanh(wave.evaluate(i))",
        "elementwise(np.tanh, wave, CAP, rng=0, refine=False, rtol=1e-11)": "np.tanh(wave.evaluate(i))",
        "elementwise(np.tanh, wave, CAP, rng=0, refine=False, sketch='sampled')": "np.tanh(wave.evaluate(i))",
        "elementwise(np.tanh, wave, CAP, rng=0, refine=Refine(headroom=1e6))": "np.tanh(wave.evaluate(i))",
        "hadamard(*[wave] * 30, CAP, rng=0)": "wave.evaluate(i) ** 30",  # whose ranks multiply to 2**30
        "hadamard(*[wave] * 30, CAP, rng=0, pivot='prrlu')": "wave.evaluate(i) ** 30",
        "hadamard(*[wave] * 30, CAP, rng=0, refine=False, sketch='sampled')": "wave.evaluate(i) ** 30",
        "hadamard(*[wave] * 4, CAP, rng=0, refine=False)": "wave.evaluate(i) ** 4",
        "cross(lambda i: 1 + i.sum(axis=1), (2,) * 60, CAP, rng=0)": "1 + i.sum(axis=1)",
        "qtt.from_function(np.sin, 60, CAP, rng=0)": "np.sin(i @ 0.5 ** np.arange(1, 61))",
        "qtt.ifft(qtt.fft(wave, CAP), CAP)": "wave.evaluate(i)",
        "(wave + wave).round(CAP)": "2 * wave.evaluate(i)",
    }.items()
}
ERRORS = {call: f"error({call}, {entries})" for call, entries in GENEROUS.items()}


@pytest.fixture(scope="module")
def endings():
    if sys.platform != "linux":
        pytest.skip("the cap on memory needs Linux")
    result = subprocess.run(
        [sys.executable, "-m", "tests.capped", *CASES, *ERRORS.values()],
        cwd=Path(__file__).parents[1],
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},  # each thread reserves memory
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return dict(map(json.loads, result.stdout.splitlines()))


@pytest.mark.parametrize(("expression", "name"), CASES.items())
def test_absurd_sizes_are_refused_with_the_remedy(endings, expression, name):
    assert endings[expression].startswith("ValueError")
    assert f"raise {name}, as in rsi.limits({name}=...)" in endings[expression]


@pytest.mark.parametrize("call", GENEROUS)
def test_a_generous_max_rank_is_only_a_cap(endings, call):
    assert float(endings[ERRORS[call]]) < 1e-9


@pytest.mark.parametrize("refine", [True, False])
def test_growth_toward_a_generous_max_rank_ends_at_the_limit(refine):
    noise = TensorTrain.random((2,) * 40, 3, rng=0)
    with rsi.limits(max_bytes=2**22), pytest.raises(ValueError, match=r"max_bytes.*lower max_rank"):
        rsi.elementwise(np.tanh, noise, max_rank=10**6, refine=refine, rng=0)


def test_a_dataset_is_refused_before_it_is_read(tmp_path):
    import h5py

    with h5py.File(tmp_path / "field.h5", "w") as file:
        field = file.create_dataset("field", (2**20, 2**20), float, chunks=(64, 64))
        with pytest.raises(ValueError, match="max_entries"):
            rsi.qtt.from_array(field)


@pytest.mark.parametrize(
    ("name", "size", "call"),
    [
        ("max_entries", 16, lambda: rsi.qtt.from_array(np.ones((4, 4)))),
        ("max_sites", 10, lambda: TensorTrain(iter(SMALL.cores))),
    ],
)
def test_a_limit_is_the_last_size_allowed(name, size, call):
    for limit in size, math.inf:
        with rsi.limits(**{name: limit}):
            assert call().shape in ((2,) * 4, (2,) * 10)
    with rsi.limits(**{name: size - 1}), pytest.raises(ValueError, match=name):
        call()


def test_a_block_sets_a_limit_for_all_threads_and_restores_it():
    with rsi.limits(max_bytes=8191), ThreadPoolExecutor(1) as pool:
        with pytest.raises(ValueError, match=r"8,192 bytes.*8,191.*rsi\.limits\(max_bytes="):
            pool.submit(SMALL.to_dense).result()
        with rsi.limits(max_bytes=math.inf):
            assert SMALL.to_dense().size == 1024
        with rsi.limits(max_sites=5), pytest.raises(ValueError, match="8,191"):
            SMALL.to_dense()
    assert SMALL.to_dense().size == 1024


def test_a_plain_call_holds_and_blocks_may_end_in_any_order():
    first, second = rsi.limits(max_sites=3), rsi.limits(max_sites=4)
    with second:
        with first:
            assert TensorTrain.random((2,) * 4, 1).shape == (2,) * 4
        with pytest.raises(ValueError, match=r"5 sites.*limit of 4.*rsi\.limits\(max_sites="):
            TensorTrain.random((2,) * 5, 1)
    assert TensorTrain.random((2,) * 5, 1).shape == (2,) * 5


def test_the_argument_of_a_call_wins():
    with rsi.limits(max_bytes=0):
        assert SMALL.to_dense(max_bytes=8192).size == 1024
    with pytest.raises(ValueError, match="raise max_bytes, or"):
        SMALL.to_dense(max_bytes=8191)


@pytest.mark.parametrize("value", [-1, math.nan, "4 GiB", True])
def test_a_bad_limit_is_refused(value):
    with pytest.raises(ValueError, match="max_bytes must be a number of bytes"):
        rsi.limits(max_bytes=value)
