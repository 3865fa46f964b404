"""Random dense matrices that are drawn a block of rows at a time, the same on every reading."""

from collections.abc import Iterator

import numpy as np

from gerk_cli.arrays import Array, adjoint
from gerk_cli.problems.problem import normal

_BLOCK_ENTRIES = 1 << 21


class Gaussian:
    """An m × n matrix of standard normal entries."""

    def __init__(self, rng: np.random.Generator, m: int, n: int, complex_data: bool, width: int = 0) -> None:
        """`width` is that of the widest matrix to be made from its blocks."""
        self.m, self.n, self.complex_data = m, n, complex_data
        self._seed = int(rng.integers(1 << 62))
        self._height = max(1, _BLOCK_ENTRIES // max(n, width))

    def row_blocks(self) -> Iterator[Array]:
        rng = np.random.default_rng(self._seed)
        for start in range(0, self.m, self._height):
            yield normal(rng, (min(self._height, self.m - start), self.n), self.complex_data)

    def times(self, v: Array) -> Array:
        return np.concatenate([block @ v for block in self.row_blocks()])

    def adjoint_times(self, y: Array) -> Array:
        parts = np.split(y, range(self._height, self.m, self._height))
        return np.sum(
            [part.conj() @ block for part, block in zip(parts, self.row_blocks(), strict=True)], 0
        ).conj()


class Spectral:
    """U Σ Vᴴ with random orthonormal U and V.

    U = G R⁻¹ for a Gaussian G with GᴴG = RᴴR, so only the small factor R⁻¹ Σ Vᴴ is held.
    """

    def __init__(self, rng: np.random.Generator, m: int, n: int, values: Array, complex_data: bool) -> None:
        self._basis = Gaussian(rng, m, len(values), complex_data, width=n)
        self._gram = np.zeros((len(values), len(values)), complex if complex_data else float)
        for block in self._basis.row_blocks():
            self._gram += adjoint(block) @ block
        v = np.linalg.qr(normal(rng, (n, len(values)), complex_data))[0]
        self._factor = np.linalg.solve(np.linalg.cholesky(self._gram, upper=True), adjoint(v * values))

    def row_blocks(self) -> Iterator[Array]:
        return (block @ self._factor for block in self._basis.row_blocks())

    def times(self, x: Array) -> Array:
        return self._basis.times(self._factor @ x)

    def outside_range(self, y: Array) -> Array:
        """The part of y that is orthogonal to the range. A second round removes the rounding."""
        for _ in range(2):
            y = y - self._basis.times(np.linalg.solve(self._gram, self._basis.adjoint_times(y)))
        return y
