"""Machine code on disk, in entries that cannot be stale or torn.

An entry's name holds a hash of all that its code depends on, so a change gives a new name. Its content
starts with a checksum and is renamed into place, so a reader gets a whole entry or none. Several
versions may share a folder, so an entry is deleted only once nobody has read it for long.
"""

import hashlib
import os
import pickle
import re
import sys
import time
import uuid
from collections.abc import Collection
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import config, serialize
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.core.runtime.nrt import rtsys

SUFFIX, CHECKSUM_BYTES = ".kernel", hashlib.sha256().digest_size
DAY = 86_400  # seconds
KEPT_FOR = 60 * DAY  # since an entry was last read
_ENTRY = re.compile(r"[\w.]+-[0-9a-f]{32}(\.kernel|\.[0-9a-f]{32}\.part)")
# Numba's settings that leave the machine code as it is: most only change what it prints, and those of
# the processor count through the features that they select. Any other gets entries of its own.
_IRRELEVANT = re.compile(
    "CACHE|CUDA|THREAD|^CPU_|AVX|ANNOTATE|COLOR|DEVELOPER|DIAGNOSTICS|DIFF_IR|DUMP|GDB|HELP|HTML|TIMINGS|"
    "TRACE|WARN|^DEBUG$|^DEBUG_(ARRAY_OPT$|FRONTEND|INLINE|PRINT|TYPEINFER)"
)


def folders() -> list[Path]:
    """Return the folders that are read. An entry is written to the first that takes it."""
    if config.CACHE_DIR:  # type: ignore[attr-defined]
        return [Path(config.CACHE_DIR, "rsi")]  # type: ignore[attr-defined]
    users = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
    # Beside the package: files inside it would outlast `pip uninstall`, as an empty package that imports.
    return [Path(__file__).parents[3] / "__pycache__" / "rsi", Path(os.path.expanduser(users), "rsi")]


def prune(keep: Collection[Path]) -> None:
    """Delete the entries and unfinished drafts that nobody has read for long, other than those in `keep`."""
    inside = Path(__file__).with_name("__pycache__")  # where earlier releases wrote
    for folder in *folders(), inside:
        for path in folder.glob("*-*") if os.access(folder, os.R_OK | os.W_OK) else ():
            with suppress(OSError):
                if _ENTRY.fullmatch(path.name) and path not in keep:
                    status = path.stat()
                    if time.time() - max(status.st_atime, status.st_mtime) > KEPT_FOR:
                        path.unlink()


def _mark_as_read(path: Path) -> None:
    """Renew an entry's date, at most daily. Many disks do not record when a file is read."""
    with suppress(OSError):
        if time.time() - path.stat().st_mtime > DAY:
            os.utime(path)


class Cache:
    """The entries of one kernel, with what Numba's dispatcher asks of a cache."""

    cache_path = None

    def __init__(self, module: str, name: str) -> None:
        # The sources are read now, while they are those that were imported: an upgrade may come later.
        self._name, self._sources = name, {each: _digest(each) for each in sorted(_with_imports(module))}

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the compiled function for these argument types, or `None` if no whole entry has it."""
        rtsys.initialize(context)  # all that loaded code needs of Numba, which takes 0.4 s to start in full
        payload = self.read(signature)
        return payload and CompileResult._rebuild(context, *pickle.loads(payload))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Keep the compiled function for these argument types."""
        self.write(signature, serialize.dumps(compiled._reduce()))

    def write(self, signature: Any, payload: bytes) -> None:
        """Publish an entry. If no folder takes it, the next process just compiles again."""
        for path in self.paths(signature):
            draft = path.with_suffix(f".{uuid.uuid4().hex}.part")
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(hashlib.sha256(payload).digest() + payload)
                draft.replace(path)
                return
            except OSError:
                with suppress(OSError):
                    draft.unlink()

    def read(self, signature: Any) -> bytes | None:
        """Return the content of the first whole entry for these argument types, if there is one."""
        for path in self.paths(signature):
            with suppress(OSError):
                content = path.read_bytes()
                checksum, payload = content[:CHECKSUM_BYTES], content[CHECKSUM_BYTES:]
                if checksum == hashlib.sha256(payload).digest():
                    _mark_as_read(path)
                    return payload
        return None

    def paths(self, signature: Any) -> list[Path]:
        """Return where the entry for these argument types would be, in each folder."""
        # A kernel's code also holds the numbers that its modules import from other layers.
        numbers = [
            (name, value)
            for module in self._sources
            for name, value in vars(sys.modules[module]).items()
            if isinstance(value, int | float)
        ]
        key = hashlib.sha256(repr((self._sources, numbers, signature, _toolchain())).encode()).hexdigest()
        return [folder / f"{self._name}-{key[:32]}{SUFFIX}" for folder in folders()]


@cache
def _source(module: str) -> bytes:
    """Return the content of a module's file, which may be in a zip archive or be bytecode."""
    spec: Any = sys.modules[module].__spec__
    return spec.loader.get_data(spec.origin)


@cache
def _digest(module: str) -> bytes:
    return hashlib.sha256(_source(module)).digest()


def _with_imports(module: str) -> set[str]:
    """Return `module` and all modules of this package that it imports, directly or not."""
    found, waiting = set[str](), [module]
    while waiting:
        if (name := waiting.pop()) not in found:
            found.add(name)
            waiting += map(bytes.decode, re.findall(rb"rsi\._steps\.compiled\.[a-z_]+", _source(name)))
    return found


def _toolchain() -> tuple[Any, ...]:
    """Return the versions, the processor and the settings that shape the machine code."""
    settings = {
        name: value
        for name, value in sorted(vars(config).items())
        if name.isupper() and isinstance(value, int | str | None) and not _IRRELEVANT.search(name)
    }
    versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
    return versions, cpu_target.target_context.codegen().magic_tuple(), settings
