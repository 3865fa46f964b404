"""What the arithmetic sees: rows of a matrix that can be had in any order, a tile at a time."""

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import numpy as np

from gerk_cli.arrays import Array


class SparseTile(NamedTuple):
    """Consecutive rows in CSR form.

    `pointers` are int64 and start at 0. `indices` are int32 or int64, in range, and not repeated within a row.
    """

    pointers: Array
    indices: Array
    values: Array


# A dense tile is a two-dimensional array. All arrays are C-contiguous, aligned and not to be written to.
Tile = Array | SparseTile


class Store(ABC):
    """One process's share of the rows of a matrix. Row numbers count from the start of the share."""

    label: str
    shape: tuple[int, int]
    """The rows of the share, and the columns."""
    first_row: int
    """Where the share starts in the whole matrix."""
    total_rows: int
    dtype: np.dtype[Any]
    """The type of a tile's values: float32, float64, complex64 or complex128."""
    pointers: Array | None
    """For a sparse matrix, the int64 count of entries before each row and after the last; else None."""

    @property
    def entries(self) -> int:
        return self.shape[0] * self.shape[1] if self.pointers is None else int(self.pointers[-1])

    @property
    @abstractmethod
    def resident(self) -> bool:
        """Whether all of it stays in memory, so that one tile may span all rows at no cost."""

    @abstractmethod
    def tile(self, start: int, stop: int) -> AbstractContextManager[Tile]:
        """Rows start to stop, valid inside the `with`. Threads may each hold one tile at a time."""

    def expect(self, start: int, stop: int) -> None:  # noqa: B027
        """Says that these rows are wanted soon, so that the disk can work while the processor does."""

    def close(self) -> None:  # noqa: B027
        """Releases memory, files and scratch space."""
