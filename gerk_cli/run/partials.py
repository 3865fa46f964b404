"""The hidden files in which outputs take shape, and those that killed runs left behind."""

import contextlib
import errno
import os
import re
import time

from gerk_cli.system.limits import default_scratch

_REFUSALS = (errno.EACCES, errno.EPERM, errno.EROFS)
_ABANDONED_SECONDS = 24 * 3600


def create(target: str) -> str:
    """An empty file with the target's suffix: beside it, or in scratch if the folder takes no new file."""
    try:
        return _create(target, 0o666)
    except OSError as error:
        if error.errno not in _REFUSALS or not os.path.exists(target):
            raise
    return create_in_scratch(target)


def create_in_scratch(target: str) -> str:
    return _create(os.path.join(default_scratch(), os.path.basename(target)), 0o600)


def _create(target: str, mode: int) -> str:
    prefix = f".{os.path.basename(target)[:40]}.partial-"
    folder, suffix = os.path.dirname(target), os.path.splitext(target)[1][:10]
    _remove_abandoned(folder, prefix)
    partial = os.path.join(folder, f"{prefix}{_host()}-{os.getpid()}-{os.urandom(4).hex()}{suffix}")
    os.close(os.open(partial, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode))
    return partial


def _host() -> str:
    return re.sub(r"\W", "_", os.uname().nodename)[:40]


def _remove_abandoned(folder: str, prefix: str) -> None:
    """Removes what killed runs were writing: at once on their own host, and after a day on another."""
    pattern = re.compile(re.escape(prefix) + r"(\w*)-(\d{1,9})-[0-9a-f]{8}")
    with contextlib.suppress(OSError), os.scandir(folder) as entries:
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
