"""Opens files with the HDF5 library, and puts its failures in the user's terms."""

import contextlib
import errno
import fcntl
import os
from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np

from gerk_cli.errors import GerkError, InputError, MachineError
from gerk_cli.formats.contract import named
from gerk_cli.formats.hdf5.chunk_index import count_chunks
from gerk_cli.formats.hdf5.heaps import HeapCheckingFile
from gerk_cli.formats.hdf5.types import is_record, is_simple
from gerk_cli.formats.runs import cut_short, damaged
from gerk_cli.formats.spool import is_copy
from gerk_cli.wording import printable

_MACHINE_FAULTS = (errno.EIO, errno.ENOMEM, errno.EMFILE, errno.ENFILE, errno.ESTALE, errno.ENOSPC)
_METADATA_BYTES = 1 << 20
_LONGEST_MARK = 64


class Unreadable(InputError):
    """The library has failed on a file."""


@contextlib.contextmanager
def translated(label: str) -> Iterator[None]:
    """h5py reports a damaged file through any of these built-in exceptions."""
    try:
        yield
    except GerkError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError, IndexError) as error:
        raise _failure(error, label) from None


def _failure(error: Exception, label: str) -> GerkError:
    text = str(error.args[-1] if error.args else error)
    for number in _MACHINE_FAULTS:
        if getattr(error, "errno", None) == number or f"errno = {number}," in text:
            return MachineError(f"Cannot read {label}: {os.strerror(number)}.")
    if "unable to lock file" in text:
        return InputError(
            f"{label} is locked by a program that is writing it, or its file system has no locks.\n"
            "Wait for the writer to end, or unset HDF5_USE_FILE_LOCKING."
        )
    if "truncated file" in text:
        return Unreadable(str(cut_short(label, f"it is smaller than its header states ({printable(text)})")))
    if "already open for write" in text:
        return InputError(
            f"{label} is still being written, or its writer was killed.\n"
            "Wait for the writer to end, or clear the mark with `h5clear -s`."
        )
    return Unreadable(str(damaged(label, f"the HDF5 library cannot read it ({printable(text)})")))


def refuse_if_locked(path: str, label: str) -> None:
    """Until its writer has flushed it, a file may seem damaged or empty."""
    with contextlib.suppress(OSError), open(path, "rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"{label} is locked by a program that is still writing it.\nClose it there, or wait for it to end."
            ) from None


@contextlib.contextmanager
def open_file(path: str, label: str, check_heaps: bool = False) -> Iterator[h5py.File]:
    """Takes no lock, since Lustre and some NFS mounts have none to give.

    With `check_heaps`, and for a copy in scratch, the library reads through Python and finds no other file.
    """
    with contextlib.ExitStack() as stack:
        with translated(label):
            # The library looks for the name behind a descriptor, and a copy in scratch has none.
            direct = not check_heaps and not is_copy(path)
            target = path if direct else stack.enter_context(HeapCheckingFile(path, label))
            file = stack.enter_context(_open(target))
        yield file


def _open(target: Any) -> h5py.File:
    try:
        file = h5py.File(target, "r", locking=False, rdcc_nbytes=_METADATA_BYTES)
    except OSError as error:
        if "locking" not in str(error):
            raise
        # This process has the file open already, and the library wants every handle to lock alike.
        return h5py.File(target, "r")
    cache = file.id.get_mdc_config()
    cache.set_initial_size = True
    cache.min_size = cache.initial_size = cache.max_size = _METADATA_BYTES
    file.id.set_mdc_config(cache)
    return file


def path_on_disk(file: h5py.File) -> str | None:
    """The path at which the bytes of an open file can be read, if there is one."""
    if file.driver != "sec2":
        return None
    if file.mode != "r":
        file.flush()
    with contextlib.suppress(OSError):
        if os.path.samestat(os.fstat(file.id.get_vfd_handle()), os.stat(file.filename)):
            return str(file.filename)
    return None


def label_of(node: Any) -> str:
    return named(printable(str(node.file.filename)), name_of(node))


def name_of(node: Any) -> str | None:
    """h5py gives bytes for a name that is not UTF-8."""
    name = node.name.decode(errors="surrogateescape") if isinstance(node.name, bytes) else node.name
    return (name or "").strip("/") or None


def attribute(node: Any, key: str, default: Any = None) -> Any:
    """Numbers or text; None for any other type, since the library crashes on a damaged one."""
    if key not in node.attrs:
        return default
    return node.attrs[key] if is_simple(node.attrs.get_id(key).get_type()) else None


def text_of(value: Any) -> str:
    """The text in an attribute or a short data set; empty for anything else."""
    if isinstance(value, h5py.Dataset):
        value = small(value)
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.reshape(-1)[0]
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    return value.partition("\0")[0] if isinstance(value, str) else ""


def small(node: Any) -> Any:
    """The content of a data set that describes a matrix; None if it is anything but a few values."""
    if not isinstance(node, h5py.Dataset) or node.shape is None or node.is_virtual or node.external:
        return None
    simple = is_simple(node.id.get_type()) or (is_record(node.dtype) and not node.dtype.hasobject)
    if not simple or node.size > _LONGEST_MARK or node.dtype.itemsize > 1024:
        return None
    if node.chunks:
        count_chunks(node, label_of(node))
    return node[()]


def whole_number(value: Any, noun: str, label: str) -> int:
    number = np.asarray(value)
    if number.size != 1 or number.dtype.kind not in "iu" or number.item() < 0:
        raise damaged(label, f"its {noun} is missing or is not a count")
    return int(number.item())
