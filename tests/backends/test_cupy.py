"""What the library assumes of CuPy, held against the CuPy that is installed."""

import ast
import inspect
import os
import re
import subprocess
import sys
import tomllib
from functools import reduce
from importlib import metadata
from pathlib import Path
from types import ModuleType, SimpleNamespace

import numpy as np
import pytest

import rsi

pytestmark = pytest.mark.heavy

PACKAGE = Path(rsi.__file__).parent
GPU_FILES = [PACKAGE / "backends" / name for name in ("_cupy.py", "_kernels.py")]


def uses(paths, root):
    """Each dotted name after an expression that matches `root`, and its call if it has one."""
    for path in paths:
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        calls = {node.func: node for node in nodes if isinstance(node, ast.Call)}
        for node in nodes:
            match = isinstance(node, ast.Attribute) and re.fullmatch(
                rf"(?:{root})\.([\w.]+)", ast.unparse(node)
            )
            if match:
                yield match[1], calls.get(node), f"{path.name}:{node.lineno}"


def signature(function):
    try:
        return inspect.signature(function)
    except ValueError:  # Cython functions and ufuncs give theirs as the first line of the docstring
        parameters = re.search(r"\((.*)\)", function.__doc__.splitlines()[0])[1].replace("\\", "")
        parameters = re.sub(r"\b\w+ (?=\w)|\bself, ", "", parameters)
        return inspect.signature(eval(f"lambda {parameters}: None"))


def check_uses(found, owner):
    names = set()
    for name, call, where in found:
        try:
            value = reduce(getattr, name.split("."), owner)
            if call is not None:
                signature(value).bind(*call.args, **{keyword.arg: None for keyword in call.keywords})
        except (AttributeError, TypeError) as error:
            pytest.fail(f"{where}: {name}: {error}")
        names.add(name)
    return names


def test_names_and_keywords_of_cupy():
    import cupy
    import cupyx

    assert check_uses(uses(GPU_FILES, r"(?:self\._)?cupy"), cupy) >= {"RawKernel", "cuda.Device"}
    assert check_uses(uses(GPU_FILES, r"self\._cupyx"), cupyx) >= {"errstate"}
    assert check_uses(uses(GPU_FILES, "runtime"), cupy.cuda.runtime) >= {"CUDARuntimeError"}
    assert check_uses(uses(GPU_FILES, "like|matrix|rows"), cupy.ndarray) >= {"astype", "copy", "device"}


def test_names_and_keywords_of_the_array_api():
    import array_api_compat.cupy as xp

    found = uses(PACKAGE.rglob("*.py"), r"(?:[\w.]+\.|backend_of\([^()]*\)\.)?xp|namespace\([^()]*\)")
    assert check_uses(found, xp) >= {"argsort", "take", "vecdot"}


@pytest.mark.parametrize(
    "line", ["cupy.linalg.pivoted_qr(a)", "cupy.empty(3, typo=1)", "cupy.RawKernel(a, b, flags=c)"]
)
def test_the_check_of_names_finds_mistakes(tmp_path, line):
    import cupy

    (tmp_path / "wrong.py").write_text(line)
    with pytest.raises(pytest.fail.Exception, match=r"wrong\.py:1"):
        check_uses(uses([tmp_path / "wrong.py"], "cupy"), cupy)


def test_the_backend_turns_on_the_real_check_of_cusolver():
    import cupy
    import cupyx

    from rsi.backends._cupy import CuPy

    backend = CuPy()
    assert isinstance(backend, rsi.backends.Backend)
    assert cupy.linalg.LinAlgError is np.linalg.LinAlgError
    with backend._failures_raised():
        assert cupyx.geterr()["linalg"] == "raise"
    assert cupyx.geterr()["linalg"] == "ignore"


@pytest.mark.parametrize("solver", ["qr", "svd", "eigh"])
def test_a_failure_of_cusolver_is_raised(simulated, solver):
    train = simulated.put(rsi.TensorTrain.random((30, 30, 6), [24, 6], rng=0))
    simulated.xp.broken = solver
    with pytest.raises(np.linalg.LinAlgError, match=rf"(?s){solver} in cuSOLVER.*train\.to\(numpy\)"):
        train.round(max_rank=4)
    assert simulated.xp.current == 0


@pytest.mark.parametrize("solver", ["qr", "svd", "eigh"])
def test_the_host_does_not_hide_an_error_of_cuda(simulated, solver):
    from cupy_backends.cuda.api.runtime import CUDARuntimeError

    train = simulated.put(rsi.TensorTrain.random((30, 30, 6), [24, 6], rng=0))
    simulated.xp.lacking = {solver: CUDARuntimeError(700)}
    with pytest.raises(np.linalg.LinAlgError, match=r"cudaErrorIllegalAddress.*train\.to\(numpy\)"):
        train.round(max_rank=4)


WITHOUT_A_DEVICE = """
import sys
import rsi

train = rsi.TensorTrain.random((2,) * 6, 2, rng=0)
rsi.hadamard(train, train, pivot="qr")
assert "cupy" not in sys.modules

import cupy

try:
    train.to(cupy)
except RuntimeError as error:
    print(error)
print(rsi.hadamard(train, train, pivot="qr").device)
"""


def test_without_a_device_the_message_says_so_and_numpy_works():
    output = subprocess.check_output(
        [sys.executable, "-W", "error", "-c", WITHOUT_A_DEVICE],
        env={**os.environ, "CUDA_VISIBLE_DEVICES": ""},
        cwd=PACKAGE.parent,
        text=True,
    )
    assert re.fullmatch(r"CuPy is installed but cannot reach a GPU: .*driver.*nvidia-smi.*\ncpu\n", output)


@pytest.fixture
def use_cupy(monkeypatch):
    """It uses a CuPy array for the first time, where CuPy finds all CUDA libraries but those given."""
    import cupy

    def use(*missing):
        def library(name):
            if name in missing:
                raise RuntimeError(name) if name == "nvrtc" else ImportError(name)
            return SimpleNamespace()

        cuda = ModuleType("cupy.cuda")
        cuda.__path__, cuda.__getattr__ = [], library
        cuda.nvrtc = SimpleNamespace(getVersion=lambda: library("nvrtc"))
        monkeypatch.setitem(sys.modules, "cupy.cuda", cuda)
        monkeypatch.setattr(rsi.backends._registry, "_chosen", {})
        shell = cupy._core.core._ndarray_base.__new__(cupy.ndarray)  # it needs no device
        return rsi.backends.backend_of(shell)

    return use


@pytest.mark.parametrize("missing", ["NVRTC", "cuBLAS", "cuSOLVER", "cuFFT"])
def test_a_missing_library_is_named_on_first_use(use_cupy, missing):
    with pytest.raises(ImportError, match=rf"cannot load {missing}\. .*cuda13"):
        use_cupy(missing.lower())


def test_a_cupy_without_pathfinder_works(use_cupy, monkeypatch):
    """CuPy 13 does not bring that package."""
    for name in "cuda", "cuda.pathfinder":
        monkeypatch.setitem(sys.modules, name, None)
    assert type(use_cupy()).__name__ == "CuPy"


@pytest.mark.parametrize("name", ["nvrtc", "cublas", "cusolver", "cufft"])
def test_the_real_cupy_says_which_libraries_it_can_load(name):
    from cuda import pathfinder

    from rsi.backends._cupy import _loads

    try:
        found = bool(pathfinder.load_nvidia_dynamic_lib(name))
    except pathfinder.DynamicLibNotFoundError:
        found = False
    assert _loads(name) == found


def test_the_extras_ask_cupy_for_its_libraries():
    extras = tomllib.loads((PACKAGE.parent / "pyproject.toml").read_text())["project"][
        "optional-dependencies"
    ]
    assert all("[ctk]" in extras[name][0] for name in ("cuda12", "cuda13"))
    (brought,) = (line for line in metadata.requires("cupy-cuda13x") if '"ctk"' in line)
    assert all(name in brought for name in ("nvrtc", "cublas", "cusolver", "cufft"))
