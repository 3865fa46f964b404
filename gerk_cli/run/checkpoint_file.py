"""The checkpoint file: a signature, a version, a header in JSON, and plain arrays. All of it has checksums."""

import contextlib
import json
import math
import os
import struct
import zlib
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError, MachineError
from gerk_cli.run import sheets
from gerk_cli.run.atomic import atomic_output
from gerk_cli.run.fingerprint import checksum
from gerk_cli.solvers.contract import State
from gerk_cli.system.communicator import Communicator
from gerk_cli.system.mpi import collect
from gerk_cli.wording import printable

VERSION = 2
_SIGNATURE = b"gerk checkpoint\n"
_PREAMBLE = struct.Struct("<16sIQI")
"""The signature, the version, and the length and CRC-32 of the header."""
_LONGEST_HEADER = 1 << 26
START_ANEW = "Remove it to start anew, or give --checkpoint another file."

Blank = Callable[[str, tuple[int, ...], Any], Array]
"""Gives the space for an array, from its key, shape and type."""


def _in_memory(key: str, shape: tuple[int, ...], dtype: Any) -> Array:
    return np.empty(shape, dtype)


def write(path: str, facts: dict[str, Any], state: State, rows: int, comm: Communicator) -> None:
    """The first rank writes it. An array that differs between the ranks has a part for each."""
    arrays = {key: value for key, value in sorted(state.items()) if isinstance(value, np.ndarray)}
    every = comm.gather([_describe(array) for array in arrays.values()])
    parts = [own[:1] if own.count(own[0]) == len(own) else own for own in zip(*every, strict=True)]
    header = facts | {
        "shares": comm.gather(rows),
        "values": {key: value for key, value in state.items() if key not in arrays},
        "arrays": [{"key": key, "parts": own} for key, own in zip(arrays, parts, strict=True)],
    }
    text = json.dumps(header, default=_plain).encode()
    with _created(path, comm) as file:
        file.write(_PREAMBLE.pack(_SIGNATURE, VERSION, len(text), zlib.crc32(text)) + text)
        for array, own in zip(arrays.values(), parts, strict=True):
            stored = np.ascontiguousarray(_in_memory_order(array))
            if len(own) > 1:
                data = collect(comm, stored.reshape(-1).view(np.uint8))
            else:
                data = (piece.view(np.uint8) for _, piece in sheets.pieces(stored))
            for piece in data:
                file.write(piece.data)


class Saved:
    """An open checkpoint whose header and length have been checked."""

    def __init__(self, file: BinaryIO, path: str) -> None:
        self.file, self.label = file, printable(path)
        with self._reading():
            self.version, self.header = self._read_header()
            self._start = file.tell()
            # In version 1 each array is its own single part.
            self._arrays = {entry["key"]: entry.get("parts", [entry]) for entry in self.header["arrays"]}
            size = sum(_nbytes(part) for parts in self._arrays.values() for part in parts)
            if self._start + size != os.fstat(file.fileno()).st_size:
                raise self._damaged("it does not have the length that its header gives")

    @property
    def fixed_bytes(self) -> int:
        return sum(
            max(map(_nbytes, parts)) for key, parts in self._arrays.items() if key.startswith("fixed/")
        )

    def state(self, rows: int, comm: Communicator, blank: Blank = _in_memory) -> State:
        """With this rank's parts. If the rows are split otherwise now, it lacks the arrays that have several."""
        state, offset, shares = dict(self.header["values"]), self._start, comm.gather(rows)
        alike = self.header.get("shares", shares) == shares
        for key, parts in self._arrays.items():
            if alike or len(parts) == 1:
                at = comm.rank if len(parts) > 1 else 0
                state[key] = self._array(key, parts[at], offset + sum(map(_nbytes, parts[:at])), blank)
            offset += sum(map(_nbytes, parts))
        return state if alike else state | {"partial": True}

    def _array(self, key: str, part: dict[str, Any], offset: int, blank: Blank) -> Array:
        with self._reading():
            array = blank(key, tuple(part["shape"]), part["dtype"])
            self.file.seek(offset)
            for _, piece in sheets.pieces(array):
                self.file.readinto(piece.view(np.uint8))  # type: ignore[attr-defined]
        if _checksum(array) != part["checksum"]:
            raise self._damaged(f"the checksum of {printable(key)} is wrong")
        return array.T if part["transposed"] else array

    def _read_header(self) -> tuple[int, dict[str, Any]]:
        preamble = self.file.read(_PREAMBLE.size)
        if not preamble.startswith(_SIGNATURE):
            raise InputError(f"{self.label} is not a checkpoint of gerk, or is damaged.\n{START_ANEW}")
        _, version, length, crc = _PREAMBLE.unpack(preamble)
        if not 1 <= version <= VERSION:
            raise InputError(
                f"{self.label} is a checkpoint of version {version}, but this gerk reads up to {VERSION}.\n"
                f"Resume with the gerk that wrote it. {START_ANEW}"
            )
        text = self.file.read(min(length, _LONGEST_HEADER))
        if zlib.crc32(text) != crc:
            raise self._damaged("the checksum of its header is wrong")
        return version, dict(json.loads(text, object_hook=_from_plain))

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


def _in_memory_order(array: Array) -> Array:
    """BLAS rounds differently for the other order, so an array must come back in the order that it had."""
    return array.T if array.flags.f_contiguous and not array.flags.c_contiguous else array


def _describe(array: Array) -> dict[str, Any]:
    stored = _in_memory_order(array)
    facts = {"dtype": array.dtype.str, "shape": stored.shape, "transposed": stored is not array}
    return facts | {"checksum": _checksum(np.ascontiguousarray(stored))}


def _checksum(array: Array) -> int:
    return sum(checksum(piece, first) for first, piece in sheets.pieces(array)) % 2**64


def _nbytes(entry: dict[str, Any]) -> int:
    dtype = np.dtype(entry["dtype"])
    if dtype.kind not in "biufc" or min(entry["shape"], default=0) < 0:
        raise ValueError("not an array of numbers")
    return int(math.prod(entry["shape"]) * dtype.itemsize)


def _plain(value: Any) -> Any:
    return {"complex": [value.real, value.imag]} if isinstance(value, complex) else value.item()


def _from_plain(pairs: dict[str, Any]) -> Any:
    return complex(*pairs["complex"]) if isinstance(pairs.get("complex"), list) else pairs
