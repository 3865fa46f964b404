"""Where pandas puts the columns and the index of a frame or a series, in its fixed and its table format."""

import codecs
import collections
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import h5py
import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.formats.hdf5 import coding, dense, names, pickled, storage
from gerk_cli.formats.hdf5.frame import Column, Columns, Frame, Reader, band_reader
from gerk_cli.formats.hdf5.item import Item
from gerk_cli.formats.hdf5.library import attribute, text_of, translated, whole_number
from gerk_cli.formats.hdf5.types import as_numbers, is_record, number_type
from gerk_cli.formats.runs import damaged
from gerk_cli.storage.blocks import BlockSource
from gerk_cli.storage.lazy_names import LazyNames

_TIMES = ("datetime", "timedelta", "period")


def frame_of(item: Item) -> Frame | None:
    """None for what pandas did not write."""
    kind = text_of(attribute(item.node, "pandas_type")) if isinstance(item.node, h5py.Group) else ""
    if kind in ("frame", "series"):
        return _Fixed(item).frame(series=kind == "series")
    if kind in ("frame_table", "series_table"):
        return _Table(item, item.node).frame(series=kind == "series_table")
    return None


class _Layout:
    def __init__(self, item: Item) -> None:
        self._item, self._group = item, item.node
        try:
            self._encoding = codecs.lookup(text_of(attribute(item.node, "encoding"))).name
            b" ".decode(self._encoding, "replace")
        except (LookupError, ValueError):
            self._encoding = "utf-8"

    def _spelt(self, values: Array, kind: str) -> list[str]:
        if kind.startswith("datetime64") and values.dtype == np.int64:
            unit = kind.partition("[")[2].rstrip("]").partition(",")[0] or "ns"
            values = values.view(f"M8[{unit}]")
        return names.spelt(values, self._encoding)

    def _ordered(self, headings: Sequence[str], blocks: list[Columns]) -> list[Column]:
        """pandas sorts the columns into blocks by type, and keeps their order in a list of its own."""
        places: dict[str, collections.deque[Column]] = collections.defaultdict(collections.deque)
        for block in blocks:
            for at, name in enumerate(block.names):
                places[name].append(Column(name, block, at))
        if collections.Counter(headings) != {name: len(found) for name, found in places.items()}:
            raise damaged(self._item.label, "its blocks do not hold the columns that it lists")
        return [places[name].popleft() for name in headings]

    def _names(self, values: Any) -> list[str]:
        found = [pickled.name(value) for value in values] if isinstance(values, list) else [None]
        if None in found:
            raise InputError(
                f"{self._item.label} has names that pandas pickled as Python objects, which are never loaded.\n"
                "Save it with text or numbers as the names of its columns."
            )
        return [name or "" for name in found]


class _Fixed(_Layout):
    """A data set for each block and for each list of names."""

    def __init__(self, item: Item) -> None:
        super().__init__(item)
        self._dataset = partial(item.dataset, item.node)

    def frame(self, series: bool) -> Frame:
        if series:
            name = text_of(attribute(self._group, "name"))
            is_pickle = name == "N." or "\n" in name
            headings = ["0" if is_pickle or not name else name]
            blocks = [self._block(headings, self._dataset("values"))]
        else:
            number = whole_number(attribute(self._group, "nblocks"), "count of blocks", self._item.label)
            headings = self._labels("axis0")
            blocks = [
                self._block(self._labels(f"block{at}_items"), self._dataset(f"block{at}_values"))
                for at in range(number)
            ]
        key = "index" if series else "axis1"
        row_bytes = sum(len(block.names) * block.dtype.itemsize for block in blocks if block.dtype)
        rows = self._length(key)
        return Frame(
            rows, self._ordered(headings, blocks), partial(self._index, key, rows), row_bytes, series
        )

    def _block(self, headings: list[str], node: h5py.Dataset) -> Columns:
        # Besides times, `value_type` marks text and the stand-in for an empty array.
        dtype = None if "value_type" in node.attrs or node.shape is None else number_type(node.dtype)
        texts = partial(self._text_column, node, len(headings)) if _is_pickle(node) else None
        return Columns(headings, dtype, partial(self._open, node, len(headings)), texts)

    def _open(self, node: h5py.Dataset, width: int) -> Reader:
        source = dense.candidate(node, self._item, by_rows=True).open()
        assert isinstance(source, BlockSource)
        if source.shape != (
            self._length("index" if "index_variety" in self._group.attrs else "axis1"),
            width,
        ):
            raise damaged(self._item.label, "one of its blocks does not have the size of its lists of names")
        return Reader(band_reader(source), source.layout())

    def _text_column(self, node: h5py.Dataset, width: int, at: int) -> list[str]:
        values = self._objects(node)
        column = values[at::width] if isinstance(values, list) else []
        return column if all(isinstance(value, str) for value in column) else []

    def _objects(self, node: h5py.Dataset) -> Any:
        return pickled.plain(next(names.slices(node, self._item))[0].tobytes(), self._item.label)

    def _levels(self, key: str) -> range:
        """Those of a MultiIndex; none for another."""
        return range(
            whole_number(attribute(self._group, f"{key}_nlevels", 0), "count of levels", self._item.label)
        )

    def _length(self, key: str) -> int:
        node = self._dataset(f"{key}_label0" if self._levels(key) else key)
        return len(self._objects(node)) if _is_pickle(node) else dense.entries(node)

    def _index(self, key: str, rows: int) -> Sequence[str] | None:
        node = None if self._levels(key) else self._dataset(key)
        if node is not None and _is_pickle(node) and None in map(pickled.name, self._objects(node)):
            return None
        if node is not None and names.is_list(node) and names.counts_rows(names.slices(node, self._item)):
            return None
        return LazyNames(rows, partial(self._labels, key))

    def _labels(self, key: str) -> list[str]:
        with translated(self._item.label):
            if not (levels := self._levels(key)):
                return self._listed(self._dataset(key))
            parts = []
            for level in levels:
                texts = [*self._listed(self._dataset(f"{key}_level{level}")), "nan"]
                parts.append(
                    [texts[int(code)] for code in self._listed(self._dataset(f"{key}_label{level}"))]
                )
            return list(map(" ".join, zip(*parts, strict=True)))

    def _listed(self, node: h5py.Dataset) -> list[str]:
        if _is_pickle(node):
            return self._names(self._objects(node))
        if not names.is_list(node):
            raise damaged(self._item.label, "one of its lists of names cannot be read")
        kind = text_of(attribute(node, "kind"))
        return self._spelt(np.concatenate([node[:0], *names.slices(node, self._item)]), kind)


def _is_pickle(node: h5py.Dataset) -> bool:
    return bool(
        node.shape == (1,)
        and node.id.get_type().get_class() == h5py.h5t.VLEN
        and h5py.check_vlen_dtype(node.dtype) == np.uint8
    )


class _Table(_Layout):
    """One data set of records, with a field for the index and for each block."""

    def __init__(self, item: Item, group: Any) -> None:
        super().__init__(item)
        self._group, self._table = group, item.dataset(group, "table")
        kind = self._table.dtype
        if len(self._table.shape or ()) != 1 or not is_record(kind) or kind.hasobject:
            raise damaged(item.label, "its table is not a list of records")
        self._band: tuple[range, Array] | None = None

    def frame(self, series: bool) -> Frame:
        fields = self._names(self._pickled(self._group, "values_cols"))
        columns = self._ordered(
            self._names(self._pickled(self._group, "non_index_axes")[0][1]), list(map(self._block, fields))
        )
        # The levels of a MultiIndex are columns, each with a field of its own.
        multiple = "multi" in text_of(attribute(self._group, "table_type"))
        levels = self._names(self._pickled(self._group, "levels")) if multiple else []
        columns = [column for column in columns if column.name not in levels]
        index = partial(self._index, levels or ["index"])
        return Frame(len(self._table), columns, index, self._table.dtype.itemsize, series)

    def _pickled(self, node: Any, key: str) -> Any:
        content = attribute(node, key)
        return pickled.plain(content if isinstance(content, bytes) else b"", self._item.label)

    def _block(self, field: str) -> Columns:
        headings, stored = self._names(self._pickled(self._table, f"{field}_kind")), self._table.dtype[field]
        if stored.itemsize != len(headings) * stored.base.itemsize:
            raise damaged(self._item.label, "one of its blocks does not have the size of its list of names")
        timed = text_of(attribute(self._table, f"{field}_dtype")).startswith(_TIMES)
        dtype, levels = None if timed else number_type(stored.base), None
        if text_of(attribute(self._table, f"{field}_meta")) == "category":
            levels = self._categories(field)
            dtype = None if levels is None else np.result_type(levels, float)
        texts = partial(self._texts, field) if stored.base.kind == "S" else None
        return Columns(headings, dtype, partial(self._open, field, levels), texts)

    def _categories(self, field: str) -> Array | None:
        if (group := self._item.child(self._group, f"meta/{field}/meta")) is None:
            return None
        meta = _Table(self._item, group)
        timed = text_of(attribute(meta._table, "values_dtype")).startswith(_TIMES)
        return None if timed else coding.as_levels(meta._texts("values"))

    def _open(self, field: str, levels: Array | None) -> Reader:
        chunk_bytes = storage.check(self._table, self._item, self._item.label, gaps=False)
        self._item.resources.enter_context(
            self._item.workspace.borrow(f"a chunk of {self._item.label}", chunk_bytes)
        )
        return Reader(
            partial(self._read, field), coding=None if levels is None else coding.categories(levels)
        )

    def _read(self, field: str, rows: range) -> Array:
        """All blocks share one reading of the records."""
        if self._band is None or self._band[0] != rows:
            with translated(self._item.label):
                self._band = rows, self._table[rows.start : rows.stop]
        return as_numbers(self._band[1][field]).reshape(len(rows), -1)

    def _stretches(self, field: str, at: int = 0) -> Iterator[Array]:
        return (
            values.reshape(len(values), -1)[:, at] for values in names.slices(self._table, self._item, field)
        )

    def _texts(self, field: str, at: int = 0) -> list[str]:
        with translated(self._item.label):
            kind = text_of(attribute(self._table, "index_kind" if field == "index" else f"{field}_dtype"))
            stretches = [values.copy() for values in self._stretches(field, at)]
            return self._spelt(np.concatenate(stretches), kind) if stretches else []

    def _index(self, fields: list[str]) -> Sequence[str] | None:
        if len(fields) == 1 and names.counts_rows(self._stretches(fields[0])):
            return None
        return LazyNames(
            len(self._table), lambda: list(map(" ".join, zip(*map(self._texts, fields), strict=True)))
        )
