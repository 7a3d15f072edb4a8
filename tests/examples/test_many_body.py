"""The many-body examples, run small."""

# ruff: noqa: F811 (the fixture is that of the other examples)
import numpy as np
import pytest

from tests.examples.test_examples import run  # noqa: F401


def test_ising_agrees_with_arrays_and_with_samples_and_has_most_magic_at_its_transition(run):
    table = run("ising --sites 10 --dense-sites 6 --fields 0.3 1 2")
    assert table["error"].max() < 1e-3
    assert table["by samples"] == pytest.approx(table["coherence"], abs=0.01)
    assert table["magic"].argmax() == 1
    assert np.all(np.diff(table["coherence"]) > 0)


def test_hubbard_agrees_with_arrays(run):
    table = run("hubbard --bits 7 --dense-bits 6 --rtol 1e-5")
    assert list(table["train"]) == ["G", "Γ"]
    assert table["error"].max() < 1e-4
