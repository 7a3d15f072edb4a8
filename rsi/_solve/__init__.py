"""Linear systems, by alternating sweeps. It works on lists of cores. Read `amen` first, and then `policy`."""

from rsi._solve.iteration import solve_system

__all__ = ["solve_system"]
