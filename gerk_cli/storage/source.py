"""What a reader offers: a matrix in whatever order and encoding its file has."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.system.communicator import Communicator


class MissingValue(InputError):
    """A gap in a source that does not allow one. Where the source is b, the message gains the option that would."""


class Patch(NamedTuple):
    """A dense rectangle of the matrix, in any memory order, whose first entry is at (row, column)."""

    row: int
    column: int
    values: Array


class Triplets(NamedTuple):
    """Sparse entries in any order, with indices from 0 that the reader has checked. Repeats add up."""

    rows: Array
    columns: Array
    values: Array


class Extent(NamedTuple):
    """`length` plain numbers that lie one after another in a file, which the reader has found long enough."""

    path: str
    offset: int
    dtype: np.dtype[Any]
    length: int


@dataclass(frozen=True)
class DenseLayout:
    """All entries, row after row or column after column. An array in memory is flat."""

    values: Extent | Array
    by_rows: bool


@dataclass(frozen=True)
class SparseLayout:
    """CSR if `by_rows`, else CSC, with indices from 0.

    The reader has checked `pointers`. `indices` are unchecked, and may be unsorted or repeated.
    """

    pointers: Array
    indices: Extent | Array
    values: Extent | Array
    by_rows: bool


class Source(ABC):
    """A matrix that can be read any number of times. A vector is one column.

    Opening one is cheap where the format allows: the entries are read by `pieces` or through `layout`.
    """

    label: str
    """How messages name it, such as `A.h5:Problem/A`; safe to print."""
    shape: tuple[int, int]
    dtype: np.dtype[Any]
    """The type of the values in the pieces: boolean, integer, float or complex, in native byte order."""
    nonzeros: int | None = None
    """At least the number of triplets in all pieces together; None for a dense matrix."""
    flat: bool = False
    """Whether it was stored with one dimension."""
    notes: tuple[str, ...] = ()
    """What the user should know about the reading, such as lines that were skipped."""
    files: tuple[str, ...] = ()
    """Every file that it is read from."""
    row_names: Sequence[str] | None = None
    column_names: Sequence[str] | None = None
    """The names that the file gives its rows and columns, as they are: not yet safe to print."""
    row_heading: str = ""
    """What stands above the names of the rows."""
    names_guessed: bool = False
    """Whether the rows' names may be none: a mere count, or a column of remarks."""
    readings: Callable[[int], Iterator["Source"]] | None = None
    """For a file that can be read in several ways: each, the likeliest first, given the rows that would fit."""
    doubt: InputError | None = None
    """Why this reading must be refused unless another input bears it out."""
    axes: tuple[int, ...] | None = None
    """The shape of an array of more than two axes. `shape` is then its first axis by all others, in C order."""
    dimensions: tuple[str, ...] | None = None
    """The name of each axis, where the file has them, as in NetCDF."""
    allow_missing: bool = False
    """Set after opening: `pieces` gives NaN for a masked, empty or fill value, in place of `MissingValue`."""
    allow_infinite: bool = False
    """Set after opening: a reader that would refuse ±Inf with its place lets it through."""
    row_grain: int | None = None
    """About the fewest rows that `pieces` can read without the others; None if it would read all."""

    @abstractmethod
    def pieces(self, max_bytes: int, rows: range | None = None) -> Iterator[Patch | Triplets]:
        """The matrix in the order that is cheapest to read, using about `max_bytes` of memory at a time.

        Patches cover a dense matrix once; a sparse matrix comes as triplets. A piece is valid until the
        next is asked for. With `rows`, the reader may leave out entries of other rows.
        """

    def layout(self) -> DenseLayout | SparseLayout | None:
        """Where the entries lie as plain arrays, if they need no decoding."""
        return None

    @property
    def facts(self) -> tuple[object, ...]:
        """What tells one reading of a file from another."""
        return self.shape, self.notes, self.row_heading, self.names_guessed

    def division(self, comm: Communicator) -> AbstractContextManager[None] | None:
        """While it lasts, `pieces` gives only this rank's part of the file; None if that cannot be divided.

        All ranks enter and leave it together, and their parts cover the matrix once.
        """
        return None

    def name_rows_like(self, source: "Source") -> None:
        self.row_names, self.row_heading = source.row_names, source.row_heading
        self.names_guessed = source.names_guessed

    def select(self, columns: Sequence[int]) -> "Source | None":
        """These columns alone, if the reader can do better than to read all and drop the others."""
        return None

    def row_pointers(self) -> Array | None:
        """The count of triplets before each row and after the last, if the file states it."""
        layout = self.layout()
        return layout.pointers if isinstance(layout, SparseLayout) and layout.by_rows else None

    def close(self) -> None:  # noqa: B027
        """Releases open files."""
