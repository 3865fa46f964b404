"""The checkpoint file: a signature, a version, a header in JSON, and plain arrays. All of it has checksums."""

import contextlib
import json
import math
import os
import struct
import zlib
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError, MachineError
from gerk_cli.run.atomic import atomic_output
from gerk_cli.run.fingerprint import checksum, over_ranks
from gerk_cli.solvers.contract import State
from gerk_cli.storage.store import Store
from gerk_cli.system.communicator import Communicator
from gerk_cli.system.mpi import collect
from gerk_cli.wording import printable

VERSION = 1
_SIGNATURE = b"gerk checkpoint\n"
_PREAMBLE = struct.Struct("<16sIQI")
"""The signature, the version, and the length and CRC-32 of the header."""
_LONGEST_HEADER = 1 << 26
START_ANEW = "Remove it to start anew, or give --checkpoint another file."


def write(path: str, facts: dict[str, Any], state: State, store: Store, comm: Communicator) -> None:
    """The first rank writes it, with the rows of all ranks in their order."""
    arrays = {key: value for key, value in sorted(state.items()) if isinstance(value, np.ndarray)}
    header = facts | {
        "values": {key: value for key, value in state.items() if key not in arrays},
        "arrays": [_describe(key, array, store, comm) for key, array in arrays.items()],
    }
    text = json.dumps(header, default=_plain).encode()
    with _created(path, comm) as file:
        file.write(_PREAMBLE.pack(_SIGNATURE, VERSION, len(text), zlib.crc32(text)) + text)
        for key, array in arrays.items():
            for piece in collect(comm, array) if _is_split(key) else [_in_memory_order(array)]:
                file.write(np.ascontiguousarray(piece).reshape(-1).view(np.uint8).data)


class Saved:
    """An open checkpoint whose header and length have been checked."""

    def __init__(self, file: BinaryIO, path: str) -> None:
        self.file, self.label = file, printable(path)
        with self._reading():
            self.header = self._read_header()
            self._start = file.tell()
            if self._start + sum(map(_nbytes, self.header["arrays"])) != os.fstat(file.fileno()).st_size:
                raise self._damaged("it does not have the length that its header gives")

    @property
    def fixed_bytes(self) -> int:
        return sum(_nbytes(entry) for entry in self.header["arrays"] if entry["key"].startswith("fixed/"))

    def state(self, store: Store, comm: Communicator) -> State:
        """With this rank's share of the arrays that are split like the rows."""
        state, offset = dict(self.header["values"]), self._start
        for entry in self.header["arrays"]:
            key, first = entry["key"], store.first_row * _is_split(entry["key"])
            with self._reading():
                array = np.empty(store.shape[0] if _is_split(key) else entry["shape"], entry["dtype"])
                self.file.seek(offset + first * array.itemsize)
                self.file.readinto(array.reshape(-1).view(np.uint8))  # type: ignore[attr-defined]
            if _checksum(key, array, store, comm) != entry["checksum"]:
                raise self._damaged(f"the checksum of {printable(key)} is wrong")
            state[key], offset = array.T if entry["transposed"] else array, offset + _nbytes(entry)
        return state

    def _read_header(self) -> dict[str, Any]:
        preamble = self.file.read(_PREAMBLE.size)
        if not preamble.startswith(_SIGNATURE):
            raise InputError(f"{self.label} is not a checkpoint of gerk, or is damaged.\n{START_ANEW}")
        _, version, length, crc = _PREAMBLE.unpack(preamble)
        if version != VERSION:
            raise InputError(
                f"{self.label} is a checkpoint of version {version}, but this gerk reads version {VERSION}.\n"
                f"Resume with the gerk that wrote it. {START_ANEW}"
            )
        text = self.file.read(min(length, _LONGEST_HEADER))
        if zlib.crc32(text) != crc:
            raise self._damaged("the checksum of its header is wrong")
        return dict(json.loads(text, object_hook=_from_plain))

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise MachineError(f"Cannot read {self.label}: {error.strerror}.") from error
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, RecursionError, struct.error):
            raise self._damaged("its header cannot be read") from None

    def _damaged(self, cause: str) -> InputError:
        return InputError(f"The checkpoint {self.label} is damaged: {cause}.\n{START_ANEW}")


@contextlib.contextmanager
def _created(path: str, comm: Communicator) -> Iterator[BinaryIO]:
    place = contextlib.nullcontext(os.devnull) if comm.rank else atomic_output(path)
    with place as partial, open(partial, "wb") as file:
        yield file


def _is_split(key: str) -> bool:
    return key.startswith("rows/")


def _in_memory_order(array: Array) -> Array:
    """BLAS rounds differently for the other order, so an array must come back in the order that it had."""
    return array.T if array.flags.f_contiguous and not array.flags.c_contiguous else array


def _describe(key: str, array: Array, store: Store, comm: Communicator) -> dict[str, Any]:
    stored = _in_memory_order(array)
    assert not _is_split(key) or array.shape == store.shape[:1], key
    return {
        "key": key,
        "dtype": array.dtype.str,
        "shape": [store.total_rows] if _is_split(key) else stored.shape,
        "transposed": stored is not array,
        "checksum": _checksum(key, stored, store, comm),
    }


def _checksum(key: str, array: Array, store: Store, comm: Communicator) -> int:
    return over_ranks(comm, checksum(array, store.first_row)) if _is_split(key) else checksum(array)


def _nbytes(entry: dict[str, Any]) -> int:
    dtype = np.dtype(entry["dtype"])
    if dtype.kind not in "biufc" or min(entry["shape"], default=0) < 0:
        raise ValueError("not an array of numbers")
    return int(math.prod(entry["shape"]) * dtype.itemsize)


def _plain(value: Any) -> Any:
    return {"complex": [value.real, value.imag]} if isinstance(value, complex) else value.item()


def _from_plain(pairs: dict[str, Any]) -> Any:
    return complex(*pairs["complex"]) if isinstance(pairs.get("complex"), list) else pairs
