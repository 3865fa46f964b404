"""Chooses the writer for a suffix, and knows what each format can hold."""

import importlib
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.formats.libraries import require_library
from gerk_cli.formats.names import Names
from gerk_cli.formats.recast import Densified
from gerk_cli.storage.store import Store
from gerk_cli.system.workspace import Workspace
from gerk_cli.wording import printable, size_text

SHEET_SHAPE = (1 << 20, 1 << 14)
"""The rows and columns of an Excel sheet."""
LARGEST_MAT_VARIABLE = (1 << 31) - 1


class _Writer(NamedTuple):
    function: str
    names: bool = True
    sparse: bool = False
    axes: bool = False
    """Whether it holds more than two."""


_WRITERS = {
    ".npy": _Writer("npy.write", names=False, axes=True),
    ".npz": _Writer("npz.writer.write", sparse=True, axes=True),
    ".h5": _Writer("hdf5.writer.write", sparse=True, axes=True),
    ".mtx": _Writer("matrix_market.writer.write", names=False, sparse=True),
    ".mat": _Writer("matlab.writer.write", sparse=True, axes=True),
    ".csv": _Writer("text.writer.write_csv"),
    ".txt": _Writer("text.writer.write"),
    ".tsv": _Writer("text.writer.write_tsv"),
    ".parquet": _Writer("parquet.writer.write"),
    ".xlsx": _Writer("xlsx.writer.write"),
}

WRITABLE = tuple(_WRITERS)
HOLD_NAMES = tuple(suffix for suffix, writer in _WRITERS.items() if writer.names)
HOLD_SPARSE = tuple(suffix for suffix, writer in _WRITERS.items() if writer.sparse)
HOLD_AXES = tuple(suffix for suffix, writer in _WRITERS.items() if writer.axes)
ALWAYS_NAMED = (".tsv", ".parquet", ".xlsx")
"""The formats that get the names of rows and columns without `--names`."""


def write(
    path: str,
    suffix: str,
    values: Array | Store,
    name: str,
    workspace: Workspace,
    row_names: Sequence[str] | None = None,
    column_names: Sequence[str] | None = None,
) -> list[str]:
    """Writes to `path` in the format of `suffix`, and returns notes on the names that had to be changed.

    `name` is that of the whole array, and heads columns that have none of their own.
    """
    suffix, names = suffix.lower(), Names(row_names, column_names)
    check_format(suffix, names=bool(names))
    writer = _WRITERS[suffix]
    if isinstance(values, Store) and values.pointers is not None:
        values = values if writer.sparse else Densified(values, workspace)
    if not isinstance(values, Store) or values.pointers is None:
        check_shape(suffix, values.shape, values.dtype, name, bool(names))
    module, _, function = writer.function.rpartition(".")
    run = getattr(importlib.import_module(f"gerk_cli.formats.{module}"), function)
    run(path, values, name, workspace, **({"names": names} if writer.names else {}))
    return names.notes()


def check_format(suffix: str, names: bool = False) -> None:
    """Refuses a format that is unknown, lacks its library, or cannot hold the `names` that are asked for."""
    if suffix not in _WRITERS:
        raise InputError(
            f"No format has the suffix '{printable(suffix)}'.\nUse one of {', '.join(WRITABLE)}."
        )
    if names and suffix not in HOLD_NAMES:
        raise InputError(
            f"A {suffix} file cannot hold the names of rows and columns.\n"
            f"Leave out --names, or use one of {', '.join(HOLD_NAMES)}."
        )
    if suffix == ".parquet":
        require_library("pyarrow", "Writing Parquet")


def check_shape(
    suffix: str, shape: tuple[int, ...], dtype: np.dtype[Any], label: str, names: bool = False
) -> None:
    """Refuses a dense array that the format cannot hold. A run asks before it solves."""
    size, label = " × ".join(f"{length:,}" for length in shape), printable(label)
    if len(shape) > 2 and suffix not in HOLD_AXES:
        raise InputError(
            f"{label} has {len(shape)} axes ({size}), but a {suffix} file holds at most two.\n"
            f"Write it as one of {', '.join(HOLD_AXES)}."
        )
    if suffix == ".xlsx" and any(n + names > most for n, most in zip(shape, SHEET_SHAPE, strict=False)):
        raise InputError(
            f"{label} is {size}, but a sheet ends at row {SHEET_SHAPE[0]:,} and column {SHEET_SHAPE[1]:,}.\n"
            "Write it as .tsv or .parquet."
        )
    if suffix == ".mat" and (nbytes := math.prod(shape) * dtype.itemsize) > LARGEST_MAT_VARIABLE:
        raise too_large_for_mat(label, nbytes)


def too_large_for_mat(label: str, nbytes: int) -> InputError:
    return InputError(
        f"{label} would take {size_text(nbytes)}, but a variable in a .mat file must stay under 2 GiB.\n"
        "Write it as .h5, which MATLAB reads with h5read."
    )
