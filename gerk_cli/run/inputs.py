"""Opens what the user gave, be it a path, an array or an h5py data set, and reads the vectors among it."""

import contextlib
import os
from typing import Any

import numpy as np

from gerk_cli import formats
from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.storage.array_source import array_source
from gerk_cli.storage.reading import FREE_BYTES, paste, share_pieces
from gerk_cli.storage.source import Patch, Source
from gerk_cli.system.workspace import Workspace
from gerk_cli.wording import count


def spec_of(data: Any) -> str | None:
    """`PATH`, `PATH:NAME` or `-`, if that is how the data was given."""
    return os.fsdecode(data) if isinstance(data, str | os.PathLike) else None


def path_of(data: Any) -> str | None:
    spec = spec_of(data)
    return None if spec is None else formats.split_spec(spec)[0]


class Inputs(contextlib.ExitStack):
    """The sources of one run, which stay open until it ends."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self.workspace = workspace
        self.sources: list[Source] = []
        self.remarks: list[str] = []
        """Notes on what was read without a source."""

    @property
    def files(self) -> list[str]:
        return [file for source in self.sources for file in source.files]

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys([note for source in self.sources for note in source.notes] + self.remarks))

    def open(self, data: Any, role: str, rows: int | None = None) -> Source:
        """`rows` is the length that a vector should have."""
        if (spec := spec_of(data)) is not None:
            return self.adopt(formats.open_source(spec, role, self.workspace, rows))
        if type(data).__module__.startswith("h5py"):
            source = formats.dataset_source(data, self.workspace)
        else:
            source = array_source(data, role)
        return self.adopt(formats.upright(source, role, rows))

    def companion(self, matrix: Any, rows: int) -> Source:
        if (spec := spec_of(matrix)) is None:
            raise InputError("b is missing.\nIt may be left out only where A is a file that holds b too.")
        return self.adopt(formats.open_companion(spec, self.workspace, rows))

    def adopt(self, source: Source) -> Source:
        self.callback(source.close)
        self.sources.append(source)
        return source

    def read(self, source: Source, rows: range | None = None, dtype: Any = None) -> Array:
        """Each column of the source, or its `rows`, as a row of finite numbers."""
        rows = range(source.shape[0]) if rows is None else rows
        columns = np.zeros((source.shape[1], len(rows)), dtype or arithmetic_type(source))
        with np.errstate(all="ignore"):
            for piece in share_pieces(source, rows, FREE_BYTES // 2, self.workspace.observer, "reading"):
                if isinstance(piece, Patch):
                    paste(columns.T, piece, self.workspace.observer)
                else:
                    np.add.at(columns, (piece.columns, piece.rows), piece.values)
        _require_finite(columns, source.label, rows.start)
        return columns

    def read_non_negative(self, source: Source, noun: str, rows: range | None = None) -> Array:
        """One real column."""
        if source.shape[1] != 1:
            raise InputError(
                f"{source.label} has {count(source.shape[1], 'column')}, but one column of {noun} is needed.\n"
                "Name the column, as in FILE:COLUMN."
            )
        if source.dtype.kind == "c":
            raise InputError(f"{source.label} is complex.\nThe {noun} must be real.")
        values: Array = self.read(source, rows)[0]
        for at in np.flatnonzero(values < 0)[:1].tolist():
            raise InputError(
                f"{source.label} has {values[at]:g} in row {(rows.start if rows else 0) + at + 1:,} (counted "
                f"from 1).\nThe {noun} must not be negative."
            )
        return values


def arithmetic_type(*holders: Any) -> np.dtype[Any]:
    return np.dtype(complex if any(holder.dtype.kind == "c" for holder in holders) else float)


def mismatch(source: Source, expected: str, remedy: str) -> InputError:
    """For a vector of the wrong length. Whatever its reader skipped is the likeliest cause."""
    rows, columns = source.shape
    has = count(rows, "value") if columns == 1 else f"{count(rows, 'row')} and {count(columns, 'column')}"
    return InputError("\n".join([f"{source.label} has {has}, but {expected}.", *source.notes, remedy]))


def _require_finite(columns: Array, label: str, first_row: int) -> None:
    for column, values in enumerate(columns):
        for row in np.flatnonzero(~np.isfinite(values))[:1].tolist():
            place = f"row {first_row + row + 1:,}" + (f", column {column + 1:,}" if len(columns) > 1 else "")
            raise InputError(
                f"{label} has {'NaN' if np.isnan(values[row]) else 'Inf'} in {place} (counted from 1).\n"
                "Every value must be finite. Correct it, or remove that row."
            )
