"""Sequences of numbers that are read in order: what dense and sparse matrices are made of in binary files."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import Any, Protocol

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.blocks.source import Extent
from gerk_cli.errors import InputError
from gerk_cli.wording import count

_READ_BYTES = 1 << 20


class Readable(Protocol):
    def read(self, size: int, /) -> bytes: ...


def is_number(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "biufc"


def working_type(stored: np.dtype[Any]) -> np.dtype[Any]:
    """The type in which stored numbers are handed on: in native byte order, and at most of double precision."""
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


class Run(ABC):
    """`length` numbers of type `dtype`."""

    dtype: np.dtype[Any]
    length: int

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
            values[index * step : index * step + len(part)] = part
        return values


class FileRun(Run):
    """Numbers that lie plain in a file."""

    def __init__(self, extent: Extent, label: str) -> None:
        self._extent, self._label = extent, label
        self.dtype, self.length = working_type(extent.dtype), extent.length
        needed, size = extent.offset + extent.length * extent.dtype.itemsize, os.path.getsize(extent.path)
        if needed > size:
            raise cut_short(label, f"its header calls for {count(needed, 'byte')}, but there are {size:,}")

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
        return None if self._extent.dtype.char in "gG" else self._extent._replace(length=length)


class StreamRun(Run):
    """Numbers at the start of a stream that can only be read forwards, such as a decompressor."""

    def __init__(
        self,
        open_stream: Callable[[], AbstractContextManager[Readable]],
        stored: np.dtype[Any],
        length: int,
        label: str,
    ) -> None:
        self._open, self._stored, self._label = open_stream, stored, label
        self.dtype, self.length = working_type(stored), length

    def parts(self, step: int, start: int, stop: int) -> Iterator[Array]:
        with self._open() as stream:
            for _ in self._blocks(stream, start * self._stored.itemsize):
                pass
            for first in range(start, stop, step):
                values = np.empty(min(step, stop - first), self._stored)
                space, filled = values.view(np.uint8).data, 0
                for block in self._blocks(stream, values.nbytes):
                    space[filled : filled + len(block)] = block
                    filled += len(block)
                yield as_working(values)

    def _blocks(self, stream: Readable, nbytes: int) -> Iterator[bytes]:
        while nbytes:
            block = stream.read(min(nbytes, _READ_BYTES))
            if not block:
                raise cut_short(self._label, f"it holds fewer than the {self.length:,} values that it states")
            nbytes -= len(block)
            yield block


class ComplexRun(Run):
    """Complex numbers whose real and imaginary parts are stored apart."""

    def __init__(self, real: Run, imaginary: Run) -> None:
        self._halves = real, imaginary
        self.dtype, self.length = np.result_type(real.dtype, imaginary.dtype, np.complex64), real.length

    def parts(self, step: int, start: int, stop: int) -> Iterator[Array]:
        for real, imaginary in zip(*(half.parts(step, start, stop) for half in self._halves), strict=True):
            values = np.empty(len(real), self.dtype)
            values.real, values.imag = real, imaginary
            yield values
