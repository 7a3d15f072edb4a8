"""The Makefile's choice of CUDA, and the benchmarks' names."""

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
