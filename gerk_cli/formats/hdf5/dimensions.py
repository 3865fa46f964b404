"""The dimensions along which a data set runs, as NetCDF and HDF5's dimension scales name them."""

from typing import Any

import h5py

from gerk_cli.formats.hdf5.item import Item
from gerk_cli.formats.hdf5.library import attribute, name_of, text_of
from gerk_cli.storage.blocks import matrix_axes


def is_scale(dataset: h5py.Dataset) -> bool:
    return text_of(attribute(dataset, "CLASS")) == "DIMENSION_SCALE"


def names(dataset: h5py.Dataset) -> list[str | None]:
    """One for each axis; None where it has none."""
    return [
        None if scale is None else (name_of(scale) or "").rpartition("/")[2] for scale in _scales(dataset)
    ]


def of_source(dataset: h5py.Dataset, shape: tuple[int, ...]) -> tuple[str, ...] | None:
    """The names of the axes that a source of this shape keeps, if each has one."""
    found = [*names(dataset), *[None] * len(shape)]
    kept = tuple(name for axis in matrix_axes(shape) if (name := found[axis]))
    return kept if kept and len(kept) == len(matrix_axes(shape)) else None


def full_lengths(dataset: h5py.Dataset, item: Item) -> tuple[int, ...]:
    """An unlimited dimension is as long as its longest variable. The others end in values never written."""
    return tuple(
        length if scale is None or most is not None else max(length, _longest(scale, item))
        for length, most, scale in zip(dataset.shape, dataset.maxshape, _scales(dataset), strict=True)
    )


def _longest(scale: h5py.Dataset, item: Item) -> int:
    if scale.id not in item.dimensions:
        users = scale.attrs["REFERENCE_LIST"] if _is_list_of_users(scale) else ()
        lengths = [getattr(scale.file[reference], "shape", ())[axis] for reference, axis in users]
        item.dimensions[scale.id] = max([*lengths, *(scale.shape or ())[:1], 0])
    return item.dimensions[scale.id]


def _scales(dataset: h5py.Dataset) -> list[Any]:
    found: list[Any] = [None] * dataset.ndim
    if found and is_scale(dataset):
        found[0] = dataset
    elif _is_list_of_scales(dataset):
        found = [
            dataset.file[scales[0]] if len(scales) else None for scales in dataset.attrs["DIMENSION_LIST"]
        ]
    return [scale if isinstance(scale, h5py.Dataset) else None for scale in found]


def _is_list_of_scales(dataset: h5py.Dataset) -> bool:
    """The library crashes on an attribute of a damaged type, so only the expected one is read."""
    if "DIMENSION_LIST" not in dataset.attrs:
        return False
    stored = dataset.attrs.get_id("DIMENSION_LIST")
    expected = h5py.h5t.vlen_create(h5py.h5t.STD_REF_OBJ)
    return bool(stored.shape == (dataset.ndim,) and stored.get_type() == expected)


def _is_list_of_users(scale: h5py.Dataset) -> bool:
    if "REFERENCE_LIST" not in scale.attrs:
        return False
    kind = scale.attrs.get_id("REFERENCE_LIST").get_type()
    if kind.get_class() != h5py.h5t.COMPOUND:
        return False
    members = [kind.get_member_class(at) for at in range(kind.get_nmembers())]
    return members == [h5py.h5t.REFERENCE, h5py.h5t.INTEGER]
