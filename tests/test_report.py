"""The trace of a call, and the report as a table and a plot."""

import dataclasses
import math
import pickle
import time
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import rsi
from rsi import TensorTrain
from rsi._report import trace
from rsi.pivoting import QR
from tests.trains import decaying, kronecker, train_error

SHAPE = (3, 4, *[2] * 12)  # not its own mirror image
PAIR = [decaying(SHAPE, 12, power=2, rng=seed) for seed in (0, 1)]
SMALL = TensorTrain.random(SHAPE, 2, rng=0)
CALLS = {
    "refined": lambda **more: rsi.hadamard(*PAIR, rtol=1e-4, **more),
    "capped": lambda **more: rsi.hadamard(*PAIR, max_rank=10, **more),
    "exact": lambda **more: rsi.hadamard(SMALL, SMALL, **more),
    "one pass": lambda **more: rsi.hadamard(*PAIR, max_rank=10, refine=False, **more),
    "growing passes": lambda **more: rsi.hadamard(*PAIR, rtol=1e-6, refine=False, **more),
    "pivoted": lambda **more: rsi.hadamard(*PAIR, max_rank=10, refine=False, sketch="pivoted", **more),
    "map": lambda **more: rsi.elementwise(np.cos, SMALL, rtol=1e-4, **more),
    "one pass of a map": lambda **more: rsi.elementwise(np.cos, SMALL, max_rank=6, refine=False, **more),
    "black box": lambda **more: rsi.cross(lambda s: 1 / (1 + s.sum(axis=-1)), SHAPE * 2, rtol=1e-6, **more),
    "one site": lambda **more: rsi.elementwise(np.cos, TensorTrain.random((5,), 1, rng=0), **more),
}
each_call = pytest.mark.parametrize("name", CALLS)


def report_of(name, **more):
    return CALLS[name](rng=0, return_report=True, **more)[1]


@each_call
def test_the_trace_accounts_for_the_call(name):
    start = time.perf_counter()
    report = report_of(name)
    assert 0 < sum(stage.seconds for stage in report.trace) <= time.perf_counter() - start
    assert sum(stage.name in ("sketch", "sweep") for stage in report.trace) == report.sweeps
    for stage in report.trace:
        assert (stage.ranks is None) == (stage.name in ("search", "estimate"))
        assert (stage.decision is None) == (stage.reason is None)
        for per_bond in filter(None, [stage.ranks, stage.residuals]):
            assert len(per_bond) == len(report.ranks) - 2
    assert [stage.ranks for stage in report.trace if stage.ranks is not None][-1] == report.ranks[1:-1]
    assert [stage for stage in report.trace if stage.decision == "accept"] == [report.trace[-1]]
    assert pickle.loads(pickle.dumps(report)).trace == report.trace
    with pytest.raises(dataclasses.FrozenInstanceError):
        report.trace[0].seconds = 0


@each_call
def test_nothing_is_recorded_without_a_report(name, monkeypatch):
    expected = CALLS[name](rng=0, return_report=True)[0]
    monkeypatch.setattr(trace, "Stage", None)
    assert all(map(np.array_equal, CALLS[name](rng=0).cores, expected.cores))


def test_passes_record_what_the_selector_returned_from_left_to_right():
    returned = []

    class Spy:
        def select(self, *arguments):
            rows, _, residual = result = QR().select(*arguments)
            returned.append((len(rows), residual))
            return result

    backwards, forwards = report_of("pivoted", pivot=Spy()).trace[:2]
    recorded = [list(zip(stage.ranks, stage.residuals, strict=True)) for stage in (backwards, forwards)]
    assert recorded[0][::-1] + recorded[1] == returned


def test_the_residuals_of_rounding_add_up_to_its_error():
    result, report = CALLS["capped"](rng=0, return_report=True, refine=rsi.Refine(headroom=8))
    rounding = [stage for stage in report.trace if stage.name == "rounding"][-1]
    assert math.hypot(*rounding.residuals) == pytest.approx(train_error(result, kronecker(*PAIR)), rel=0.02)
    assert rounding.residuals[0] < 1e-12 < rounding.residuals[5]


@pytest.mark.parametrize("refine", [True, False])
def test_a_missed_tolerance_is_explained(refine):
    with pytest.warns(rsi.AccuracyWarning):
        report = report_of("capped", rtol=1e-9, refine=refine)
    assert report.stop_reason == "max_rank"
    assert report.trace[-1].reason in repr(report)
    assert refine or report.trace[-1].decision == "give up"


@each_call
def test_table(name):
    report = report_of(name)
    header, values, _, _, *rows = repr(report).splitlines()
    facts = dict(zip(header.split(), values.replace("single pass", "single").split(), strict=True))
    assert float(facts["error_estimate"]) == pytest.approx(report.error_estimate, rel=0.05, abs=0)
    assert (facts["stop_reason"], int(facts["rank"])) == (report.stop_reason, max(report.ranks))
    assert [row.split()[1] for row in (rows[0], rows[-1])] == [report.trace[0].name, report.trace[-1].name]
    assert report._repr_html_().count("<tr>") == 3 + len(rows)


def test_a_long_trace_stays_short():
    stages = (rsi.Stage(name="sweep", seconds=1.0, ranks=(2,) * 13),) * 100
    report = dataclasses.replace(report_of("refined"), trace=stages)
    lines = repr(report).splitlines()
    assert len(lines) < 20
    assert lines[8].split() == ["88", "more", "88.0000"]
    assert lines[-1].startswith("99 ")
    assert len(report.plot(Figure().subplots()).lines) == 13


@pytest.mark.slow(keep=5)
@each_call
def test_plot(name):
    pyplot.switch_backend("agg")
    report = report_of(name)
    figure = report.plot().figure
    pyplot.close(figure)
    figure.draw_without_rendering()
    ranks, residuals = ([list(line.get_ydata()) for line in axes.lines] for axes in figure.axes)
    assert ranks == [list(report.ranks[1:-1]), *(list(stage.ranks) for stage in report.trace if stage.ranks)]
    expected = [stage.residuals for stage in report.trace if max(stage.residuals or [0]) > 1e-17]
    np.testing.assert_allclose(np.nan_to_num(residuals), expected, rtol=0, atol=1e-17)
    legend = figure.axes[0].get_legend().get_window_extent()
    assert not any(legend.overlaps(axes.bbox) for axes in figure.axes)


def test_a_report_of_the_first_release_plots():
    report = pickle.loads((Path(__file__).parent / "files" / "release_1.pickle").read_bytes())["report"]
    assert list(report.plot(Figure().subplots()).lines[0].get_ydata()) == [2, 2]
    with pytest.raises(ValueError, match="Matplotlib axes"):
        report.plot("report.png")
