"""`python -m rsi compile` and `python -m rsi info`."""

import argparse
import platform
import sys
import time
from importlib import metadata

from threadpoolctl import threadpool_info

import rsi
from rsi import _steps
from rsi._base.tables import text_table

DTYPES = ["float64", "complex128", "float32", "complex64"]
REQUIRED = ["numpy", "scipy", "numba", "llvmlite", "array-api-compat"]
ARRAY_LIBRARIES = ["numpy", "cupy", "cupy-cuda12x", "cupy-cuda13x", "torch", "jax"]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m rsi")
    commands = parser.add_subparsers(dest="command", required=True)
    compiling = commands.add_parser("compile", help="compile all kernels ahead of time, on all cores")
    compiling.add_argument("--dtype", nargs="+", choices=DTYPES, default=DTYPES, help="by default all four")
    commands.add_parser("info", help="print versions, BLAS, backends and the cache's state")
    arguments = parser.parse_args()
    if arguments.command == "info":
        print(text_table(list(_info().items())))
        return
    start = time.monotonic()
    try:
        _steps.compile_all(arguments.dtype)
    except RuntimeError as error:
        sys.exit(f"rsi: {error}")
    print(f"The kernels for {', '.join(arguments.dtype)} are ready, after {time.monotonic() - start:.0f} s.")


def _info() -> dict[str, str]:
    """Return what a bug report should say, as labelled lines."""
    steps = _steps.state()  # this loads SciPy's BLAS, so that it is listed
    pools = [
        f"{pool['internal_api']} {pool['version']} {pool.get('architecture', '')} × {pool['num_threads']}"
        for pool in threadpool_info()
        if pool["user_api"] == "blas"
    ]
    return {
        "rsi": f"{rsi.__version__} in {rsi.__path__[0]}",
        "python": f"{platform.python_version()} on {platform.platform()}",
        **{name: _version(name) or "not installed" for name in REQUIRED},
        "BLAS": ", ".join(pools) or "unknown",
        "backends": ", ".join(f"{name} {found}" for name in ARRAY_LIBRARIES if (found := _version(name))),
        **steps,
    }


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


if __name__ == "__main__":
    main()
