"""NetCDF-4's conventions: values packed by a scale and an offset, and values that stand for missing ones."""

from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.formats.contract import Candidate
from gerk_cli.formats.hdf5 import dense, dimensions
from gerk_cli.formats.hdf5.coding import Coding, decoded
from gerk_cli.formats.hdf5.item import Item
from gerk_cli.formats.hdf5.library import attribute, text_of
from gerk_cli.formats.runs import damaged
from gerk_cli.storage.blocks import Block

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
    paired = node.shape is not None and node.shape[-1:] == (2,) and _last_axis(node) in _COMPLEX_AXES
    stored = dense.candidate(node, item, by_rows=True, paired=paired)
    if not stored.usable:
        return stored
    attributes = {key: attribute(node, key) for key in (*_MARKS, *_LIMITS, "_Unsigned") if key in node.attrs}
    marks = Marks(attributes, node.dtype.base, item.label)
    lengths = dimensions.full_lengths(node, item)
    shape = (*lengths, *stored.shape[len(lengths) :])[: len(stored.shape)]
    return decoded(stored, item, marks, ", packed" if marks.packed else "", shape)


def _last_axis(dataset: h5py.Dataset) -> str | None:
    return dimensions.names(dataset)[-1]


class Marks(Coding):
    cause = "is its fill value or outside its valid range"

    def __init__(self, attributes: Mapping[str, Any], stored: np.dtype[Any], label: str) -> None:
        self._attributes, self._label, self._stored = attributes, label, stored
        self.packed = any(key in attributes for key in _PACKING)
        self.scale, self.offset = (
            float(self._numbers(key, 1, [x])[0]) for key, x in zip(_PACKING, (1, 0), strict=True)
        )
        if self.packed:
            self.note = f"was unpacked as stored × {self.scale:.9g} + {self.offset:.9g}"
        default = [_DEFAULT_FILLS[code]] if (code := self._stored.str[1:]) in _DEFAULT_FILLS else []
        self._fills = [*self._numbers("_FillValue", None, default), *self._numbers("missing_value", None, [])]
        low, high = self._numbers("valid_range", 2, [-np.inf, np.inf])
        self._range = self._numbers("valid_min", 1, [low])[0], self._numbers("valid_max", 1, [high])[0]
        self._unsigned = self._stored.kind == "i" and self._is_unsigned()

    def _is_unsigned(self) -> bool:
        """By its mark, or by a range that only the unsigned type holds (CF conventions, section 2.2)."""
        if mark := text_of(self._attributes.get("_Unsigned")):
            return mark.lower() == "true"
        (low, high), half = map(float, self._range), 2.0 ** (8 * self._stored.itemsize - 1)
        wrapped = high < 0 <= low
        return wrapped or (half <= high < 2 * half and (low >= 0 or low == -np.inf))

    def _numbers(self, key: str, length: int | None, default: list[Any]) -> list[Any]:
        if key not in self._attributes:
            return default
        values = np.asarray(self._attributes[key]).reshape(-1)
        if values.dtype.kind not in "iuf" or len(values) != (length or len(values)):
            if key in _PACKING:
                raise damaged(self._label, f"its {key} is not one number")
            return default
        if key in _LIMITS and self.packed and values.dtype.kind == "f" != self._stored.kind:
            return default  # Such limits are in unpacked units, against the convention.
        return list(values if key in _LIMITS and values.dtype.kind != "f" else values.tolist())

    def missing(self, block: Block) -> Array:
        values = block.values
        found = np.zeros(values.shape, bool)
        for part in (values.real, values.imag) if values.dtype.kind == "c" else (values,):
            with np.errstate(over="ignore", invalid="ignore"):
                for fill in self._fills:
                    found |= part == fill
                    if self._unsigned:
                        found |= self._with_sign(part) == fill
                if self._range != (-np.inf, np.inf):
                    low, high = map(self._limit, self._range)
                    found |= (self._with_sign(part) < low) | (self._with_sign(part) > high)
        return found

    def _limit(self, limit: Any) -> Any:
        """A Python float is compared in the precision of the values, to which the writer rounded them."""
        return limit if isinstance(limit, float) else self._with_sign(np.asarray(limit))

    def _with_sign(self, values: Array) -> Array:
        same = values.dtype.kind == "i" and values.itemsize == self._stored.itemsize
        return values.astype(f"u{values.itemsize}") if self._unsigned and same else values

    def decoded(self, values: Array) -> Array:
        values = self._with_sign(values)
        if not self.packed:
            return values
        offset = self.offset * (1 + 1j) if values.dtype.kind == "c" else self.offset
        with np.errstate(over="ignore", invalid="ignore"):
            return values.astype(np.result_type(values.dtype, float)) * self.scale + offset
