"""Keeps compiled kernels between runs. Where no folder is writable, every run compiles its own."""

import contextlib
import hashlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

_CHECKSUM_BYTES = 32


def load(name: str) -> bytes | None:
    for folder in _folders():
        with contextlib.suppress(OSError):
            stored = (folder / name).read_bytes()
            checksum, code = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if hashlib.sha256(code).digest() == checksum:
                return code
    return None


def save(name: str, code: bytes) -> None:
    for folder in _folders():
        with contextlib.suppress(OSError):
            handle, partial = tempfile.mkstemp(dir=folder, prefix=".partial-")
            try:
                with open(handle, "wb") as file:
                    file.write(hashlib.sha256(code).digest() + code)
                os.replace(partial, folder / name)
                return
            finally:
                Path(partial).unlink(missing_ok=True)


def _folders() -> Iterator[Path]:
    """The cache folders that exist or can be made. They hold code, so no other user may write to them."""
    for folder in _candidates():
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            status = folder.stat()
        except OSError:
            continue
        if status.st_uid == os.getuid() and not status.st_mode & 0o002:
            yield folder


def _candidates() -> Iterator[Path]:
    if chosen := os.environ.get("GERK_CACHE_DIR"):
        yield Path(chosen)
        return
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    if home.is_absolute():
        yield home / "gerk"
    yield Path(os.environ.get("TMPDIR") or "/tmp") / f"gerk-kernels-{os.getuid()}"
