"""Outputs that appear whole or not at all.

A file that no rename can replace, such as one that is mounted into a container, is overwritten from a whole copy.
"""

import contextlib
import errno
import os
import shutil
import stat
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import BinaryIO

from gerk_cli.errors import InputError, MachineError
from gerk_cli.run import partials
from gerk_cli.system.limits import default_scratch
from gerk_cli.wording import printable

StrPath = str | os.PathLike[str]

FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_COPY_BYTES = 1 << 20

hurried = False
"""Set when SIGKILL is a moment away. The kernel finishes a write without the process, so nothing is synced."""


def is_stream(path: StrPath) -> bool:
    """Whether the path is standard output, a pipe or a device, which is written to and never replaced."""
    if os.fspath(path) in ("-", "/dev/stdout", "/dev/stderr") or os.fspath(path).startswith("/dev/fd/"):
        return True
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


def same_file(one: StrPath, other: StrPath) -> bool:
    with contextlib.suppress(OSError):
        return os.path.samefile(one, other)
    return os.path.realpath(one) == os.path.realpath(other)


def check_writable(path: StrPath, inputs: Iterable[StrPath] = ()) -> None:
    """Raises `InputError` unless `path` can be written, and is none of the `inputs`."""
    label = printable(os.fspath(path))
    if is_stream(path):
        return
    if os.path.isdir(path) or os.fspath(path).endswith(os.sep):
        raise InputError(f"{label} is a folder. Give the name of a file to write.")
    if any(same_file(path, "/dev/stdin" if source == "-" else source) for source in inputs):
        raise InputError(f"{label} is an input, and writing to it would destroy it. Choose another name.")
    if not os.path.isdir(os.path.dirname(os.path.realpath(path))):
        folder = printable(os.path.dirname(path) or ".")
        raise InputError(f"Cannot write {label}: there is no folder {folder}. Create it, or choose another.")
    if os.path.exists(path) and not os.access(path, os.W_OK):
        raise InputError(f"Cannot write {label}: the file is read-only. Choose another name.")
    try:
        with contextlib.suppress(FileNotFoundError):
            os.stat(path)
        os.unlink(partials.create(os.path.realpath(path)))
    except OSError as error:
        kind = MachineError if error.errno in FULL else InputError
        raise kind(f"Cannot write {label}: {error.strerror}. Choose another place.") from None


@contextlib.contextmanager
def writing(path: StrPath) -> Iterator[None]:
    """Names the file in the error of a failed write."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        remedy = " Free some space, or choose another place." if error.errno in FULL else ""
        label = "to standard output" if path == "-" else printable(os.fspath(path))
        raise MachineError(f"Cannot write {label}: {cause}.{remedy}") from error


@contextlib.contextmanager
def atomic_output(path: StrPath) -> Iterator[str]:
    """Gives the path of an empty file with the same suffix, which is synced and takes the place of `path`."""
    streamed, target = is_stream(path), os.path.realpath(path)
    with writing(path):
        partial = partials.create_in_scratch(os.fspath(path)) if streamed else partials.create(target)
        try:
            yield partial
            if streamed:
                _pour(partial, path)
            else:
                put_in_place(partial, target)
        finally:
            with contextlib.suppress(FileNotFoundError):
                os.unlink(partial)


def rescue(error: MachineError, path: str, suffix: str, write: Callable[[str], object]) -> None:
    """Has a result that could not go to `path` written somewhere else, and says where in the error."""
    stem = os.path.splitext(os.path.basename(path))[0].strip("-")[:40] or "x"
    name = f"{stem}.rescued-{os.urandom(3).hex()}{suffix}"
    for folder in dict.fromkeys([os.curdir, os.path.expanduser("~"), default_scratch()]):
        with contextlib.suppress(MachineError):
            with atomic_output(place := os.path.join(folder, name)) as partial:
                write(partial)
            error.add_note(f"The result is safe in {printable(os.path.abspath(place))}.")
            return


def sync(path: StrPath) -> None:
    if hurried:
        return
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise
    finally:
        os.close(descriptor)


def open_stream(path: StrPath) -> int:
    """A new descriptor that writes to standard output, a pipe or a device."""
    if path != "-":
        return os.open(path, os.O_WRONLY | os.O_APPEND)
    if sys.stdout is None:
        raise BrokenPipeError
    sys.stdout.flush()
    return os.dup(1)


def set_aside(target: str) -> str | None:
    """Moves or else copies a file, if it exists, to a hidden name that a later run clears away."""
    aside = partials.create(target)
    try:
        try:
            os.replace(target, aside)
        except OSError:
            shutil.copyfile(target, aside)
    except OSError:
        os.unlink(aside)
        return None
    return aside


def open_emptied(target: str) -> int:
    # In a sticky folder, Linux may refuse O_CREAT for another user's file although it can be written.
    create = 0 if os.path.exists(target) else os.O_CREAT
    return os.open(target, os.O_WRONLY | os.O_APPEND | os.O_TRUNC | create, 0o666)


def _pour(partial: str, path: StrPath) -> None:
    with open(partial, "rb") as source, open(open_stream(path), "wb") as stream:
        shutil.copyfileobj(source, stream)


def put_in_place(partial: str, target: str) -> None:
    sync(partial)
    try:
        with contextlib.suppress(OSError):
            os.chmod(partial, stat.S_IMODE(os.stat(target).st_mode) | stat.S_IRUSR)
        os.replace(partial, target)
    except OSError:
        if not os.path.isfile(target) or (hurried and os.path.getsize(partial) > _COPY_BYTES):
            raise
        _overwrite(partial, target)
        os.unlink(partial)
    else:
        with contextlib.suppress(PermissionError):
            sync(os.path.dirname(target))


def _overwrite(partial: str, target: str) -> None:
    """The part beyond the old end goes first, so that a full disk leaves the old content."""
    with open(partial, "rb") as source, open(os.open(target, os.O_WRONLY), "wb", buffering=0) as file:
        old, new = os.path.getsize(target), os.path.getsize(partial)
        try:
            _copy(source, file, old, new)
        except OSError:
            file.truncate(old)
            raise
        _copy(source, file, 0, min(old, new))
        file.truncate(new)
    sync(target)


def _copy(source: BinaryIO, file: BinaryIO, start: int, stop: int) -> None:
    while start < stop:
        block = os.pread(source.fileno(), min(_COPY_BYTES, stop - start), start)
        if not block:
            raise OSError(errno.EIO, os.strerror(errno.EIO))
        start += os.pwrite(file.fileno(), block, start)
