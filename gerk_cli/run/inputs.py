"""Opens what the user gave, be it a path, an array or an h5py data set, and reads the vectors among it."""

import contextlib
import functools
import os
from collections.abc import Callable
from typing import Any

import numpy as np

from gerk_cli import formats
from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.storage.array_source import array_source
from gerk_cli.storage.reading import FREE_BYTES, paste, share_pieces
from gerk_cli.storage.source import MissingValue, Patch, Source
from gerk_cli.system.workspace import Workspace
from gerk_cli.wording import count

Names = tuple[list[str] | None, list[str] | None]
"""Of the rows and the columns of an array."""

_INFINITE = (np.inf, -np.inf)
_ONE_COLUMN = {"row_probs": "probabilities", "col_probs": "probabilities"}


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
        self._replaced: list[str] = []
        self.b: Source | None = None
        self.names: dict[str, Names] = {}
        """For each output that gets any."""

    @property
    def files(self) -> list[str]:
        return [file for source in self.sources for file in source.files] + self._replaced

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys([note for source in self.sources for note in source.notes] + self.remarks))

    def open(self, data: Any, role: str, rows: int | None = None, doubtful: bool = False) -> Source:
        """`rows` is the length that a vector should have. With `doubtful`, the caller settles `Source.doubt`."""
        if (spec := spec_of(data)) is not None:
            source = formats.open_source(spec, role, self.workspace, rows, doubtful)
        elif type(data).__module__.startswith("h5py"):
            source = formats.understood(
                formats.dataset_source(data, self.workspace), role, rows, self.workspace
            )
        else:
            source = formats.understood(array_source(data, role), role, rows, self.workspace)
        self.adopt(source)
        if role in _ONE_COLUMN and source.shape[1] != 1:
            raise InputError(
                f"{source.label} has {count(source.shape[1], 'column')}, but one column of {_ONE_COLUMN[role]} is "
                "needed.\nName the column, as in FILE:COLUMN."
            )
        return source

    def companion(self, matrix: Any, rows: int) -> Source:
        if (spec := spec_of(matrix)) is None:
            raise InputError("b is missing.\nIt may be left out only where A is a file that holds b too.")
        return self.adopt(formats.open_companion(spec, self.workspace, rows))

    def adopt(self, source: Source) -> Source:
        self.callback(source.close)
        self.sources.append(source)
        return source

    def replace(self, old: Source, new: Source) -> Source:
        """Lets another reading of an input, or a view of it, give its notes."""
        self.sources = [new if source is old else source for source in self.sources]
        self._replaced += old.files
        return new

    def read(
        self,
        source: Source,
        rows: range | None = None,
        dtype: Any = None,
        missing: float | None = None,
        infinite: bool = False,
    ) -> Array:
        """Each column of the source, or its `rows`, as a row of finite numbers.

        With `missing`, gaps and entries of that value are NaN. With `infinite`, ±Inf is let through.
        """
        rows = range(source.shape[0]) if rows is None else rows
        assemble = functools.partial(self._assemble, source, rows, dtype or arithmetic_type(source))
        return self.checked(source, assemble, (rows.start, 0), missing, infinite)

    def checked(
        self,
        source: Source,
        assemble: Callable[[], Array],
        corner: tuple[int, int],
        missing: float | None = None,
        infinite: bool = False,
    ) -> Array:
        """As `read`, for the columns that `assemble` reads. `corner` is the place of their first entry."""
        source.allow_missing, source.allow_infinite = missing is not None, infinite or missing in _INFINITE
        try:
            columns = assemble()
            if missing is not None and not np.isnan(missing):
                np.putmask(columns, columns == _as_stored(missing, source.dtype), np.nan)
            _require_finite(columns, source, corner, missing is not None, infinite)
        except MissingValue as error:
            advice = "\nTo leave out the gaps in b, give --missing nan." if source is self.b else ""
            raise InputError(f"{error}{advice}") from None
        return columns

    def _assemble(self, source: Source, rows: range, dtype: Any) -> Array:
        columns = np.zeros((source.shape[1], len(rows)), dtype)
        with np.errstate(all="ignore"):
            for piece in share_pieces(source, rows, FREE_BYTES // 2, self.workspace.observer, "reading"):
                if isinstance(piece, Patch):
                    paste(columns.T, piece, self.workspace.observer)
                else:
                    np.add.at(columns, (piece.columns, piece.rows), piece.values)
        return columns


def require_non_negative(
    columns: Array, source: Source, noun: str, first_row: int = 0, first_column: int = 0
) -> None:
    """For what `Inputs.read` has given."""
    if source.dtype.kind == "c":
        raise InputError(f"{source.label} is complex.\nThe {noun} must be real.")
    if not columns.min(initial=0) >= 0:
        _require_finite(columns, source, (first_row, first_column))
        value, place = _first(columns, columns < 0, source, (first_row, first_column))
        raise InputError(f"{source.label} has {value:g} in {place}.\nThe {noun} must not be negative.")


def arithmetic_type(*holders: Any) -> np.dtype[Any]:
    return np.dtype(complex if any(holder.dtype.kind == "c" for holder in holders) else float)


def mismatch(source: Source, expected: str, remedy: str) -> InputError:
    """For a vector of the wrong length. Whatever its reader skipped is the likeliest cause."""
    rows, columns = source.shape
    has = count(rows, "value") if columns == 1 else f"{count(rows, 'row')} and {count(columns, 'column')}"
    return InputError("\n".join([f"{source.label} has {has}, but {expected}.", *source.notes, remedy]))


def _as_stored(value: float, dtype: np.dtype[Any]) -> float:
    """A fill value such as -999.9 as a file of this precision holds it."""
    with np.errstate(over="ignore"):
        stored = float(dtype.type(value).real) if dtype.kind in "fc" else value
    return stored if np.isfinite(stored) else value


def _require_finite(
    columns: Array, source: Source, corner: tuple[int, int], nan: bool = False, inf: bool = False
) -> None:
    """`nan` and `inf` say which of the two may stay."""
    if nan and inf:
        return
    bad = np.isinf(columns) if nan else np.isnan(columns) if inf else ~np.isfinite(columns)
    if bad.any():
        value, place = _first(columns, bad, source, corner)
        kind, name = (InputError, "Inf") if np.isinf(value) else (MissingValue, "NaN")
        rule = "Every value must be a number." if inf else "Every value must be finite."
        raise kind(f"{source.label} has {name} in {place}.\n{rule} Correct it, or remove that row.")


def _first(columns: Array, marked: Array, source: Source, corner: tuple[int, int]) -> tuple[Any, str]:
    """The first marked value, and its place in words."""
    column, row = divmod(int(marked.argmax()), columns.shape[1])
    place = f"row {corner[0] + row + 1:,}" + f", column {corner[1] + column + 1:,}" * (source.shape[1] > 1)
    return columns[column, row], f"{place} (counted from 1)"
