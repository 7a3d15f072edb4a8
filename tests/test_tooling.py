"""The Makefile's choice of CUDA, the comparison of benchmarks, and their names."""

import importlib
import inspect
import os
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.skipif(not shutil.which("make") or os.name != "posix", reason="needs make and a POSIX shell")
@pytest.mark.parametrize(
    ("script", "version"),
    [
        ("echo 580.65.06, 7.5", "13"),
        ("echo 590.44, 12.0", "13"),
        ("echo 580.65.06, 7.0", "12"),
        ("echo 570.86, 9.0", "12"),
        ("echo 580.65.06, 8.0; echo 580.65.06, 6.1", "12"),
        ('case "$*" in *compute_cap*) echo Field is not valid; exit 2;; *) echo 470.82;; esac', "12"),
        ("echo No devices were found; exit 6", ""),
    ],
)
def test_cuda_suits_the_driver_and_every_card(tmp_path, script, version):
    (tmp_path / "nvidia-smi").write_text(f"#!/bin/sh\n{script}\n")
    (tmp_path / "nvidia-smi").chmod(0o755)
    output = subprocess.check_output(
        ["make", "-s", "-f", "Makefile", "-f", "-", "show"],
        input="show: ; @echo $(CUDA)",
        cwd=ROOT,
        env={"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"},
        text=True,
    )
    assert output.strip() == version


@pytest.mark.skipif(os.name != "posix", reason="needs a POSIX shell")
@pytest.mark.parametrize(
    ("status", "row", "passes"),
    [
        (2, "| *        | failed |      1 | n/a | t.track_new |", True),
        (0, "| -        |      2 |      1 | 0.5 | t.track_old |", True),
        (0, "| +        |      1 |      2 |   2 | t.track_old |", False),
        (2, "| !        |      1 | failed | n/a | t.track_old |", False),
        (1, "", False),
    ],
)
def test_only_a_benchmark_that_got_worse_fails_a_pull_request(tmp_path, status, row, passes):
    """The statuses of `asv run` and the rows of `asv compare` are those of the real asv."""
    scripts = {"git": "echo abc", "asv": f'[ "$1" = compare ] || {{ cat; exit {status}; }}; echo "{row}"'}
    for name, script in scripts.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    result = subprocess.run(
        [ROOT / ".ci" / "compare-benchmarks", "main"],
        env={"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"},
        capture_output=True,
        text=True,
    )
    assert (result.returncode == 0) == passes
    assert row in result.stdout


def test_each_benchmark_has_a_title_of_its_own():
    titles = {}
    for path in (ROOT / "asv_bench" / "benchmarks").glob("[a-z]*.py"):
        module = importlib.import_module(f"asv_bench.benchmarks.{path.stem}")
        for _, kind in inspect.getmembers(module, inspect.isclass):
            for name in dir(kind):
                if name.startswith(("time_", "peakmem_", "track_")) and not kind.__name__.startswith("_"):
                    titles[kind, name] = getattr(getattr(kind, name), "pretty_name", None)
    assert [key for key, title in titles.items() if not title] == []
    assert len(set(titles.values())) == len(titles) > 30
