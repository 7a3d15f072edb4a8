"""`save`, `load` and `load_operator`. Formats are imported on first use, to keep `import rsi` light."""

import errno
import io
import os
import shutil
from contextlib import nullcontext
from tempfile import SpooledTemporaryFile
from typing import IO, Any, TypeAlias

from rsi._base.limits import limit
from rsi._train import Operator, SiteBits, TensorTrain, with_layout
from rsi._typing import HostArray
from rsi.backends._forks import import_late
from rsi.files._atomic import replacing
from rsi.files._errors import NO_OUT_AXIS, check_declared
from rsi.files._formats import HDF5_SIGNATURE, ZIP_SIGNATURE, format_of
from rsi.files._wanted import OPERATOR, STATE, Wanted
from rsi.interop import as_operator
from rsi.interop._writers import train_or_operator

File: TypeAlias = str | os.PathLike[str] | IO[bytes]

BLOCK = 2**24  # bytes of a stream that are read, or buffered in memory, at a time
PROTECTED = ("HDF5", "JLD2", "MATLAB 4", "MATLAB 5", "MATLAB 7.3")  # they hold more than save could put back
FOREIGN = {
    "JLD2": "it is a JLD2 or JLD file, which holds Julia's own types. In Julia, read it with JLD2.load or "
    'JLD.load, and write the state with h5open(file -> write(file, "psi", psi), "psi.h5", "w")',
    "MATLAB 4": "it is a MAT-file of level 4, which holds only matrices; read them with scipy.io.loadmat",
    "MATLAB 7.3": "it is a MAT-file of version 7.3; in MATLAB, load it and save it again with the option -v7",
    "npy": "it is an .npy file, which holds one array; read it with numpy.load, and pass it to "
    "TensorTrain.from_dense or, if it holds cores, list(array) to rsi.as_train",
    "pickle": "it is a pickle, which rsi never loads; if you trust it, read it with the call of the library "
    "that wrote it, such as pickle.load, and pass the train to rsi.as_train",
}


class _CoresWithLayout(list[HostArray]):
    """The cores of an operator that was made on a grid. `Operator` and `apply` take its layout from here."""

    def __init__(self, cores: list[HostArray], layout: SiteBits) -> None:
        super().__init__(cores)
        self._layout = layout


def save(path: File, train: Any) -> None:
    """Write a train or an operator to a versioned `.npz` file that holds no pickle.

    Parameters
    ----------
    path
        A path or an open binary file. `~` is expanded, and no suffix is added. A file that is already
        there is replaced in one step, so a failed write leaves it whole. An HDF5 or MATLAB file is
        never replaced, and the suffixes `.h5` and `.hdf5` are refused. An open file is written from
        where it stands, cut off at the train's end, and flushed.
    train
        Whatever `as_train` or `interop.as_operator` takes, in any array library and on any device. Its
        layout is kept. `load` reads a train back, and `load_operator` an operator.
    """
    target = _checked(path, "write")
    value = train_or_operator(train)
    content = OPERATOR if isinstance(value, Operator) else STATE, value.cores, value._layout
    write = import_late("rsi.files._npz").write
    if isinstance(target, str):
        if target.lower().endswith((".h5", ".hdf5")):
            raise ValueError(f"{target}: save writes .npz files, not HDF5; give the path another suffix")
        if os.path.isfile(target):
            with open(target, "rb") as old:
                _check_replaceable(old)
        with replacing(target) as file:
            write(file, *content)
        return
    if _can(target, "readable") and _can(target, "seekable"):
        position = target.tell()
        try:
            _check_replaceable(target)
        finally:
            target.seek(position)
    with SpooledTemporaryFile(BLOCK) as file:  # zipfile seeks back, which a pipe or a gzip file cannot
        write(file, *content)
        file.seek(0)
        shutil.copyfileobj(file, target)
    _finish(target)


def load(path: File, *, group: str | None = None, max_bytes: float | None = None) -> TensorTrain:
    """Return the NumPy train in a file. Nothing is unpickled.

    It reads the files of `save`, ITensor's HDF5 states, TT-Toolbox's `tt_tensor` in a MAT-file, and
    numbered arrays in an `.npz` or HDF5 file, as `numpy.savez(path, *cores)` writes them.

    Parameters
    ----------
    path
        A path, in which `~` is expanded, or an open binary file, which is read from where it stands.
        The format is told from the content, whatever the suffix. HDF5 needs the extra `hdf5`.
    group
        Needed only if the file holds several trains: the HDF5 group, the MATLAB variable, or the
        name of numbered arrays without their number.
    max_bytes
        The limit on the size of the dense cores, by default that of `rsi.limits`. The sizes that the
        file declares are checked against it before any core is allocated.

    Raises
    ------
    ValueError
        If the file is truncated, damaged, foreign, ambiguous, of a newer version or too large.
    """
    return _load(path, STATE, group, max_bytes)


def load_operator(path: File, *, group: str | None = None, max_bytes: float | None = None) -> list[HostArray]:
    """Return the NumPy cores `(left, out, in, right)` of an operator in a file, for `rsi.apply`.

    It reads the files of `save`, ITensor's HDF5 `MPO`, whose primed index is `out`, and TT-Toolbox's
    `tt_matrix` in a MAT-file. The cores fit the trains that `load` reads from the same program, and
    `rsi.Operator` takes them. The arguments and the errors are those of `load`.
    """
    return _load(path, OPERATOR, group, max_bytes)


def _load(path: File, wanted: Wanted, group: str | None, max_bytes: float | None) -> Any:
    """Return the checked train or operator, and put the file's name in front of any refusal."""
    source = _checked(path, "read")
    limit("max_bytes", max_bytes)  # a bad limit is not the fault of the file
    if not isinstance(group, str | None):
        raise TypeError(f"group must be the name of a group or variable, such as 'psi'; got {group!r}")
    with open(source, "rb") if isinstance(source, str) else nullcontext(source) as file:
        try:
            whole = file if _can(file, "seekable") and file.tell() == 0 else _rest(file, max_bytes)
            by_path = source if isinstance(source, str) and whole is file else None
            cores, layout = _read(whole, by_path, wanted, group, max_bytes)
            if wanted is STATE:
                return with_layout(TensorTrain(cores), layout)
            return as_operator(cores) if layout is None else _CoresWithLayout(as_operator(cores), layout)
        except ValueError as error:
            raise ValueError(f"{_name(file)}: {error}") from error.__cause__
        except MemoryError as error:
            raise MemoryError(f"{_name(file)}: there is not enough memory to read it") from error


def _read(
    file: IO[bytes], path: str | None, wanted: Wanted, group: str | None, max_bytes: float | None
) -> tuple[list[HostArray], SiteBits | None]:
    """Return the cores in `file` and their layout. `path` leads to the same bytes, if it is given."""
    kind = format_of(file)
    if kind == "HDF5":
        # By its path, HDF5 respects a writer's lock.
        return import_late("rsi.files._hdf5_search").read(path or file, wanted, group, max_bytes), None
    if kind == "MATLAB 5":
        return import_late("rsi.files._matlab").read(file, wanted, group, max_bytes), None
    if kind == "ZIP":
        return import_late("rsi.files._npz").read(file, wanted, group, max_bytes)
    if kind == "npy" and wanted is OPERATOR:
        raise ValueError(f"it is an .npy file of plain arrays, {NO_OUT_AXIS}")
    if kind is not None:
        raise ValueError(FOREIGN[kind])
    file.seek(0)
    start = file.read(len(HDF5_SIGNATURE))
    if any(
        signature.startswith(start) for signature in (ZIP_SIGNATURE, HDF5_SIGNATURE, b"MATLAB 5", b"MATLAB 7")
    ):
        raise ValueError(f"it is {'truncated' if start else 'empty'}; write or copy it again")
    raise ValueError(
        f"it is neither an .npz nor an HDF5 file nor a MAT-file, and starts with {start!r}; "
        "read its cores in another way, and pass them to rsi.as_train"
    )


def _rest(file: IO[bytes], max_bytes: float | None) -> IO[bytes]:
    """Return what is left of a stream, as a file of its own."""
    rest = io.BytesIO()
    while block := file.read(BLOCK):
        check_declared("the stream", rest.tell() + len(block), max_bytes)
        rest.write(block)
    if not rest.tell():
        raise ValueError("there is nothing left to read; after writing to a file, call its seek(0)")
    return rest


def _finish(file: Any) -> None:
    """Flush an open file, and cut off what is left of its old content, which `load` would find first."""
    if hasattr(file, "flush"):
        file.flush()
    if _can(file, "seekable") and hasattr(file, "truncate"):
        try:
            file.truncate()
        except OSError as error:  # a gzip file and /dev/null can seek, but have no old content
            if not isinstance(error, io.UnsupportedOperation) and error.errno != errno.EINVAL:
                raise


def _check_replaceable(file: IO[bytes]) -> None:
    """Refuse to overwrite a file of another program, which may hold more than one train."""
    if (kind := format_of(file)) in PROTECTED:
        raise ValueError(
            f"{_name(file)}: save does not replace this {kind} file with an .npz file; "
            "give another path, or delete the file first"
        )


def _checked(path: Any, method: str) -> str | IO[bytes]:
    """Return a path as text, or an open binary file that has `method`: "read" or "write"."""
    if isinstance(path, str | bytes | os.PathLike):
        return os.path.expanduser(os.fsdecode(path))
    if not callable(getattr(path, method, None)):
        raise TypeError(
            f"the first argument must be the path of a file or an open binary file; got {type(path).__name__}"
        )
    is_text = isinstance(path, io.TextIOBase) or getattr(path, "encoding", None)  # tempfile wraps its files
    if is_text or not _can(path, "readable" if method == "read" else "writable", default=True):
        raise TypeError(f"{_name(path)} must be open to {method} bytes; open it with mode '{method[0]}b'")
    return path


def _can(file: Any, ability: str, default: bool = False) -> bool:
    """Return whether a file is "readable", "writable" or "seekable", or `default` if it does not say."""
    return getattr(file, ability, lambda: default)()


def _name(file: Any) -> str:
    name = getattr(file, "name", None)
    return name if isinstance(name, str) and name else "the open file"
