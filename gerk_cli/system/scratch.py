"""Scratch files. They have no name, so the system frees them however the process ends."""

import errno
import os
import tempfile
from typing import Any

from gerk_cli.errors import InputError, MachineError
from gerk_cli.wording import printable, size_text

REMEDY = "Free some space, or give --scratch a folder on a larger disk."


class ScratchFile:
    """An empty file in `folder`. `file` is unbuffered, and `path` opens it again from this process."""

    def __init__(self, folder: str, nbytes: int = 0) -> None:
        self.folder = folder
        try:
            self.file = tempfile.TemporaryFile(dir=folder, prefix="gerk-", buffering=0)  # noqa: SIM115
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EIO, errno.EMFILE):
                raise write_failure(folder, error) from None
            raise InputError(
                f"Cannot make a scratch file in {printable(folder)}: {error.strerror}.\n"
                "Give --scratch a folder that you can write to."
            ) from None
        self.fd = self.file.fileno()
        self.path = f"/proc/self/fd/{self.fd}" if os.path.isdir("/proc/self/fd") else f"/dev/fd/{self.fd}"
        try:
            require_space(folder, nbytes)
        except BaseException:
            self.close()
            raise

    def write(self, data: Any) -> None:
        """Appends all of a C-contiguous buffer."""
        write_at(self.fd, data, os.fstat(self.fd).st_size, self.folder)

    def close(self) -> None:
        self.file.close()

    def __enter__(self) -> "ScratchFile":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def require_space(folder: str, nbytes: int, remedy: str = REMEDY) -> None:
    status = os.statvfs(folder)
    free = status.f_bavail * status.f_frsize
    # Some network and FUSE file systems report no size at all.
    if status.f_blocks and nbytes > free:
        raise MachineError(
            f"Not enough space in {printable(folder)}: {size_text(nbytes)} needed, {size_text(free)} free.\n"
            + remedy
        )


def write_at(fd: int, data: Any, offset: int, folder: str) -> None:
    view = memoryview(data)
    if not view.nbytes:
        return
    view = view.cast("B")
    try:
        while view:
            written = os.pwrite(fd, view, offset)
            view, offset = view[written:], offset + written
    except OSError as error:
        raise write_failure(folder, error) from None


def write_failure(folder: str, error: OSError) -> MachineError:
    return MachineError(f"Cannot write a scratch file in {printable(folder)}: {error.strerror}.\n{REMEDY}")
