"""The public surface, the layering, and what importing and running do to a process."""

import ast
import os
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import rsi

PACKAGE = Path(rsi.__file__).parent


def python(code, folder=PACKAGE.parent, **variables):
    command = [sys.executable, "-c", code]
    result = subprocess.run(command, cwd=folder, env=os.environ | variables, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout.split()


@pytest.mark.parametrize(
    ("module", "names"),
    [
        (
            rsi,
            "AccuracyWarning Comparison LayoutWarning Operator Refine Report Stage TensorTrain accuracy add "
            "apply as_train backends baselines compare cross elementwise hadamard interop limits load "
            "load_operator outer pivoting qtt save sketches solve testing",
        ),
        (rsi.backends, "Backend Generic backend_of register"),
        (rsi.baselines, "direct tci"),
        (rsi.pivoting, "Interpolation MaxVol PivotSelector PrrLU QR RandomQR"),
        (rsi.qtt, "Grid convolve fft from_array from_function ifft to_array"),
        (rsi.sketches, "BlockTT Gaussian Pivoted Sampled Sketch"),
        (rsi.testing, "check_pivot_selector check_sketch"),
    ],
)
def test_public_names(module, names):
    assert sorted(module.__all__) == names.split()
    assert all(getattr(module, name).__doc__ for name in module.__all__)


def test_only_backends_and_steps_touch_the_array_libraries_internals():
    pattern = re.compile(r"^\s*(import|from) (scipy|numba|cupy)", re.M)
    users = {
        path.relative_to(PACKAGE).parts[0]
        for path in PACKAGE.rglob("*.py")
        if pattern.search(path.read_text(encoding="utf-8"))
    }
    assert users == {"backends", "_steps"}


LAYERS = [
    "_typing backends",
    "_base",
    "_steps",
    "_report",
    "_linear",
    "_train",
    "sketches pivoting interop files",
    "_error",
    "_sources",
    "_engine _solve",
    "_calls",
]


def name_of(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")


@pytest.fixture(scope="module")
def imports():
    """Per module, those of the package that it imports, also inside functions and for types alone."""
    sources = {name_of(path): path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py")}
    found = {name: set() for name in sources}
    for name, source in sources.items():
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.ImportFrom):
                inner = (f"{node.module}.{alias.name}" for alias in node.names)
                found[name] |= {each if each in sources else node.module for each in inner}
            elif isinstance(node, ast.Import):
                found[name] |= {alias.name for alias in node.names}
    return {name: modules & set(sources) for name, modules in found.items()}


def test_imports_point_down(imports):
    """All else is what users call."""
    heights = {name: height for height, names in enumerate(LAYERS) for name in names.split()}

    def height(module):
        return heights.get([*module.split("."), ""][1], len(LAYERS))

    assert [
        (name, other) for name in imports for other in imports[name] if height(other) > height(name)
    ] == []


def test_imports_go_in_no_circle(imports):
    assert len(list(TopologicalSorter(imports).static_order())) == len(imports)


def test_everything_runs_without_the_compiler():
    code = """
import numpy as np, rsi
a = rsi.TensorTrain.random((2,) * 10, 3, rng=0)
for pivot in "prrlu", "qr", "maxvol":
    print(np.allclose(rsi.hadamard(a, a, pivot=pivot, rng=0).to_dense(), a.to_dense() ** 2))
"""
    assert python(code, NUMBA_DISABLE_JIT="1") == ["True"] * 3


def test_import_loads_no_compiler_and_no_extra():
    loaded = set(python("import sys, rsi; print(*sys.modules)"))
    assert not loaded & {"numba", "llvmlite", "cupy", "torch", "jax", "h5py", "matplotlib", "tqdm"}
