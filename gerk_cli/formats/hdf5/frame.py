"""A table whose columns lie in blocks of several types, as one matrix."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.formats.closing import ClosingSource
from gerk_cli.formats.contract import Candidate
from gerk_cli.formats.dense import check_shape
from gerk_cli.formats.hdf5.coding import Coding
from gerk_cli.formats.hdf5.item import Item
from gerk_cli.formats.headings import is_identifier
from gerk_cli.formats.selection import Selection, spelt_columns
from gerk_cli.storage.blocks import Block, BlockSource
from gerk_cli.storage.division import Divisible
from gerk_cli.storage.lazy_names import LazyNames
from gerk_cli.storage.source import DenseLayout, Patch
from gerk_cli.system.communicator import Communicator
from gerk_cli.wording import count, printable

_MOST_SHOWN = 5
_NAME_BYTES = 200
"""A short name in memory, as it is stored, as a string and in a set."""


class NoSuchColumn(InputError):
    """A mistake in a name, which says nothing against the file."""


class Reader(NamedTuple):
    read: Callable[[range], Array]
    """Some rows of a block, with all its columns."""
    layout: DenseLayout | None = None
    coding: Coding | None = None


@dataclass(eq=False)
class Columns:
    """A block: some columns of one type."""

    names: list[str]
    dtype: np.dtype[Any] | None
    """None if they are not numbers."""
    open: Callable[[], Reader]
    texts: Callable[[int], list[str]] | None = None
    """Reads one column, if they are text."""


class Column(NamedTuple):
    name: str
    block: Columns
    place: int
    """Within its block."""


class Frame(NamedTuple):
    rows: int
    columns: list[Column]
    row_names: Callable[[], Sequence[str] | None]
    row_bytes: int
    """What reading one row of all blocks takes."""
    series: bool = False


def candidate(frame: Frame, item: Item, spelling: str | None = None) -> Candidate:
    """All numeric columns, or those in a list such as `age,x1..x9`."""
    name = item.name if spelling is None else f"{item.name}/{spelling}"
    chosen = [at for at, column in enumerate(frame.columns) if column.block.dtype is not None]
    if spelling is not None:
        chosen = _named(frame, item, spelling)
    if not chosen or any(frame.columns[at].block.dtype is None for at in chosen):
        return item.at(item.node, name).unusable("a part of a table that holds no numbers")
    dtype = np.result_type(*{frame.columns[at].block.dtype for at in chosen})
    flat = len(chosen) == 1 and (frame.series or spelling is not None)
    shape = (frame.rows,) if flat else (frame.rows, len(chosen))
    opener = partial(_FrameSource, frame, chosen, dtype, item, spelling)
    layout = "pandas series" if frame.series else "pandas frame"
    return Candidate(name, shape, dtype, layout, opener, part=spelling is not None)


def _named(frame: Frame, item: Item, spelling: str) -> list[int]:
    headings = [column.name for column in frame.columns]
    places = {name: at for at, name in reversed(list(enumerate(headings)))}
    names = (
        [spelling] if spelling in places else spelt_columns(spelling.replace(f"{item.name}/", ""), headings)
    )
    for unknown in (name for name in names if name not in places):
        raise NoSuchColumn(
            f"{item.label} has no column named {printable(unknown)}. Its columns are {_some(headings)}.\n"
            f"Name one, as in {item.label}/{printable(headings[0])}."
        )
    return [places[name] for name in names]


def _some(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_SHOWN:,} more" if len(names) > _MOST_SHOWN else ""
    return ", ".join(map(printable, names[:_MOST_SHOWN])) + more


class _FrameSource(ClosingSource, Selection, Divisible):
    row_grain = 1

    def __init__(
        self, frame: Frame, chosen: list[int], dtype: np.dtype[Any], item: Item, spelling: str | None
    ) -> None:
        self.label = item.label + ("" if spelling is None else f"/{printable(spelling)}")
        self.shape, self.dtype = (frame.rows, len(chosen)), dtype
        self.flat = len(chosen) == 1 and (frame.series or spelling is not None)
        check_shape(self.shape, self.label)
        self.table, self.table_label = (hash(item.node.file.filename), hash(item.node.name)), item.file_label
        self.headings = {at: f"{item.name}/{frame.columns[at].name}" for at in chosen}
        self._columns, self._row_bytes = [frame.columns[at] for at in chosen], frame.row_bytes
        self._readers = {block: block.open() for block in dict.fromkeys(c.block for c in self._columns)}
        headings = [column.name for column in self._columns]
        numbered = [column.name for column in frame.columns] == list(map(str, range(len(frame.columns))))
        self.column_names = None if numbered else headings
        index, counted = frame.row_names(), LazyNames(frame.rows, lambda: map(str, range(frame.rows)))
        self.row_names = index or None
        if not index:
            self.row_heading, names = _identifiers(frame, item)
            self.row_names, self.names_guessed = names or counted, not is_identifier(self.row_heading)
        others = [column.name for column in frame.columns if column.block.dtype is None]
        if others and spelling is None:
            item.notes.append(
                f"Left out {count(len(others), 'column')} of {item.label} that pandas does not hold as "
                f"numbers: {_some(others)}."
            )

    def division(self, comm: Communicator) -> AbstractContextManager[None] | None:
        return self.divided(comm)

    def pieces(self, max_bytes: int, rows: range | None = None) -> Iterator[Patch]:
        rows = self.part(self.shape[0]) if rows is None else rows
        step = max(1, max_bytes // (2 * self._row_bytes + 2 * self.shape[1] * self.dtype.itemsize))
        stretches = list(self._stretches())
        for start in rows[::step]:
            band = range(start, min(start + step, rows.stop))
            blocks = {block: reader.read(band) for block, reader in self._readers.items()}
            values = np.empty((len(band), self.shape[1]), self.dtype)
            for block, taken, column in stretches:
                part = blocks[block][:, taken]
                if coding := self._readers[block].coding:
                    part = coding.apply(Block((start, column), part), self)
                values[:, column : column + part.shape[1]] = part
            yield Patch(start, 0, values)

    def _stretches(self) -> Iterator[tuple[Columns, slice, int]]:
        """Neighbours in a block that are neighbours in the matrix, and the column of the first."""
        places = enumerate(self._columns)
        for (block, shift), group in itertools.groupby(places, lambda c: (c[1].block, c[1].place - c[0])):
            first, *others = (at for at, _ in group)
            yield block, slice(first + shift, first + shift + 1 + len(others)), first

    def layout(self) -> DenseLayout | None:
        block, taken, _ = next(self._stretches())
        whole = taken == slice(0, len(block.names)) and len(block.names) == self.shape[1]
        return self._readers[block].layout if whole else None


def _identifiers(frame: Frame, item: Item) -> tuple[str, list[str]]:
    """The heading and values of the first column of text whose values all differ, or else of the text at the left."""
    leading: dict[str, list[str]] = {}
    for at, column in enumerate(frame.columns):
        if not column.block.texts:
            continue
        if frame.rows * (len(column.block.names) + len(leading)) * _NAME_BYTES > item.workspace.vacant:
            return "", []
        names = column.block.texts(column.place)
        if len(set(names)) == len(names) == frame.rows:
            return column.name, names
        if at == len(leading) and len(names) == frame.rows:
            leading[column.name] = names
    return "/".join(leading), list(map("/".join, zip(*leading.values(), strict=True)))


def band_reader(source: BlockSource) -> Callable[[range], Array]:
    def read(rows: range) -> Array:
        band = np.empty((len(rows), source.shape[1]), source.dtype)
        for row, column, values in source.pieces(2 * band.nbytes, rows):
            values = values[max(0, rows.start - row) : max(0, rows.stop - row)]
            top = max(0, row - rows.start)
            band[top : top + len(values), column : column + values.shape[1]] = values
        return band

    return read
