"""The processes that share the rows of A. Every method is collective: all of them call it, in the same order."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from gerk_cli.arrays import Array, dot, norm


class Communicator:
    """A single process. `MpiCommunicator` overrides `sum`, `gather`, `exchange`, `together` and `kth_smallest`."""

    rank = 0
    size = 1

    def sum(self, values: Array) -> Array:
        """The sum over the ranks, with the same bits for every rank. May overwrite `values`."""
        return values

    def gather(self, value: Any) -> list[Any]:
        """Every rank's small value, in the order of rank."""
        return [value]

    def exchange(self, parcels: dict[int, Any]) -> list[Any]:
        """Sends each value to the rank that is its key. Gives those that were sent here, in the order of rank."""
        return list(parcels.values())

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        """Encloses work that may fail or be stopped. If it raises on one rank, it raises on all."""
        yield

    def kth_smallest(self, sizes: Array, k: int) -> float:
        """The k-th smallest, from 0, of all ranks' non-negative float64 values."""
        return float(np.partition(sizes, k)[k])

    def total(self, value: float) -> float:
        return value if self.size == 1 else float(self.sum(np.array([value], float))[0])

    def largest(self, value: float) -> float:
        return max(self.gather(value))

    def dot(self, a: Array, b: Array) -> float:
        """Re⟨a, b⟩ of two vectors that are split like the rows."""
        return self.total(dot(a, b))

    def norm(self, a: Array) -> float:
        """‖a‖₂ of a vector that is split like the rows."""
        return norm(a) if self.size == 1 else norm(np.array(self.gather(norm(a))))
