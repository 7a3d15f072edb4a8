import pickle
import sys
from pathlib import Path

import array_api_strict
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from matplotlib.figure import Figure

import rsi
from rsi import TensorTrain
from rsi._compare.distance import DistanceFrom
from rsi.sketches import BlockTT
from rsi.testing.strategies import train_lists
from tests.trains import decaying, dense, kronecker, relative_error, svd_rounded, train_error

PAIR = [decaying((2,) * 14, 6, power=2, rng=seed) for seed in (0, 1)]
LARGER = [decaying((2,) * 18, 10, power=3, rng=seed) for seed in (0, 1)]
ONE_PAIR = {"sketches": "sampled", "pivots": "qr"}
ONE_PASS = {"sketch": "sampled", "pivot": "qr", "refine": False}


@pytest.fixture(scope="module")
def comparison():
    return rsi.compare(*PAIR, ranks=[4, 8], seeds=2)


def test_records(comparison):
    frame, exact = pd.DataFrame(comparison.records), kronecker(*PAIR)
    assert len(frame) == 4 * 4 * 2 * 2
    assert list(zip(frame["rank"], frame.seed, strict=True))[:4] == [(4, 0), (4, 1), (8, 0), (8, 1)]
    assert set(frame.error_kind) == {"exact"}
    assert (frame.seconds > 0).all()
    run = frame.query("sketch == 'sampled' and pivot == 'qr' and rank == 8 and seed == 1").iloc[0]
    assert run.error == pytest.approx(train_error(rsi.hadamard(*PAIR, max_rank=8, rng=1, **ONE_PASS), exact))
    assert run.svd_error == pytest.approx(train_error(svd_rounded(exact, max_rank=8), exact))


def test_table(comparison):
    header, *rows = str(comparison).splitlines()
    assert "error (exact)" in header
    assert len(rows) == len(comparison.records) // 2
    assert comparison._repr_html_().count("<tr>") == 1 + len(rows)


def test_plot_has_spreads_times_and_a_legend_beside_the_curves(comparison):
    pyplot.switch_backend("agg")
    figure = comparison.plot().figure
    pyplot.close(figure)
    figure.draw_without_rendering()
    by_rank, by_time = figure.axes
    assert len(by_rank.lines) - 1 == len(by_time.lines) == len(comparison.records) // 4
    first = pd.DataFrame(comparison.records[:4]).groupby("rank")
    assert np.allclose(by_time.lines[0].get_xydata(), first[["seconds", "error"]].median())
    band = by_rank.collections[0].get_paths()[0].vertices
    assert set(band[:, 1]) == {*first.error.min(), *first.error.max()}
    legend = by_time.get_legend().get_window_extent()
    assert not any(legend.overlaps(axes.bbox) for axes in figure.axes)
    assert figure.bbox.contains(*legend.min)
    assert figure.bbox.contains(*legend.max)


def test_plot_on_given_axes(comparison):
    axes = Figure().subplots()
    assert comparison.plot(axes) is axes
    with pytest.raises(ValueError, match="one or two"):
        comparison.plot(Figure().subplots(3))


def test_a_comparison_of_the_first_release_plots():
    saved = pickle.loads((Path(__file__).parent / "files" / "release_1.pickle").read_bytes())
    assert saved["comparison"].plot(Figure().subplots(1, 2)).lines


def test_a_refined_reference_gives_the_true_errors():
    exact = kronecker(*LARGER)
    for run in rsi.compare(*LARGER, ranks=[4, 40, 12, 100], seeds=1, **ONE_PAIR):
        result = rsi.hadamard(*LARGER, max_rank=run["rank"], rng=0, **ONE_PASS)
        best = svd_rounded(exact, max_rank=run["rank"])
        assert run["error_kind"] == "refined"
        assert run["error"] == pytest.approx(train_error(result, exact), rel=0.02, abs=1e-13)
        assert run["svd_error"] == pytest.approx(train_error(best, exact), rel=0.02, abs=1e-13)


@pytest.mark.parametrize("pair", [PAIR, LARGER], ids=["exact", "refined"])
def test_tolerances(pair):
    exact, comparison = kronecker(*pair), rsi.compare(*pair, rtols=[1e-2, 1e-4], seeds=[3], **ONE_PAIR)
    for run, rtol in zip(comparison, [1e-2, 1e-4], strict=True):
        result = rsi.hadamard(*pair, rtol=rtol, rng=3, **ONE_PASS)
        assert (run["rtol"], run["rank"]) == (rtol, max(result.ranks))
        assert run["error"] == pytest.approx(train_error(result, exact), rel=0.02)
        assert run["svd_rank"] == max(svd_rounded(exact, rtol=rtol).ranks)
    assert str(comparison).split()[0] == "rtol"
    assert "SVD's rank" in str(comparison)


def test_a_missed_tolerance_is_shown_without_a_warning():
    (run,) = rsi.compare(*PAIR, rtols=1e-30, seeds=1, **ONE_PAIR)
    assert 1e-30 < run["error"] < 1e-12


@pytest.mark.parametrize(("sites", "kind"), [(12, "exact"), (17, "refined")])
def test_maps(sites, kind):
    def func(a, b):
        return np.exp(1j * a) * b

    x = np.linspace(0, 1, 2**sites).reshape((2,) * sites)
    pair = [TensorTrain.from_dense(values, rtol=1e-14) for values in (9 * np.sin(7 * x), 1 + x)]
    exact = func(*map(dense, pair))
    comparison = rsi.compare(*pair, func=func, ranks=6, pivots="qr", seeds=1)
    assert comparison.records[0]["sketch"] == "default"
    for run in comparison:
        sketch = None if run["sketch"] == "default" else run["sketch"]
        result = rsi.elementwise(func, *pair, max_rank=6, sketch=sketch, pivot="qr", refine=False, rng=0)
        assert run["error_kind"] == kind
        assert run["error"] == pytest.approx(relative_error(dense(result), exact), rel=0.02)


def test_estimates_are_used_and_named_where_a_reference_is_dear():
    large = TensorTrain.random((2,) * 22, 40, rng=0)
    comparison = rsi.compare(large, large, ranks=8, sketches=BlockTT(2), pivots="qr", seeds=[5])
    assert "error (estimate)" in str(comparison)
    assert comparison.records[0]["svd_error"] is None

    options = {"ranks": [6], "sketches": ["gaussian"], "pivots": ["qr"]}
    for estimated, true in zip(
        *(rsi.compare(*PAIR, exact=exact, **options) for exact in (False, True)), strict=True
    ):
        assert 1 / 2 < estimated["error"] / true["error"] < 2


@given(train_lists(2, dtype=st.sampled_from([float, complex]), scale=1.0), st.sampled_from([1e6, 1, 1e-9, 0]))
def test_distance_keeps_its_digits(trains, size):
    reference, change = trains
    train, exact = reference + size * change, dense(reference)
    if exact.any():
        expected = relative_error(dense(train), exact)
        assert DistanceFrom(reference)(train) == pytest.approx(expected, rel=1e-9, abs=1e-11)
    else:
        assert DistanceFrom(reference)(train) == (np.inf if dense(train).any() else 0)


def test_other_backends_and_scales_beyond_a_float():
    exact = kronecker(*PAIR)
    moved = [(train * 2**1500).to(array_api_strict) for train in PAIR]
    (run,) = rsi.compare(*moved, ranks=5, seeds=1, **ONE_PAIR)
    result = rsi.hadamard(*moved, max_rank=5, rng=0, **ONE_PASS).to(np) / 2**3000
    assert run["error"] == pytest.approx(train_error(result, exact))
    assert run["svd_error"] == pytest.approx(train_error(svd_rounded(exact, max_rank=5), exact))


def test_progress_counts_the_runs(capsys):
    rsi.compare(*PAIR, ranks=[2, 3], **ONE_PAIR)
    assert not capsys.readouterr().err
    rsi.compare(*PAIR, ranks=[2, 3], progress=True, **ONE_PAIR)
    assert "6/6" in capsys.readouterr().err


def test_bad_input(monkeypatch):
    for options in {}, {"ranks": [2], "rtols": [0.1]}:
        with pytest.raises(TypeError, match="either ranks"):
            rsi.compare(*PAIR, **options)
    with pytest.raises(ValueError, match="ranks is empty"):
        rsi.compare(*PAIR, ranks=[])
    with pytest.raises(ValueError, match="rtol is a relative error"):
        rsi.compare(*PAIR, rtols=[10])
    with pytest.raises(ValueError, match="unknown pivot"):
        rsi.compare(*PAIR, ranks=[2], pivots=["lu"])
    with pytest.raises(TypeError, match="func must be callable"):
        rsi.compare(*PAIR, ranks=[2], func="tanh")
    with pytest.raises(TypeError, match="seeds must be an integer"):
        rsi.compare(*PAIR, ranks=[2], seeds=2.5)
    with pytest.raises(ValueError, match="leave out exact=True"):
        rsi.compare(TensorTrain.random((2,) * 40, 1, rng=0), func=abs, ranks=1, exact=True, **ONE_PAIR)
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="'plot' extra"):
        rsi.compare(*PAIR, ranks=[2], seeds=1, **ONE_PAIR).plot()
