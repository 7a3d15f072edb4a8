"""The cache of machine code is never stale or torn."""

import os
import shutil
import time

import pytest

from tests.steps.processes import HITS, PACKAGE, PRODUCT, SELECTION, output, python, started


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    cache = tmp_path_factory.mktemp("cache")
    assert python(SELECTION + HITS, cache=cache) == ["0"]
    return cache


@pytest.fixture
def cache(filled, tmp_path):
    """It holds the one kernel that `SELECTION` needs."""
    return shutil.copytree(filled, tmp_path / "cache")


@pytest.fixture
def install(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "site" / "rsi", ignore=shutil.ignore_patterns("__pycache__"))
    return tmp_path / "site"


def test_a_changed_helper_takes_effect(cache, install):
    residual = "print(rsi.pivoting.PrrLU().select(np.diag([4.0, 3.0]), max_rank=1).residual)"
    assert python(SELECTION + HITS + residual, cache=cache, folder=install) == ["1", "0.6"]
    # The kernel is in lu.py, and its sums of squares come from jit.py.
    helpers = install / "rsi" / "_steps" / "compiled" / "jit.py"
    helpers.write_text(helpers.read_text().replace("total += squared(vector[i])", "total += abs(vector[i])"))
    hits, changed = python(SELECTION + HITS + residual, cache=cache, folder=install)
    assert (hits, float(changed)) == ("0", pytest.approx((3 / 7) ** 0.5))


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: content[: len(content) // 2],
        pytest.param(lambda content: b"", marks=pytest.mark.heavy),
        pytest.param(lambda content: content[:5000] + bytes(4096) + content[9096:], marks=pytest.mark.heavy),
    ],
    ids=["truncated", "empty", "a hole"],
)
def test_a_damaged_entry_is_replaced(cache, damage):
    (entry,) = cache.rglob("*.kernel")
    entry.write_bytes(damage(entry.read_bytes()))
    assert [python(SELECTION + HITS, cache=cache) for _ in range(2)] == [["0"], ["1"]]


@pytest.mark.heavy
def test_other_settings_of_the_compiler_get_entries_of_their_own(cache):
    assert python(SELECTION + HITS, cache=cache, NUMBA_CPU_NAME="generic") == ["0"]
    assert python(SELECTION + HITS, cache=cache, NUMBA_BOUNDSCHECK="1") == ["0"]


def test_settings_that_leave_the_code_alone_share_its_entries(cache):
    names = (
        "NUM_THREADS FULL_TRACEBACKS SHOW_HELP DEVELOPER_MODE DISABLE_PERFORMANCE_WARNINGS HIGHLIGHT_DUMPS"
    )
    settings = {f"NUMBA_{name}": "1" for name in names.split()} | {"NUMBA_COLOR_SCHEME": "dark_bg"}
    assert python(SELECTION + HITS, cache=cache, **settings) == ["1"]


def aged(path, *, written, read):
    """Return `path`, as a file that was last written and read so many days ago."""
    path.touch()
    os.utime(path, (time.time() - read * 86_400, time.time() - written * 86_400))
    return path


def test_compiling_deletes_only_entries_that_nobody_uses(cache):
    (own,) = cache.rglob("*.kernel")
    folder, key = own.parent, "0" * 32
    kept = {
        aged(own, written=400, read=400),
        aged(folder / f"lu.recent-{key}.kernel", written=50, read=400),
        aged(folder / f"lu.read_by_an_earlier_release-{key}.kernel", written=400, read=2),
        aged(folder / f"lu.being_written-{key}.{key}.part", written=0, read=0),
        aged(folder / "not-ours.kernel", written=400, read=400),
    }
    unused = {
        aged(folder / f"lu.unused-{key}.kernel", written=400, read=70),
        aged(folder / f"lu.abandoned-{key}.{key}.part", written=70, read=70),
    }
    python("import numpy as np, rsi; rsi.pivoting.PrrLU().select(np.eye(2, dtype='f'))", cache=cache)
    assert {path for path in kept | unused if path.exists()} == kept


def test_reading_an_entry_renews_its_date(cache):
    (entry,) = cache.rglob("*.kernel")
    aged(entry, written=400, read=400)
    assert python(SELECTION + HITS, cache=cache) == ["1"]
    assert time.time() - entry.stat().st_mtime < 3600


def test_kernels_are_kept_outside_the_package(cache, install):
    """Inside it they would outlast `pip uninstall`, and leave an empty `rsi` to import."""
    code = "from rsi._steps.compiled.cache import folders; print(*folders())"
    first, _ = python(code, cache="", folder=install)
    assert first == str(install / "__pycache__" / "rsi")


def test_a_failed_write_leaves_nothing(tmp_path):
    pytest.importorskip("resource")
    full_disk = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))"
    assert python(full_disk + SELECTION + HITS, cache=tmp_path, PYTHONDONTWRITEBYTECODE="1") == ["0"]
    assert list((tmp_path / "rsi").iterdir()) == []


@pytest.mark.heavy
def test_a_read_only_install_uses_the_users_cache_or_none(install, tmp_path):
    # Files where the cache folders would go stop even root, which permissions do not.
    blocked = install / "__pycache__"
    blocked.touch()
    for home, hits in (blocked, "0"), (tmp_path, "0"), (tmp_path, "1"):
        assert python(SELECTION + HITS, cache="", folder=install, XDG_CACHE_HOME=str(home)) == [hits]


@pytest.mark.heavy
@pytest.mark.parametrize("code", [SELECTION + "print(0)", PRODUCT], ids=["selection", "product"])
def test_four_cold_processes_and_a_warm_one_agree_to_the_bit(tmp_path, code):
    cold = [started("-W", "error", "-c", code, cache=tmp_path) for _ in range(4)]
    results = list(map(output, cold))
    entries = {path: path.stat().st_mtime_ns for path in (tmp_path / "rsi").iterdir()}
    assert results == [python(code, cache=tmp_path)] * 4
    assert {path.suffix for path in entries} == {".kernel"}
    assert entries == {path: path.stat().st_mtime_ns for path in (tmp_path / "rsi").iterdir()}


@pytest.mark.heavy
def test_compiling_ahead_leaves_nothing_to_compile(tmp_path):
    output(started("-m", "rsi", "compile", "--dtype", "float64", cache=tmp_path))
    entries = set(tmp_path.rglob("*"))
    python(PRODUCT + "np.tanh(a); (a + b).round(rtol=1e-3); rsi.qtt.Grid(16).shift(a, 3)", cache=tmp_path)
    assert set(tmp_path.rglob("*")) == entries
    count = len(list(tmp_path.rglob("*.kernel")))
    assert f"float64 {count} of {count}," in " ".join(output(started("-m", "rsi", "info", cache=tmp_path)))


def test_info_names_the_versions_and_the_cache(cache):
    text = " ".join(output(started("-m", "rsi", "info", cache=cache)))
    assert all(word in text for word in ("numba", "BLAS", "backends numpy", str(cache), "float64 1 of"))
    assert "steps compiled" in text
    assert len(list(cache.rglob("*.kernel"))) == 1


@pytest.mark.slow(keep=2)
@pytest.mark.parametrize(
    "gone",
    [
        "codegen.JITCPUCodegen.magic_tuple",
        "compiler.CompileResult._rebuild",
        "compiler.CompileResult._reduce",
        "codegen.JITCodeLibrary.enable_object_caching",
        "pythonapi.PythonAPI",
    ],
)
def test_info_and_compile_name_a_private_interface_that_has_gone(cache, gone):
    owner, _, name = gone.rpartition(".")
    code = f"""
import runpy, numba.core.registry
owner = numba.core.{owner}
delattr(next(each for each in getattr(owner, "__mro__", [owner]) if "{name}" in vars(each)), "{name}")
runpy.run_module("rsi", run_name="__main__")
"""
    text = " ".join(output(started("-W", "error", "-c", code, "info", cache=cache)))
    assert name in text.partition("steps generic, because of")[2]
    complaint = started("-c", code, "compile", cache=cache).communicate()[1]
    assert complaint.startswith("rsi: nothing can be compiled")
    assert name in complaint
