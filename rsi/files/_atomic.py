"""Replace a file in one step."""

import errno
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO

ACL = "system.posix_acl_access"  # the extended attribute in which Linux keeps it


@contextmanager
def replacing(path: str) -> Iterator[IO[bytes]]:
    """Yield a new file that takes the place of `path` once it is whole and on the disk."""
    old = _replaceable(path)
    target = os.path.realpath(path)  # a symbolic link stays one, and its target changes
    folder = os.path.dirname(target)
    temporary = os.path.join(folder, f".rsi-{os.urandom(8).hex()}.tmp")
    # The umask applies to a new file, and a private file is never readable while it is written.
    flags, mode = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0), 0o600 if old else 0o666
    try:
        descriptor = os.open(temporary, flags, mode)
    except OSError as error:
        raise OSError(error.errno, f"cannot create a file in {folder} ({error.strerror})", path) from None
    try:
        with open(descriptor, "wb") as file:
            yield file
            file.flush()
            os.fsync(descriptor)
        if old:
            _inherit(temporary, target, old)
        os.replace(temporary, target)
    except BaseException:
        with suppress(OSError):
            os.unlink(temporary)
        raise
    _sync_folder(folder)


def _replaceable(path: str) -> os.stat_result | None:
    """Return the status of the old file, if any. Refuse what `open` would, since a rename does not."""
    if not os.path.basename(path) or os.path.isdir(path):
        raise IsADirectoryError(errno.EISDIR, "the path names a folder, not a file", path)
    try:
        old = os.stat(path)
    except FileNotFoundError:
        return None
    if not stat.S_ISREG(old.st_mode):
        raise ValueError(f"{path} is a device, pipe or socket; give the path of a regular file")
    if not os.access(path, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), path)
    return old


def _inherit(path: str, old_path: str, old: os.stat_result) -> None:
    """Take over group, owner, attributes and permissions, as far as the user and the file system may."""
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(path, -1, old.st_gid)
            os.chown(path, old.st_uid, -1)
    if hasattr(os, "listxattr"):
        _copy_attributes(old_path, path)
    with suppress(OSError):
        os.chmod(path, stat.S_IMODE(old.st_mode))


def _copy_attributes(source: str, target: str) -> None:
    """Give `target` the extended attributes of `source`, and the same access control list or none."""
    try:
        names = os.listxattr(source)
    except OSError:  # the file system has none
        return
    with suppress(OSError):
        os.removexattr(target, ACL)  # the folder's default list
    for name in names:
        try:
            os.setxattr(target, name, os.getxattr(source, name))
        except OSError:
            if name == ACL:  # without it, the file's group would get the rights of the list's mask
                raise


def _sync_folder(folder: str) -> None:
    """Make the rename last, on the systems that can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
