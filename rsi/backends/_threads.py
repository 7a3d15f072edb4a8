"""Keep the BLAS thread pools from slowing each other, for the length of a call.

The NumPy and SciPy wheels each bring an OpenBLAS, whose idle threads spin. When the two take turns
they fight for the cores, so SciPy's runs on one thread. On small matrices threads cost more than
they gain, so there NumPy's does too.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from threadpoolctl import ThreadpoolController

THREADED_FROM = 256  # matrix rows

_lock = threading.Lock()
_open_scopes: list[bool] = []  # whether each wants threads; calls nest and overlap
_user_settings: list[int] = []


@cache
def _pools() -> list[tuple[Any, bool]]:
    """Each BLAS library, and whether it is SciPy's private one."""
    libraries = ThreadpoolController().select(user_api="blas").lib_controllers
    folders = [Path(library.filepath).parts[-3:-1] for library in libraries]
    private = [folder[-1] == "scipy.libs" or folder == ("scipy", ".dylibs") for folder in folders]
    return list(zip(libraries, private, strict=True))


def _apply() -> None:
    for (library, is_scipys), setting in zip(_pools(), _user_settings, strict=True):
        keep = not _open_scopes or (any(_open_scopes) and not is_scipys)
        if setting > 1:
            library.set_num_threads(setting if keep else 1)


@contextmanager
def limited(size: int) -> Iterator[None]:
    """Limit the pools for matrices of `size` rows. The last scope to close restores them."""
    wants_threads = size >= THREADED_FROM
    with _lock:
        if not _open_scopes:
            _user_settings[:] = [library.get_num_threads() or 1 for library, _ in _pools()]
        _open_scopes.append(wants_threads)
        _apply()
    try:
        yield
    finally:
        with _lock:
            _open_scopes.remove(wants_threads)
            _apply()


if hasattr(os, "register_at_fork"):  # a child must not inherit a held lock
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)
