"""Array libraries. The backend is chosen from the input arrays; `register` adds your own."""

from rsi.backends._generic import Generic
from rsi.backends._protocol import Backend
from rsi.backends._registry import backend_of, register

__all__ = ["Backend", "Generic", "backend_of", "register"]
