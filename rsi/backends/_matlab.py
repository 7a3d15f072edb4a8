"""SciPy's parser of MAT-files."""

import io
from typing import Any

from scipy.io import loadmat
from scipy.io.matlab import MatReadError

# What it raises on bad bytes.
ERRORS = (MatReadError, ArithmeticError, LookupError, OSError, TypeError, UnboundLocalError, ValueError)


def variable(content: bytes, name: str) -> Any:
    """Return the variable `name` of a MAT-file with this `content`."""
    return loadmat(io.BytesIO(content))[name]
