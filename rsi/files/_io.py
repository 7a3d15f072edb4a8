"""`save` and `load`. The formats are imported on first use, which keeps `import rsi` light."""

import os
from typing import IO, Any, TypeAlias

from rsi._base.limits import limit
from rsi._train import TensorTrain
from rsi.files._atomic import replacing
from rsi.interop import as_train

Path: TypeAlias = str | os.PathLike[str]

ZIP_SIGNATURE = b"PK"
HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def save(path: Path, train: Any) -> None:
    """Write a train to a versioned `.npz` file that holds no pickle.

    Parameters
    ----------
    path
        Used exactly: no suffix is added. A file that is already there is replaced in one step, so
        a failed write leaves it whole. The suffixes of HDF5 are refused.
    train
        Whatever `as_train` takes, in any array library and on any device.
    """
    from rsi.files import _npz

    path, train = _checked_path(path), as_train(train)
    if path.lower().endswith((".h5", ".hdf5")):  # it may be the file that the train was loaded from
        raise ValueError(f"{path}: save writes .npz files, not HDF5; give the path another suffix")
    with replacing(path) as file:
        _npz.write(file, train)


def load(path: Path, *, group: str | None = None, max_bytes: float | None = None) -> TensorTrain:
    """Read a file of `save`, or an MPS in ITensor's HDF5 format, as a NumPy train.

    Parameters
    ----------
    path
        The format is told from the content, whatever the suffix. HDF5 needs the extra `hdf5`.
    group
        The HDF5 group of the state. It is needed only if the file holds several.
    max_bytes
        The limit on the size of the dense cores, 4 GiB by default. The sizes that the file declares
        are checked against it before any core is allocated.

    Raises
    ------
    ValueError
        If the file is truncated, damaged, foreign, of a newer version or too large.
    """
    path = _checked_path(path)
    max_bytes = limit("max_bytes", max_bytes)  # a bad limit is not the fault of the file
    if not isinstance(group, str | None):
        raise TypeError(f"group must be the name of an HDF5 group, such as 'psi'; got {group!r}")
    with open(path, "rb") as file:
        try:
            return _read(file, path, group, max_bytes)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from error.__cause__


def _read(file: IO[bytes], path: str, group: str | None, max_bytes: float) -> TensorTrain:
    start = file.read(len(HDF5_SIGNATURE))
    if start.startswith(ZIP_SIGNATURE):
        from rsi.files import _npz

        if group is not None:
            raise ValueError("it is an .npz file, which has no groups; leave out group")
        return _npz.read(file, max_bytes)
    if _is_hdf5(file):
        from rsi.files import _itensor

        return _itensor.read(path, group, max_bytes)
    if ZIP_SIGNATURE.startswith(start) or HDF5_SIGNATURE.startswith(start):
        raise ValueError(f"it is {'truncated' if start else 'empty'}; write or copy it again")
    raise ValueError(
        f"it is neither an .npz nor an HDF5 file, and starts with {start!r}; "
        "rsi.load reads the files of rsi.save and of ITensor"
    )


def _is_hdf5(file: IO[bytes]) -> bool:
    size, offset = file.seek(0, os.SEEK_END), 0
    while offset < size:
        file.seek(offset)
        if file.read(len(HDF5_SIGNATURE)) == HDF5_SIGNATURE:
            return True
        offset = max(512, 2 * offset)  # the signature may follow a block of the user's
    return False


def _checked_path(path: Any) -> str:
    if not isinstance(path, str | bytes | os.PathLike):
        raise TypeError(f"the first argument must be the path of a file; got {type(path).__name__}")
    return os.fsdecode(path)
