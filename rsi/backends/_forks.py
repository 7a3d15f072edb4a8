"""Make a fork wait until no other thread holds a lock that the child will need.

A child inherits each lock as it is, without the thread that would release it. rsi's own work takes no
lock, but imports, the compiler and the progress bar do. They run under `with forks_wait:`.
"""

import logging  # noqa: F401  # so that a fork takes its lock after ours, under which imports need it
import os
import threading
from contextlib import ExitStack
from importlib import import_module
from typing import Any

forks_wait = threading.RLock()
_locks: list[Any] = [forks_wait]
_held = threading.local()


def import_late(module: str) -> Any:
    """Return the imported `module`. No fork happens while it is half imported."""
    with forks_wait:
        return import_module(module)


def hold_during_forks(*locks: Any) -> None:
    """Make forks wait for these reentrant locks too. Give them in the order in which threads take them."""
    _locks.extend(locks)


def _acquire() -> None:
    _held.locks = ExitStack()
    for lock in _locks:  # the list may grow while the first one is awaited
        _held.locks.enter_context(lock)


def _release() -> None:
    _held.locks.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_acquire, after_in_parent=_release, after_in_child=_release)
