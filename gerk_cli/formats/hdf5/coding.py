"""Stored numbers that stand for other numbers, or for none: R's NA, enums and categories."""

import dataclasses
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import h5py
import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.formats.closing import ClosingSource
from gerk_cli.formats.contract import Candidate
from gerk_cli.formats.dense import check_shape, shape_text
from gerk_cli.formats.hdf5.item import Item
from gerk_cli.formats.hdf5.library import attribute, text_of
from gerk_cli.storage.blocks import Block, BlockSource, cut_into_blocks, matrix_axes
from gerk_cli.storage.source import MissingValue, Source
from gerk_cli.wording import printable

LABEL_ROLES = ("groups", "folds")
"""The inputs for which only the equality of values matters."""

_GAP_LEVELS = ("na", "n/a", "<na>", "nan", "null", "missing")
_LEVELS_SHOWN = 4


class Coding(ABC):
    cause: str
    """Follows a stored value that is missing, as in "-1 is its fill value"."""
    note: str = ""
    """Follows the name of the array, in the summary."""

    @abstractmethod
    def missing(self, block: Block) -> Array:
        """Which of the stored values stand for none."""

    def decoded(self, values: Array) -> Array:
        return values

    def apply(self, block: Block, source: Source) -> Array:
        """The values of a block of `source`, with NaN in the gaps if it allows them."""
        missing, values = self.missing(block), self.decoded(block.values)
        if not missing.any():
            return values
        if source.allow_missing:
            return np.where(missing, np.nan, values)
        at = np.unravel_index(missing.argmax(), missing.shape)
        index = [f"{start + step + 1:,}" for start, step in zip(block.corner, at, strict=True)]
        place = "row {}, column {}".format(*index) if len(index) == 2 else f"({', '.join(index)})"
        raise MissingValue(
            f"{source.label} has a missing value at {place}: {block.values[at]} {self.cause}.\n"
            "Fill the gaps, or leave their rows out."
        )


class Levels(Coding):
    """Each code stands for a value, and NaN or a code that is not listed for none."""

    def __init__(self, codes: Array, values: Array, cause: str, note: str = "") -> None:
        order = np.argsort(codes)
        self._codes, self._values, self.cause, self.note = codes[order], values[order], cause, note

    def missing(self, block: Block) -> Array:
        return ~np.isin(block.values, self._codes[self._values == self._values])

    def decoded(self, values: Array) -> Array:
        return self._values.take(np.searchsorted(self._codes, values), mode="clip")


class _Sentinel(Coding):
    def __init__(self, values: Sequence[int], cause: str, note: str = "") -> None:
        self._values, self.cause, self.note = values, cause, note

    def missing(self, block: Block) -> Array:
        return np.isin(block.values, self._values)


def categories(values: Array) -> Coding:
    """As pandas and AnnData keep them: code i stands for `values[i]`, and -1 for none."""
    values = values if len(values) else np.array([np.nan])
    return Levels(np.arange(len(values)), values, "is the code for NA")


def as_levels(names: Sequence[str]) -> Array | None:
    """The numbers that the names spell, if all do."""
    try:
        return np.array([math.nan if name.lower() in _GAP_LEVELS else float(name) for name in names])
    except ValueError:
        return None


def coding_of(dataset: h5py.Dataset) -> Coding | None:
    """That of an enum, or of integers from R; None where the stored numbers are the values."""
    dtype = dataset.dtype.base
    if levels := h5py.check_enum_dtype(dtype):
        return _enum(levels, dtype)
    logical = text_of(attribute(dataset, "storage.mode")) == "logical"
    from_r = "rhdf5-NA.OK" in dataset.attrs or "storage.mode" in dataset.attrs
    if from_r and dtype.kind == "i" and (dtype.itemsize >= 4 or logical):
        return _Sentinel([np.iinfo(dtype).min], "is R's NA")
    return None


def _enum(levels: dict[Any, int], dtype: np.dtype[Any]) -> Coding:
    """R keeps a factor so, and a logical vector that has NA."""
    names = [text_of(name) for name in levels]
    codes = np.array(list(levels.values()), dtype.str).astype(dtype.str[1:])
    gaps = {name: code for name, code in zip(names, codes, strict=True) if name.lower() in _GAP_LEVELS}
    cause = f"is its level {printable(next(iter(gaps)))}" if gaps else "is none of its levels"
    if (numbers := as_levels(names)) is not None:
        return Levels(codes, numbers, cause, "is an enum, and was read as the numbers that name its levels")
    if {name.upper() for name in names if name not in gaps} <= {"FALSE", "TRUE"}:
        return Levels(codes, np.array([math.nan if n in gaps else n.upper() == "TRUE" for n in names]), cause)
    shown = ", ".join(
        f"{printable(name)} = {code}" for name, code in zip(names[:_LEVELS_SHOWN], codes, strict=False)
    )
    more = ", …" if len(names) > _LEVELS_SHOWN else ""
    return _Sentinel(list(gaps.values()), cause, f"is an enum, and was read as its codes: {shown}{more}")


def decoded(
    stored: Candidate, item: Item, coding: Coding, layout: str = "", shape: tuple[int, ...] | None = None
) -> Candidate:
    """For a dense array. What `shape` has beyond it is missing."""
    dtype, full = coding.decoded(np.zeros(0, stored.dtype)).dtype, shape or stored.shape

    def open_decoded() -> Source:
        check_shape(full, item.label)
        source = stored.open()
        assert isinstance(source, BlockSource)
        if coding.note:
            item.notes.append(f"{item.label} {coding.note}.")
        return _Decoded(source, coding, dtype, stored.shape, full)

    return dataclasses.replace(
        stored, shape=full, dtype=dtype, layout=stored.layout + layout, open=open_decoded
    )


class _Decoded(ClosingSource, BlockSource):
    def __init__(
        self,
        stored: BlockSource,
        coding: Coding,
        dtype: np.dtype[Any],
        written: tuple[int, ...],
        full: tuple[int, ...],
    ) -> None:
        self.label, self.dtype, self._stored, self._coding = stored.label, dtype, stored, coding
        self.set_shape(full)
        self._written = (*(written[axis] for axis in matrix_axes(full)), 1, 1)[: len(self.lengths)]
        if stored.grain and self._written == stored.lengths == self.lengths:
            self.set_grain(stored.grain)
        self.resources.callback(stored.close)

    def blocks(self, max_bytes: int, axis: int, span: range) -> Iterator[Block]:
        # The stored values, masks, and up to two copies as decoded.
        share = max_bytes * self._stored.dtype.itemsize // (2 * max(self.dtype.itemsize, 8) + 2)
        if self._written != self.lengths:
            yield from self._unwritten(max(1, max_bytes // 16))
            axis, span = 0, range(self._stored.lengths[0])
        for block in map(self._placed, self._stored.blocks(share, axis, span)):
            yield Block(block.corner, self._coding.apply(block, self))

    def _placed(self, block: Block) -> Block:
        """An axis with one value written may be missing from the stored source."""
        if self._written == self._stored.lengths:
            return block
        long = (at for at, length in enumerate(self._stored.lengths) if length > 1)
        axes = [next(long) if length > 1 else None for length in self._written]
        corner = tuple(0 if at is None else block.corner[at] for at in axes)
        return Block(
            corner, block.values.reshape([1 if at is None else block.values.shape[at] for at in axes])
        )

    def _unwritten(self, step: int) -> Iterator[Block]:
        if not self.allow_missing:
            written, full = (
                shape[: 2 - self.flat] if not self.axes else shape for shape in (self._written, self.lengths)
            )
            raise MissingValue(
                f"{self.label} has missing values: it is shorter than its dimensions, with {shape_text(written)} "
                f"of {shape_text(full)} values written.\nWrite the rest, or leave those rows out."
            )
        for axis, end in enumerate(self._written):
            sides = (*self._written[:axis], self.lengths[axis] - end, *self.lengths[axis + 1 :])
            size = math.prod(sides)
            for start, stop in itertools.pairwise([*range(0, size, step), size]):
                for corner, values in cut_into_blocks(np.full(stop - start, np.nan), start, sides):
                    yield Block((*corner[:axis], corner[axis] + end, *corner[axis + 1 :]), values)
