"""NetCDF-4's conventions: values packed by a scale and an offset, and values that stand for missing ones."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.formats.closing import ClosingSource
from gerk_cli.formats.contract import Candidate
from gerk_cli.formats.hdf5 import dense
from gerk_cli.formats.hdf5.item import Item
from gerk_cli.formats.hdf5.library import attribute, text_of
from gerk_cli.formats.runs import damaged
from gerk_cli.storage.source import Patch, Source

_PACKING = ("scale_factor", "add_offset")
_LIMITS = ("valid_range", "valid_min", "valid_max")
_MARKS = (*_PACKING, "_FillValue", "missing_value", "_Netcdf4Coordinates", "_Netcdf4Dimid")
_COMPLEX_AXES = ("complex", "_pfnc_complex", "ri")

# What the library leaves where nothing was written. Bytes have no such value.
_DEFAULT_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}


def is_variable(dataset: h5py.Dataset) -> bool:
    return any(key in dataset.attrs for key in _MARKS) or "_NCProperties" in dataset.file.attrs


def is_bare_dimension(dataset: h5py.Dataset) -> bool:
    return text_of(attribute(dataset, "NAME")).startswith("This is a netCDF dimension but not")


def candidate(item: Item) -> Candidate:
    node = item.node
    stored = dense.candidate(node, item, by_rows=True, paired=_has_complex_axis(node))
    if not stored.usable:
        return stored
    marks = _Marks(node, item.label)
    dtype = marks.unpacked(np.zeros(0, stored.dtype)).dtype

    def open_variable() -> Source:
        source = stored.open()
        if marks.packed:
            item.notes.append(
                f"{item.label} was unpacked as stored × {marks.scale:.9g} + {marks.offset:.9g}."
            )
        return _Unpacked(source, marks, dtype)

    layout = stored.layout + (", packed" if marks.packed else "")
    return dataclasses.replace(stored, dtype=dtype, layout=layout, open=open_variable)


def _has_complex_axis(dataset: h5py.Dataset) -> bool:
    if not dataset.shape or dataset.shape[-1] != 2 or "DIMENSION_LIST" not in dataset.attrs:
        return False
    scales = dataset.attrs["DIMENSION_LIST"][-1]
    return any(str(dataset.file[scale].name).rpartition("/")[2] in _COMPLEX_AXES for scale in scales)


class _Marks:
    def __init__(self, dataset: h5py.Dataset, label: str) -> None:
        self._dataset, self._label, self._stored = dataset, label, dataset.dtype.base
        self.packed = any(key in dataset.attrs for key in _PACKING)
        self.scale, self.offset = (
            float(self._numbers(key, 1, [x])[0]) for key, x in zip(_PACKING, (1, 0), strict=True)
        )
        self._unsigned = (
            self._stored.kind == "i" and text_of(attribute(dataset, "_Unsigned")).lower() == "true"
        )
        default = [_DEFAULT_FILLS[code]] if (code := self._stored.str[1:]) in _DEFAULT_FILLS else []
        self._fills = [*self._numbers("_FillValue", None, default), *self._numbers("missing_value", None, [])]
        low, high = self._numbers("valid_range", 2, [-np.inf, np.inf])
        self._range = self._numbers("valid_min", 1, [low])[0], self._numbers("valid_max", 1, [high])[0]

    def _numbers(self, key: str, length: int | None, default: list[Any]) -> list[Any]:
        if key not in self._dataset.attrs:
            return default
        values = np.asarray(attribute(self._dataset, key)).reshape(-1)
        if values.dtype.kind not in "iuf" or len(values) != (length or len(values)):
            if key in _PACKING:
                raise damaged(self._label, f"its {key} is not one number")
            return default
        if key in _LIMITS and self.packed and values.dtype.kind == "f" != self._stored.kind:
            return default  # Such limits are in unpacked units, against the convention.
        return list(values if key in _LIMITS else values.tolist())

    def missing(self, values: Array) -> Array:
        found = np.zeros(values.shape, bool)
        for part in (values.real, values.imag) if values.dtype.kind == "c" else (values,):
            with np.errstate(over="ignore", invalid="ignore"):
                for fill in self._fills:
                    found |= part == fill
                if self._range != (-np.inf, np.inf):
                    low, high = (self._with_sign(np.asarray(limit)) for limit in self._range)
                    found |= (self._with_sign(part) < low) | (self._with_sign(part) > high)
        return found

    def _with_sign(self, values: Array) -> Array:
        same = values.dtype.kind == "i" and values.itemsize == self._stored.itemsize
        return values.astype(f"u{values.itemsize}") if self._unsigned and same else values

    def unpacked(self, values: Array) -> Array:
        values = self._with_sign(values)
        if not self.packed:
            return values
        offset = self.offset * (1 + 1j) if values.dtype.kind == "c" else self.offset
        with np.errstate(over="ignore", invalid="ignore"):
            return values.astype(np.result_type(values.dtype, float)) * self.scale + offset


class _Unpacked(ClosingSource):
    def __init__(self, stored: Source, marks: _Marks, dtype: np.dtype[Any]) -> None:
        self.label, self.shape, self.flat, self.dtype = stored.label, stored.shape, stored.flat, dtype
        self._stored, self._marks = stored, marks
        self.resources.callback(stored.close)

    def pieces(self, max_bytes: int, rows: range | None = None) -> Iterator[Patch]:
        share = max_bytes * self._stored.dtype.itemsize // (2 * self.dtype.itemsize + 2)
        for piece in self._stored.pieces(share, rows):
            assert isinstance(piece, Patch)
            if (missing := self._marks.missing(piece.values)).any():
                row, column = np.unravel_index(missing.argmax(), missing.shape)
                raise InputError(
                    f"{self.label} has a missing value at row {piece.row + row + 1:,}, column "
                    f"{piece.column + column + 1:,}: {piece.values[row, column]} is its fill value or "
                    "outside its valid range.\nFill the gaps, or leave their rows out."
                )
            yield piece._replace(values=self._marks.unpacked(piece.values))
