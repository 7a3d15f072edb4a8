import sys

import pandas as pd
import pytest
from matplotlib.figure import Figure

import rsi
from rsi.sketches import BlockTT
from tests.trains import decaying, kronecker, svd_rounded, train_error

PAIR = [decaying((2,) * 14, 6, power=2, rng=seed) for seed in (0, 1)]


def test_records_table_and_plot():
    comparison = rsi.compare(*PAIR, ranks=[4, 8], seeds=2)
    frame, exact = pd.DataFrame(comparison.records), kronecker(*PAIR)
    assert len(frame) == 3 * 4 * 2 * 2
    assert set(frame.error_kind) == {"exact"}
    assert (frame.seconds > 0).all()
    run = frame.query("sketch == 'sampled' and pivot == 'qr' and rank == 8 and seed == 1").iloc[0]
    result = rsi.hadamard(*PAIR, max_rank=8, sketch="sampled", pivot="qr", refine=False, rng=1)
    assert run.error == pytest.approx(train_error(result, exact))
    assert run.svd_error == pytest.approx(train_error(svd_rounded(exact, max_rank=8), exact))

    header, *rows = str(comparison).splitlines()
    assert "error (exact)" in header
    assert len(rows) == 24
    assert len(comparison.plot(Figure().subplots()).lines) == 13


def test_estimates_are_used_and_named_where_the_exact_product_is_dear():
    large = decaying((2,) * 20, 64, power=2, rng=0)
    comparison = rsi.compare(large, large, ranks=8, sketches=BlockTT(2), pivots="qr", seeds=[5])
    assert "error (estimate)" in str(comparison)
    assert comparison.records[0]["svd_error"] is None

    options = {"ranks": [6], "sketches": ["gaussian"], "pivots": ["qr"]}
    for estimated, true in zip(
        *(rsi.compare(*PAIR, exact=exact, **options) for exact in (False, True)), strict=True
    ):
        assert 1 / 2 < estimated["error"] / true["error"] < 2


def test_bad_input(monkeypatch):
    with pytest.raises(ValueError, match="ranks is empty"):
        rsi.compare(*PAIR, ranks=[])
    with pytest.raises(ValueError, match="unknown pivot"):
        rsi.compare(*PAIR, ranks=[2], pivots=["lu"])
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="'plot' extra"):
        rsi.compare(*PAIR, ranks=[2], seeds=1).plot()
