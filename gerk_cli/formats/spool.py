"""Turns an input into a file that can be read many times: pipes and compressed binary files go to scratch."""

import errno
import os
import select
import stat
import sys
import weakref
from collections.abc import Callable, Iterator
from typing import IO, Any, TypeVar

from gerk_cli.errors import InputError, MachineError
from gerk_cli.formats import compression
from gerk_cli.storage.exchange import relayed
from gerk_cli.system.scratch import ScratchFile
from gerk_cli.system.workspace import Workspace
from gerk_cli.wording import size_text

T = TypeVar("T")

_STEP_BYTES = 1 << 20
_USUAL_EXPANSION = 100
_USER_FAULTS = (errno.ENOENT, errno.ENOTDIR, errno.EACCES, errno.EPERM, errno.ELOOP, errno.ENAMETOOLONG)

# A pipe can be read only once, but A and b may both come from it. The workspace keeps the copies alive.
_copies: weakref.WeakValueDictionary[tuple[object, ...], ScratchFile] = weakref.WeakValueDictionary()


class _Memo:
    """A tenant of the workspace, so that it lasts as long as the scratch files that its value refers to."""

    def __init__(self, value: Any) -> None:
        self.values = [value]

    def settle(self, nbytes: int) -> int:
        return 0

    def close(self) -> None:
        self.values.clear()


_memos: weakref.WeakValueDictionary[tuple[object, ...], _Memo] = weakref.WeakValueDictionary()


def remembered(path: str, workspace: Workspace, decode: Callable[[], T]) -> T:
    """Decodes a file only once in a run, though A and b may both come from it."""
    status = os.stat(path)
    key = (id(workspace), status.st_dev, status.st_ino, status.st_mtime_ns, status.st_size)
    if (memo := _memos.get(key)) is None or not memo.values:
        memo = _memos[key] = _Memo(decode())
        workspace.admit(memo)
    value: T = memo.values[0]
    return value


def regular_file(path: str, label: str, workspace: Workspace) -> str:
    """`path` itself if it is a regular file, and else the path of a copy."""
    if path == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("Nothing is piped to standard input.\nPipe the data in, or give a file for `-`.")
        return _copy(("-",), _arrivals(sys.stdin.buffer), f"reading {label}", workspace)
    try:
        status = os.stat(path)
        if stat.S_ISDIR(status.st_mode):
            raise InputError(
                f"{label} is a folder, and not a Zarr store.\nGive the file that holds the data."
            )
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
    with compression.open_bytes(path, label, stated is not None) as stream:
        blocks = _bounded(stream, stated, label)
        if stated is not None and not _existing(key, workspace):
            _check_stated(stated, status.st_size, label, workspace)
        return _copy(key, relayed(blocks, workspace.comm), f"unpacking {label}", workspace)


def _check_stated(stated: int, packed: int, label: str, workspace: Workspace) -> None:
    """Refuses at once what would end on a full disk."""
    try:
        workspace.scratch_file(stated).close()
    except MachineError:
        if stated > _USUAL_EXPANSION * packed:
            cause = f"its {size_text(packed)} state {size_text(stated)}, for which --scratch has no room"
            raise compression.bomb(label, cause) from None
        raise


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
