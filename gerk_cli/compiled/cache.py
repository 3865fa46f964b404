"""Keeps compiled kernels between runs. Where no folder is writable, every run compiles its own.

An entry is a checksum and an object file. One that fails any check counts as missing, and is so replaced.
"""

import contextlib
import hashlib
import os
import stat
import tempfile
from collections.abc import Iterator
from pathlib import Path

_VERSION = b"gerk kernel 2"
_CHECKSUM_BYTES = 32
_OBJECT_FILES = (b"\x7fELF", b"\xcf\xfa\xed\xfe")
"""How they start on Linux and on macOS. LLVM crashes on anything else."""


def load(name: str) -> bytes | None:
    for folder in _folders():
        with contextlib.suppress(OSError), open(folder / name, "rb") as file:
            if _private(os.fstat(file.fileno())):
                checksum, code = file.read(_CHECKSUM_BYTES), file.read()
                if checksum == _checksum(name, code) and code.startswith(_OBJECT_FILES):
                    return code
    return None


def save(name: str, code: bytes) -> None:
    for folder in _folders():
        with contextlib.suppress(OSError):
            handle, partial = tempfile.mkstemp(dir=folder, prefix=".partial-")
            try:
                with open(handle, "wb") as file:
                    file.write(_checksum(name, code) + code)
                os.replace(partial, folder / name)
                return
            finally:
                Path(partial).unlink(missing_ok=True)


def _checksum(name: str, code: bytes) -> bytes:
    """It covers the name, so that one kernel's code cannot pass for another's."""
    return hashlib.sha256(b"\0".join([_VERSION, name.encode(), code])).digest()


def _private(status: os.stat_result) -> bool:
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _folders() -> Iterator[Path]:
    """The cache folders that exist or can be made. They hold code, so no other user may write to them."""
    chosen = os.environ.get("GERK_CACHE_DIR")
    if chosen and _usable(Path(chosen)):
        yield Path(chosen)
    else:
        yield from filter(_usable, _default_folders())


def _usable(folder: Path) -> bool:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        return _private(folder.stat())
    except OSError:
        return False


def _default_folders() -> Iterator[Path]:
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    if home.is_absolute():
        yield home / "gerk"
    yield Path(os.environ.get("TMPDIR") or "/tmp") / f"gerk-kernels-{os.getuid()}"
