"""The sweep of Recursive Sketched Interpolation, and what it is given. Read `sweep.py` first."""
