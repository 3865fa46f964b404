"""A test problem, and the random draws that all generators share."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError


@dataclass
class Problem:
    """Ax ≈ b with the x that made it. A is made on demand, so it need not fit in memory."""

    row_blocks: Callable[[], Iterator[Any]]
    """Yields A from top to bottom, as arrays or as SciPy CSR arrays."""
    b: Array
    x: Array
    options: str
    """The options of `gerk solve` that suit it."""
    outliers: Array = field(default_factory=lambda: np.zeros(0, np.int64))
    """The rows of b that were corrupted."""
    sigma: float = 0.0
    """The standard deviation of the Gaussian noise in each entry of b."""

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.b), len(self.x)

    @cached_property
    def A(self) -> Any:
        """The whole matrix: an array, or a SciPy CSR array."""
        blocks = list(self.row_blocks())
        if isinstance(blocks[0], np.ndarray):
            return np.concatenate(blocks)
        import scipy.sparse

        return scipy.sparse.vstack(blocks, format="csr")


def normal(rng: np.random.Generator, shape: tuple[int, ...], complex_data: bool) -> Array:
    """Standard normal entries; of complex ones, both parts are."""
    if complex_data:
        return rng.standard_normal((*shape, 2)).view(np.complex128)[..., 0]
    return rng.standard_normal(shape)


def gaussian_noise(rng: np.random.Generator, clean: Array, level: float) -> tuple[Array, float]:
    """Noise whose standard deviation is `level` times that of the clean data, and that deviation."""
    sigma = level * float(clean.std())
    complex_data = np.iscomplexobj(clean)
    return sigma / np.sqrt(1 + complex_data) * normal(rng, clean.shape, complex_data), sigma


def require_at_most(option: str, value: int, most: int, what: str) -> None:
    if value > most:
        raise InputError(f"{option} is {value:,}, but can be at most {what}, {most:,}.")
