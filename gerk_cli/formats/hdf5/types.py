"""Which HDF5 types are numbers."""

from typing import Any

import h5py
import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.formats.runs import as_working, is_number, working_type

_PART_NAMES = (("r", "i"), ("re", "im"), ("real", "imag"), ("real", "imaginary"))


def has_numpy_type(dataset: h5py.Dataset) -> bool:
    try:
        return dataset.dtype is not None
    except (TypeError, ValueError):
        return False


def is_simple(kind: Any) -> bool:
    return kind.get_class() in (h5py.h5t.INTEGER, h5py.h5t.FLOAT, h5py.h5t.STRING, h5py.h5t.ENUM)


def is_record(dtype: np.dtype[Any]) -> bool:
    """Whether it has fields that do not overlap. h5py widens an unusual float into its neighbour, and crashes."""
    spans = sorted((field[1], field[1] + field[0].itemsize) for field in (dtype.fields or {}).values())
    following = [start for start, _ in spans[1:]] + [dtype.itemsize]
    return bool(spans) and all(stop <= start for (_, stop), start in zip(spans, following, strict=True))


def part_names(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    """The fields of a compound that are a real and an imaginary part, in any letter case and order."""
    fields = {name.lower().strip("_"): name for name in dtype.names or ()}
    if (
        is_record(dtype)
        and len(dtype.names or ()) == 2
        and all(dtype[name].kind in "iuf" for name in fields.values())
    ):
        for real, imaginary in _PART_NAMES:
            if real in fields and imaginary in fields:
                return fields[real], fields[imaginary]
    return None


def number_type(stored: np.dtype[Any]) -> np.dtype[Any] | None:
    """The type in which values of this stored type are handed on; None if they are not numbers."""
    if names := part_names(stored):
        return working_type(np.result_type(stored[names[0]], stored[names[1]], np.complex64))
    return working_type(stored) if is_number(stored) else None


def as_numbers(values: Array) -> Array:
    if not (names := part_names(values.dtype)):
        return as_working(values)
    numbers = np.empty(values.shape, number_type(values.dtype))
    with np.errstate(over="ignore", invalid="ignore"):
        numbers.real, numbers.imag = values[names[0]], values[names[1]]
    return numbers


def plain_type(dataset: h5py.Dataset) -> np.dtype[Any] | None:
    """The NumPy type of numbers that has exactly the bytes of the stored type, if there is one."""
    stored, kind = dataset.dtype, dataset.id.get_type()
    if kind.get_class() == getattr(h5py.h5t, "COMPLEX", None) and stored.char in "FD":
        return np.dtype(stored.str)
    if not isinstance(kind, h5py.h5t.TypeCompoundID):
        return np.dtype(stored.str) if is_number(stored) and _is_standard(kind, stored) else None
    names = part_names(stored) or (stored.kind == "c" and h5py.get_config().complex_names)
    if not names or kind.get_nmembers() != 2:
        return None
    half, members = kind.get_size() // 2, [kind.get_member_index(name.encode()) for name in names]
    part = kind.get_member_type(members[0]).dtype
    fits = [kind.get_member_offset(member) for member in members] == [0, half] and part.itemsize == half
    if (
        fits
        and part.char in "fd"
        and all(_is_standard(kind.get_member_type(member), part) for member in members)
    ):
        return np.dtype(f"{part.str[0]}c{2 * half}")
    return None


def _is_standard(kind: Any, dtype: np.dtype[Any]) -> bool:
    """False for such types as 12-bit integers and bfloat16, which only the library can convert."""
    return bool(kind.get_size() == dtype.itemsize and kind == h5py.h5t.py_create(dtype, logical=True))


def kind_in_words(stored: np.dtype[Any]) -> str:
    if h5py.check_string_dtype(stored) or stored.kind in "SU":
        return "text"
    if h5py.check_ref_dtype(stored):
        return "an array of references"
    return "a table of records" if stored.names else "an array of a type that is not numeric"
