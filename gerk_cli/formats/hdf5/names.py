"""The names of rows and columns in data sets."""

import contextlib
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import h5py
import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.formats.hdf5 import storage
from gerk_cli.formats.hdf5.item import Item
from gerk_cli.formats.hdf5.library import open_file, path_on_disk, translated
from gerk_cli.formats.hdf5.types import has_numpy_type, is_simple
from gerk_cli.storage.lazy_names import LazyNames

_STEP = 1 << 14


def is_list(node: Any) -> bool:
    """Whether it is a vector of text or plain numbers."""
    return (
        isinstance(node, h5py.Dataset)
        and has_numpy_type(node)
        and len(node.shape or ()) == 1
        and is_simple(node.id.get_type())
    )


def slices(dataset: h5py.Dataset, item: Item, field: str | None = None) -> Iterator[Array]:
    """A data set of one axis, or a field of its records, a stretch at a time."""
    with translated(item.label), _with_checked_heaps(dataset, item) as checked:
        storage.check(dataset, item.at(dataset, item.name), item.label, gaps=False)
        view = checked if field is None else checked.fields(field)
        for start in range(0, len(checked), _STEP):
            item.workspace.observer.check()
            yield view[start : start + _STEP]


@contextlib.contextmanager
def _with_checked_heaps(dataset: h5py.Dataset, item: Item) -> Iterator[h5py.Dataset]:
    """Values of varying length lie in heaps, on which the library may hang."""
    path = dataset.dtype.hasobject and dataset.file.mode == "r" and path_on_disk(dataset.file)
    if not path or dataset.is_virtual:
        yield dataset
        return
    with open_file(path, item.file_label, check_heaps=True) as file:
        yield file[dataset.name]


def spelt(values: Array, encoding: str = "utf-8") -> list[str]:
    """As a text file would have them."""
    if values.dtype.kind == "M":
        unit: Any = next((u for u in ("D", "s") if (values.astype(f"M8[{u}]") == values).all()), None)
        return [text.replace("T", " ") for text in np.datetime_as_string(values, unit).tolist()]
    return [v.decode(encoding, "replace") if isinstance(v, bytes) else str(v) for v in values.tolist()]


def texts(dataset: h5py.Dataset, item: Item) -> list[str]:
    return [name for values in slices(dataset, item) for name in spelt(values)]


def counts_rows(stretches: Iterator[Array]) -> bool:
    """Whether the names are 0, 1, 2 and so on, which a table has when it has none."""
    start = 0
    for values in stretches:
        counted = np.arange(start, start := start + len(values))
        if not (
            np.array_equal(values, counted) if values.dtype.kind in "iu" else spelt(values) == spelt(counted)
        ):
            return False
    return True


def names_in(node: Any, item: Item, length: int) -> Sequence[str] | None:
    """Those in a data set, if it has one for each row or column."""
    if not is_list(node) or len(node) != length or counts_rows(slices(node, item)):
        return None
    return LazyNames(length, partial(texts, node, item))
