"""Pickles made by a release still load. 337bedb, a296530 and b90a510 wrote `release_1` to `release_3`."""

import pickle
import re
from pathlib import Path

import numpy as np
import pytest

import rsi
from rsi.pivoting import QR, MaxVol, PrrLU
from rsi.sketches import BlockTT, Gaussian, Sampled
from tests.trains import dense, relative_error


@pytest.fixture
def saved():
    return pickle.loads(Path(__file__).with_name("release_1.pickle").read_bytes())


def test_train(saved):
    assert type(saved["train"]) is rsi.TensorTrain
    expected = [np.arange(6), (np.arange(18) - 4) * (1 + 1j), np.arange(4)]
    np.testing.assert_equal([core.ravel() for core in saved["train"].cores], expected)
    assert (saved["train"].shape, saved["train"].ranks) == ((2, 3, 2), (1, 3, 2, 1))


def test_strategies_and_refine(saved):
    sketches = [Gaussian(oversampling=3), BlockTT(4, True, size=16), Sampled("weight")]
    assert saved["strategies"] == [*sketches, PrrLU(), QR(), MaxVol(0.05)]
    assert saved["refine"] == rsi.Refine(headroom=2.0, max_sweeps=7)
    train = saved["train"]
    for sketch, pivot in zip(saved["strategies"][:3], saved["strategies"][3:], strict=True):
        square = rsi.hadamard(train, train, sketch=sketch, pivot=pivot, refine=saved["refine"], rng=0)
        assert relative_error(dense(square), dense(train) ** 2) < 1e-10


def test_report_and_comparison(saved):
    report = saved["report"]
    assert (report.stop_reason, report.pivot, report.ranks) == ("rtol", QR(), (1, 2, 2, 1))
    assert [pivots.shape for pivots in report.pivots] == [(2, 1), (2, 2)]
    assert "rtol" in repr(report)
    assert "gaussian" in repr(saved["comparison"])
    train = rsi.TensorTrain.random(report.pivots.shape, 2, rng=0)
    assert (
        relative_error(dense(rsi.hadamard(train, train, pivot="qr", start=report, rng=0)), dense(train) ** 2)
        < 1e-10
    )


def test_a_report_of_the_second_release_still_serves_as_a_start():
    saved = pickle.loads(Path(__file__).with_name("release_2.pickle").read_bytes())
    train, report = saved["train"], saved["report"]
    assert (report.method, report.trace[0].name, len(report.pivots)) == ("refined", "sketch", 3)
    assert saved["refine"] == rsi.Refine(headroom=2.0, max_sweeps=7)
    square = rsi.hadamard(train, train, max_rank=4, pivot="qr", start=report, rng=0)
    assert relative_error(dense(square), dense(train) ** 2) < 1e-10


def test_reports_of_the_third_release_keep_their_pivots_and_serve_as_a_start():
    saved = pickle.loads(Path(__file__).with_name("release_3.pickle").read_bytes())
    train, reports = saved["train"], saved["reports"]
    assert [report.method for report in reports] == ["refined", "refined", "projection"]
    assert [report.pivots.restart is not None for report in reports] == [True, True, False]
    assert (saved["refine"], type(saved["warning"])) == (
        rsi.Refine(headroom=2.0, max_sweeps=7),
        rsi.AccuracyWarning,
    )
    for report in reports:
        result, again = rsi.elementwise(np.tanh, train, pivot="qr", start=report, rng=0, return_report=True)
        assert relative_error(dense(result), np.tanh(dense(train))) < 1e-10
        assert report is not reports[1] or again.sweeps < report.sweeps


def test_a_new_report_names_nothing_of_the_engine():
    train = rsi.TensorTrain.random((2, 9, 2, 3), 3, rng=0)
    data = pickle.dumps(
        [rsi.hadamard(train, train, pivot="qr", return_report=True)[1], rsi.Refine()], protocol=0
    )
    modules = {b"rsi", b"rsi._report", b"rsi.pivoting._qr", b"rsi.sketches._gaussian"}
    assert set(re.findall(rb"c(rsi[a-z._]*)\n", data)) == modules
