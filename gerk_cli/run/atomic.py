"""Outputs that appear whole or not at all."""

import contextlib
import errno
import os
import re
import shutil
import stat
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator

from gerk_cli.errors import InputError, MachineError
from gerk_cli.wording import printable

StrPath = str | os.PathLike[str]

FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_ABANDONED_SECONDS = 24 * 3600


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
        os.unlink(_create_partial(os.path.realpath(path)))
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
    streamed = is_stream(path)
    target = os.path.realpath(path)
    with writing(path):
        beside = os.path.join(tempfile.gettempdir(), os.path.basename(path)) if streamed else target
        _remove_abandoned(beside)
        partial = _create_partial(beside)
        try:
            yield partial
            if streamed:
                _pour(partial, path)
            else:
                _replace(partial, target)
        finally:
            with contextlib.suppress(FileNotFoundError):
                os.unlink(partial)


def sync(path: StrPath) -> None:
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
    """Moves a file, if it exists, to a hidden name that a later run clears away."""
    _remove_abandoned(target)
    if not os.path.exists(target):
        return None
    aside = _partial_name(target)
    os.replace(target, aside)
    return aside


def _pour(partial: str, path: StrPath) -> None:
    with open(partial, "rb") as source, open(open_stream(path), "wb") as stream:
        shutil.copyfileobj(source, stream)


def _replace(partial: str, target: str) -> None:
    sync(partial)
    with contextlib.suppress(OSError):
        os.chmod(partial, stat.S_IMODE(os.stat(target).st_mode))
    os.replace(partial, target)
    with contextlib.suppress(PermissionError):
        sync(os.path.dirname(target))


def _prefix(target: str) -> str:
    return f".{os.path.basename(target)[:40]}.partial-"


def _host() -> str:
    return re.sub(r"\W", "_", os.uname().nodename)[:40]


def _partial_name(target: str) -> str:
    name = f"{_prefix(target)}{_host()}-{os.getpid()}-{os.urandom(4).hex()}{os.path.splitext(target)[1][:10]}"
    return os.path.join(os.path.dirname(target), name)


def _create_partial(target: str) -> str:
    partial = _partial_name(target)
    os.close(os.open(partial, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666))
    return partial


def _remove_abandoned(target: str) -> None:
    """Removes what killed runs were writing: at once on their own host, and after a day on another."""
    pattern = re.compile(re.escape(_prefix(target)) + r"(\w*)-(\d{1,9})-[0-9a-f]{8}")
    with contextlib.suppress(OSError), os.scandir(os.path.dirname(target)) as entries:
        for entry in entries:
            if match := pattern.match(entry.name):
                old = time.time() - entry.stat().st_mtime > _ABANDONED_SECONDS
                if old or (match[1] == _host() and not _is_running(int(match[2]))):
                    os.unlink(entry.path)


def _is_running(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except OSError as error:
        return not isinstance(error, ProcessLookupError)
    return True
