"""Element-wise products and maps of tensor trains at cubic cost, by Recursive Sketched Interpolation."""

from rsi import _pickles as _pickles
from rsi import backends, baselines, interop, pivoting, qtt, sketches, testing
from rsi._base.accuracy import accuracy
from rsi._base.limits import limits
from rsi._base.warnings import AccuracyWarning, LayoutWarning
from rsi._calls import ufuncs as _ufuncs  # noqa: F401  # it gives trains their operators
from rsi._calls.cross import cross
from rsi._calls.linear import add, apply, outer
from rsi._calls.products import elementwise, hadamard
from rsi._calls.solve import solve
from rsi._compare import Comparison, compare
from rsi._engine import Refine
from rsi._report import Report, Stage
from rsi._train import Operator, TensorTrain
from rsi.files import load, load_operator, save
from rsi.interop import as_train

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "Comparison",
    "LayoutWarning",
    "Operator",
    "Refine",
    "Report",
    "Stage",
    "TensorTrain",
    "accuracy",
    "add",
    "apply",
    "as_train",
    "backends",
    "baselines",
    "compare",
    "cross",
    "elementwise",
    "hadamard",
    "interop",
    "limits",
    "load",
    "load_operator",
    "outer",
    "pivoting",
    "qtt",
    "save",
    "sketches",
    "solve",
    "testing",
]
