"""What a method can ask of a preconditioner, and what the plan knows of one before it is built."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gerk_cli.arrays import Array

_BLOCK_ENTRIES = 1 << 18


class Preconditioner(ABC):
    """Hermitian and positive semidefinite. Written for AᴴA; on the side of the rows, read Aᴴ for A."""

    name: str
    """As the summary gives it."""
    nbytes = 0
    """What it holds once it is built."""
    rank: int | None = None
    """Of A, if it is a factor that has shown it. Mg is then close to the Newton step (AᴴA)⁺g."""
    approximate = False
    """Whether it is a factor of something close to A, and so cannot take the place of A."""
    gain: float = 0.0
    """√⟨g, Mg⟩ for rounding errors g of the size of the column norms, where M amplifies them and has no rank."""
    least_norm = False
    """Whether Mg lies in range(Aᴴ), so that iterates from 0 tend to the solution of least norm."""
    passes = 0
    """The passes over A that one application makes."""
    flop = 0.0
    """The time of one application, in the units of `Operator.pass_flop`."""
    augmented: Callable[[Array, Array], tuple[Array, Array]] | None = None
    """If it can, it solves r + Ax = f and Aᴴr = g for (r, x) from (f, g), without squaring the condition."""

    @abstractmethod
    def __call__(self, g: Array) -> Array:
        """Mg for a block. It may return g itself."""

    def project(self, x: Array) -> Array:
        """The orthogonal projection onto range(Aᴴ). Only where `rank` is known."""
        return x

    def diagonal(self, n: int, check: Callable[[], None]) -> Array:
        """That of M. `check` raises if the run is to end."""
        diagonal, step = np.empty(n), max(_BLOCK_ENTRIES // n, 1)
        for start in range(0, n, step):
            check()
            diagonal[start : start + step] = self(np.eye(min(step, n - start), n, start)).diagonal(start).real
        return diagonal

    def arrays(self) -> dict[str, Array] | None:
        """What a checkpoint keeps of it. Without them a resumed run builds it again."""
        return None


class Candidate(NamedTuple):
    name: str
    flop: float
    """The time to build it, in the units of `Operator.pass_flop`."""
    nbytes: int
    """The peak while it is built, which the plan claims."""
    build: Callable[[], "Preconditioner | Candidate | None"]
    """Gives None if it turns out unfit for this A, and another candidate if an analysis has corrected the costs."""
    patience: float = np.inf
    """It is built when a run expects more iterations than this, even if they would take less time."""
