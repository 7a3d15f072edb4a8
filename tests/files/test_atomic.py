import errno
import os
import stat
import struct

import numpy as np
import pytest

from rsi.files import load, save

OLD, NEW = [np.ones(2)], [np.ones(3)]
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and links")


@pytest.fixture
def path(tmp_path):
    save(tmp_path / "train", OLD)
    return tmp_path / "train"


def test_the_exact_path_is_replaced(path):
    save(str(path), NEW)
    assert os.listdir(path.parent) == ["train"]
    assert load(path).shape == (3,)


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "full"), KeyboardInterrupt()])
@pytest.mark.parametrize("step", ["numpy.savez", "os.fsync", "os.replace"])
def test_a_failed_write_leaves_the_old_file_and_nothing_else(path, monkeypatch, step, error):
    def fail(target, *args, **kwargs):
        if step == "numpy.savez":
            target.write(b"half a file")
        raise error

    before = path.read_bytes()
    monkeypatch.setattr(step, fail)
    with pytest.raises(type(error)):
        save(path, NEW)
    assert path.read_bytes() == before
    assert os.listdir(path.parent) == ["train"]


def test_a_bad_train_leaves_the_old_file(path):
    with pytest.raises(ValueError, match="NaN"):
        save(path, [np.full(2, np.nan)])
    assert load(path).shape == (2,)


@posix
def test_permissions_are_kept_or_follow_the_umask(path):
    path.chmod(0o664)
    previous = os.umask(0o027)
    try:
        save(path, NEW)
        save(path.with_name("new"), NEW)
    finally:
        os.umask(previous)
    assert stat.S_IMODE(path.stat().st_mode) == 0o664
    assert stat.S_IMODE(path.with_name("new").stat().st_mode) == 0o640


def test_a_write_protected_file_is_kept(path, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *args: False)  # no mode would stop root
    with pytest.raises(PermissionError):
        save(path, NEW)
    assert load(path).shape == (2,)


@posix
def test_a_symbolic_link_is_written_through(path):
    link = path.with_name("link")
    link.symlink_to(path.name)
    save(link, NEW)
    assert link.is_symlink()
    assert load(path).shape == (3,)


@posix
def test_a_pipe_is_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(ValueError, match="regular file"):
        save(tmp_path / "pipe", NEW)


def test_folders(tmp_path):
    for folder in tmp_path, f"{tmp_path}/absent/":
        with pytest.raises(IsADirectoryError):
            save(folder, NEW)
    with pytest.raises(FileNotFoundError, match=r"absent.train'$"):
        save(tmp_path / "absent" / "train", NEW)


def access_list(user):
    """Linux's encoding of: owner rw, `user` rw, group none, mask rw, others none."""
    entries = [(1, 6, -1), (2, 6, user), (4, 0, -1), (16, 6, -1), (32, 0, -1)]
    return struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)


def set_attribute(path, name, value):
    try:
        os.setxattr(path, name, value)
    except (AttributeError, OSError):
        pytest.skip(f"the file system has no {name}")


@pytest.mark.parametrize("name", ["system.posix_acl_access", "user.origin"])
def test_access_lists_and_attributes_are_kept(path, name):
    set_attribute(path, name, access_list(os.getuid() if os.name == "posix" else 0))
    before = os.getxattr(path, name), path.stat().st_mode
    save(path, NEW)
    assert (os.getxattr(path, name), path.stat().st_mode) == before
    assert load(path).shape == (3,)


@posix
def test_a_file_without_an_access_list_gets_none_from_its_folder(path):
    set_attribute(path.parent, "system.posix_acl_default", access_list(os.getuid()))
    save(path, NEW)
    assert "system.posix_acl_access" not in os.listxattr(path)


def test_an_open_file_is_flushed_and_loses_its_old_end(path):
    save(path, [np.ones(10_000)])
    with open(path, "r+b") as file:
        save(file, NEW)
        assert load(path).shape == (3,)
        assert path.stat().st_size == file.tell()
    with open(path, "wb") as file:
        save(file, OLD)
        assert load(path).shape == (2,)
    with open(os.devnull, "wb") as file:
        save(file, OLD)
