"""Turns an input into a file that can be read many times: pipes and compressed binary files go to scratch."""

import errno
import os
import select
import stat
import sys
import weakref
from collections.abc import Iterator
from typing import IO

from gerk_cli.errors import InputError
from gerk_cli.formats import compression
from gerk_cli.system.scratch import ScratchFile
from gerk_cli.system.workspace import Workspace

_STEP_BYTES = 1 << 20
_USER_FAULTS = (errno.ENOENT, errno.ENOTDIR, errno.EACCES, errno.EPERM, errno.ELOOP, errno.ENAMETOOLONG)

# A pipe can be read only once, but A and b may both come from it. The workspace keeps the copies alive.
_copies: weakref.WeakValueDictionary[tuple[object, ...], ScratchFile] = weakref.WeakValueDictionary()


def regular_file(path: str, label: str, workspace: Workspace) -> str:
    """`path` itself if it is a regular file, and else the path of a copy."""
    if path == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("Nothing is piped to standard input.\nPipe the data in, or give a file for `-`.")
        return _copy(("-",), _arrivals(sys.stdin.buffer), f"reading {label}", workspace)
    try:
        status = os.stat(path)
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{label} is a folder.\nGive the file that holds the data.")
        if stat.S_ISREG(status.st_mode):
            os.close(os.open(path, os.O_RDONLY))
            return path
        if not stat.S_ISFIFO(status.st_mode):
            raise InputError(f"{label} is a device or a socket.\nGive a file, a pipe or `-`.")
        key = (status.st_dev, status.st_ino)
        if copied := _existing(key, workspace):
            return copied
        # A plain open would wait for the pipe's writer, deaf to signals.
        with open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb") as pipe:
            os.set_blocking(pipe.fileno(), True)
            return _copy(key, _arrivals(pipe), f"reading {label}", workspace)
    except OSError as error:
        if error.errno not in _USER_FAULTS:
            raise
        problem = "does not exist" if error.errno == errno.ENOENT else f"cannot be read: {error.strerror}"
        raise InputError(f"{label} {problem}.\nCheck the path{_permissions(error)}.") from None
    except ValueError as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{label} is not a possible file name.\nCheck the path.") from None


def is_copy(path: str) -> bool:
    """Whether the path is that of an open descriptor, as those of the copies are."""
    return path.startswith(("/proc/self/fd/", "/dev/fd/", "/dev/stdin"))


def _permissions(error: OSError) -> str:
    return " and its permissions" if isinstance(error, PermissionError) else ""


def unpacked(path: str, label: str, workspace: Workspace, stated: int | None) -> str:
    """The path of a decompressed copy. `stated` is the size that the content's own header gives."""
    status = os.stat(path)
    key = ("unpacked", status.st_dev, status.st_ino, status.st_mtime_ns)
    with compression.open_bytes(path, label) as stream:
        return _copy(key, _bounded(stream, stated, label), f"unpacking {label}", workspace)


def _bounded(stream: IO[bytes], stated: int | None, label: str) -> Iterator[bytes]:
    size = 0
    while block := stream.read(_STEP_BYTES):
        size += len(block)
        if stated is not None and size > stated + _STEP_BYTES:
            raise InputError(
                f"{label} unpacks to more than the {stated:,} bytes that its header states.\n"
                "If it holds several arrays in a row, unpack it first. Otherwise write it again."
            )
        yield block


def _existing(key: tuple[object, ...], workspace: Workspace) -> str | None:
    copy = _copies.get((id(workspace), *key))
    return None if copy is None or copy.file.closed else copy.path


def _copy(key: tuple[object, ...], blocks: Iterator[bytes], task: str, workspace: Workspace) -> str:
    if copied := _existing(key, workspace):
        return copied
    copy = workspace.scratch_file()
    workspace.observer.begin(task)
    for block in blocks:
        workspace.observer.check()
        copy.write(block)
        workspace.observer.advance(len(block))
    _copies[(id(workspace), *key)] = copy
    return copy.path


def _arrivals(pipe: IO[bytes]) -> Iterator[bytes]:
    """What comes through a pipe, with empty blocks while it is quiet."""
    read = getattr(pipe, "read1", pipe.read)
    while True:
        if not _ready(pipe):
            yield b""
        elif block := read(_STEP_BYTES):
            yield block
        else:
            return


def _ready(pipe: IO[bytes]) -> bool:
    """Waits only briefly, so that a signal ends a run whose pipe has gone quiet."""
    try:
        return bool(select.select([pipe], [], [], 0.1)[0])
    except (OSError, ValueError):
        return True
