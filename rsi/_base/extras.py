"""Late imports of optional dependencies."""

from typing import Any

from rsi.backends._forks import import_late


def import_extra(module: str, extra: str, purpose: str) -> Any:
    """Return the imported `module`, or raise an `ImportError` that names the `extra` that `purpose` needs."""
    try:
        return import_late(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.partition('.')[0]}. Install rsi-tt with its '{extra}' extra: "
            f"pip install '.[{extra}]' in a clone."
        ) from error
