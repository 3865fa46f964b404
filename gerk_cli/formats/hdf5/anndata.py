"""AnnData's conventions: columns of categories, columns with a mask, and the names of cells and genes."""

import dataclasses
from typing import Any

import h5py
import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.formats.contract import Candidate
from gerk_cli.formats.hdf5 import coding, dense, names
from gerk_cli.formats.hdf5.item import Item
from gerk_cli.formats.hdf5.library import attribute, name_of, text_of
from gerk_cli.formats.hdf5.types import number_type
from gerk_cli.formats.hdf5.values import vector
from gerk_cli.formats.runs import damaged
from gerk_cli.storage.blocks import Block
from gerk_cli.storage.source import Source

_TABLES = {
    "X": ("obs", "var"),
    "layers": ("obs", "var"),
    "obs": ("obs", None),
    "obsm": ("obs", None),
    "obsp": ("obs", "obs"),
    "var": ("var", None),
    "varm": ("var", None),
    "varp": ("var", "var"),
}
"""For each member, the tables whose indexes name its rows and its columns."""


def column(item: Item) -> Candidate | None:
    """None for anything but a column of categories or one with a mask."""
    node = item.node
    if isinstance(node, h5py.Dataset):
        # Before AnnData 0.8, the codes were the column.
        group, _, key = (name_of(node) or "").rpartition("/")
        levels = "categories" in node.attrs and item.child(node.file, f"{group}/__categories/{key}")
        return _categorical(item, node, levels) if levels else None
    kind = text_of(attribute(node, "encoding-type"))
    if kind == "categorical":
        return _categorical(
            item, item.dataset(node, "codes"), _values_of(item.child(node, "categories"), item)
        )
    if kind.startswith("nullable"):
        return _nullable(item, item.dataset(node, "values"), item.dataset(node, "mask"))
    return None


def index_nodes(item: Item) -> tuple[Any, Any]:
    """The data sets that would name the rows and the columns of an item."""
    path = (name_of(item.node) or "").split("/")
    raw = path[0] == "raw" and len(path) > 1
    rows, columns = (
        table
        and _index(item.child(item.node.file, f"raw/{table}" if raw and table == "var" else table), item)
        for table in _TABLES.get(path[raw], (None, None))
    )
    return rows, columns


def _index(table: Any, item: Item) -> Any:
    key = text_of(attribute(table, "_index")) if isinstance(table, h5py.Group) else ""
    return _values_of(item.child(table, key), item) if key else None


def _values_of(node: Any, item: Item) -> Any:
    """Text may have a mask too."""
    return item.child(node, "values") if isinstance(node, h5py.Group) else node


def _categorical(item: Item, codes: h5py.Dataset, levels: Any) -> Candidate:
    if not names.is_list(levels) or codes.dtype.kind not in "iu":
        raise damaged(item.label, "it lacks its codes or its categories")
    stored = dense.candidate(codes, item, by_rows=True)
    text = number_type(levels.dtype) is None

    def open_as(role: str, rows: int | None = None) -> Source:
        values = coding.as_levels(names.texts(levels, item)) if text else _numbers(levels, item)
        if values is None and role not in coding.LABEL_ROLES:
            raise InputError(
                f"{item.label} holds categories of text, which are not numbers.\n"
                "Save a number for each category, or a column of 0 and 1 for each."
            )
        values = np.arange(len(levels)) if values is None else values
        return coding.decoded(stored, item, coding.categories(values)).open()

    return dataclasses.replace(
        stored,
        dtype=number_type(levels.dtype) or np.dtype(float),
        layout="categories of text" if text else "categories",
        open=lambda: open_as(""),
        open_as=open_as,
        part=text,
    )


def _numbers(levels: h5py.Dataset, item: Item) -> Array:
    return vector(levels, item).whole() if levels.size else np.zeros(0)


def _nullable(item: Item, values: h5py.Dataset, mask: h5py.Dataset) -> Candidate:
    stored = dense.candidate(values, item, by_rows=True)
    if not stored.usable:
        return stored
    if mask.shape != values.shape or len(stored.shape) != 1:
        raise damaged(item.label, "its values and its mask are not two vectors of one length")

    def open_column() -> Source:
        return coding.decoded(stored, item, _Mask(mask, item)).open()

    return dataclasses.replace(stored, layout="a column with a mask", open=open_column)


class _Mask(coding.Coding):
    cause = "is masked as NA"

    def __init__(self, mask: h5py.Dataset, item: Item) -> None:
        self._mask = vector(mask, item)

    def missing(self, block: Block) -> Array:
        start, length = block.corner[0], len(block.values)
        return next(self._mask.parts(length, start, start + length)).reshape(-1, 1) != 0
