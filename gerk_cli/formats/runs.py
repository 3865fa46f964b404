"""Sequences of numbers that are read in order: what dense and sparse matrices are made of in binary files."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from typing import Any, Protocol

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.storage.source import Extent
from gerk_cli.wording import count

_READ_BYTES = 1 << 20


class Readable(Protocol):
    def read(self, size: int, /) -> bytes: ...


class Stream(Protocol):
    def read(self, size: int, /) -> bytes:
        """Exactly this many bytes."""

    def seek(self, position: int, /) -> None:
        """Moves forwards."""

    def finish(self) -> None:
        """Checks what can be checked only at the end."""


def is_number(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "biufc"


def working_type(stored: np.dtype[Any]) -> np.dtype[Any]:
    """The type in which stored numbers are handed on: in native byte order, and at most double."""
    if stored.char in "gG":
        return np.dtype(stored.char.replace("g", "d").replace("G", "D"))
    return np.dtype(stored.newbyteorder("=").str)


def as_working(values: Array) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        return values.astype(working_type(values.dtype), copy=False)


def cut_short(label: str, detail: str) -> InputError:
    return InputError(f"{label} is cut short: {detail}.\nCopy or write the file again.")


def damaged(label: str, detail: str) -> InputError:
    return InputError(f"{label} is damaged: {detail}.\nCopy or write the file again.")


def require_bytes(path: str, needed: int, label: str) -> None:
    if needed > (size := os.path.getsize(path)):
        raise cut_short(label, f"its header calls for {count(needed, 'byte')}, but the file has {size:,}")


def plain_extent(extent: Extent, length: int) -> Extent | None:
    return None if extent.dtype.char in "gG" else extent._replace(length=length)


class Run(ABC):
    """`length` numbers of type `dtype`."""

    dtype: np.dtype[Any]
    length: int
    seeks = False
    """Whether `parts` reads little but what it is asked for."""

    @abstractmethod
    def parts(self, step: int, start: int, stop: int) -> Iterator[Array]:
        """Numbers start to stop, in arrays of `step` numbers and a last one that may be shorter."""

    def plain(self, length: int) -> Extent | None:
        """Where the first `length` numbers lie, if they need no decoding."""
        return None

    def whole(self, dtype: Any = None) -> Array:
        values = np.empty(self.length, dtype or self.dtype)
        step = _READ_BYTES // self.dtype.itemsize
        for index, part in enumerate(self.parts(step, 0, self.length)):
            with np.errstate(invalid="ignore"):
                values[index * step : index * step + len(part)] = part
        return values


class FileRun(Run):
    """Numbers that lie plain in a file."""

    seeks = True

    def __init__(self, extent: Extent, label: str) -> None:
        self._extent, self._label = extent, label
        self.dtype, self.length = working_type(extent.dtype), extent.length
        require_bytes(extent.path, extent.offset + extent.length * extent.dtype.itemsize, label)

    def parts(self, step: int, start: int, stop: int) -> Iterator[Array]:
        path, offset, stored, _ = self._extent
        with open(path, "rb") as file:
            file.seek(offset + start * stored.itemsize)
            for first in range(start, stop, step):
                values = np.empty(min(step, stop - first), stored)
                if file.readinto(values.view(np.uint8).data) != values.nbytes:
                    raise cut_short(self._label, "it shrank while it was being read")
                yield as_working(values)

    def plain(self, length: int) -> Extent | None:
        return plain_extent(self._extent, length)


class StreamRun(Run):
    """Numbers at `position` in a stream that can only be read forwards, such as a decompressor."""

    def __init__(
        self,
        open_stream: Callable[[], AbstractContextManager[Stream]],
        position: int,
        stored: np.dtype[Any],
        length: int,
    ) -> None:
        self._open, self._position, self._stored = open_stream, position, stored
        self.dtype, self.length = working_type(stored), length

    def parts(self, step: int, start: int, stop: int) -> Iterator[Array]:
        with self._open() as stream:
            stream.seek(self._position + start * self._stored.itemsize)
            for first in range(start, stop, step):
                values = np.empty(min(step, stop - first), self._stored)
                space = values.view(np.uint8).data
                for at in range(0, values.nbytes, _READ_BYTES):
                    space[at : at + _READ_BYTES] = stream.read(min(_READ_BYTES, values.nbytes - at))
                yield as_working(values)
            stream.finish()


class ArrayRun(Run):
    def __init__(self, values: Array) -> None:
        self._values, self.dtype, self.length = values.reshape(-1), values.dtype, values.size

    def parts(self, step: int, start: int, stop: int) -> Iterator[Array]:
        return (self._values[first : min(first + step, stop)] for first in range(start, stop, step))


class SliceRun(Run):
    """`length` numbers of another run, from its number `first` on."""

    def __init__(self, run: Run, first: int, length: int) -> None:
        self._run, self._first, self.dtype, self.length = run, first, run.dtype, length
        self.seeks = run.seeks

    def parts(self, step: int, start: int, stop: int) -> Iterator[Array]:
        return self._run.parts(step, self._first + start, self._first + stop)


class WidenedRun(Run):
    def __init__(self, run: Run, dtype: np.dtype[Any]) -> None:
        self._run, self.dtype, self.length, self.seeks = run, dtype, run.length, run.seeks

    def parts(self, step: int, start: int, stop: int) -> Iterator[Array]:
        for part in self._run.parts(step, start, stop):
            with np.errstate(invalid="ignore"):
                widened = part.astype(self.dtype)
            yield widened


class ComplexRun(Run):
    """Complex numbers whose real and imaginary parts are stored apart."""

    def __init__(self, real: Run, imaginary: Run) -> None:
        self._halves, self.seeks = (real, imaginary), real.seeks and imaginary.seeks
        self.dtype, self.length = np.result_type(real.dtype, imaginary.dtype, np.complex64), real.length

    def parts(self, step: int, start: int, stop: int) -> Iterator[Array]:
        for real, imaginary in zip(*(half.parts(step, start, stop) for half in self._halves), strict=True):
            values = np.empty(len(real), self.dtype)
            with np.errstate(invalid="ignore"):
                values.real, values.imag = real, imaginary
            yield values


def recut(blocks: Iterable[Array], step: int) -> Iterator[Array]:
    """The same numbers in arrays of `step`, and a last one that may be shorter."""
    rest: list[Array] = []
    missing = step
    for block in blocks:
        while len(block) >= missing:
            yield np.concatenate([*rest, block[:missing]]) if rest else block[:missing]
            block, rest, missing = block[missing:], [], step
        if len(block):
            rest.append(block.copy())
            missing -= len(block)
    if rest:
        yield np.concatenate(rest)
