"""Jacobi's preconditioner, which scales the columns or rows to norm 1."""

import numpy as np

from gerk_cli.arrays import Array, reciprocal
from gerk_cli.preconditioners.contract import Preconditioner


class Identity(Preconditioner):
    name, least_norm = "none", True

    def __call__(self, g: Array) -> Array:
        return g


class Diagonal(Preconditioner):
    name = "diagonal"

    def __init__(self, norms: Array) -> None:
        self.squares, self._inverse = norms**2, reciprocal(norms**2)

    def __call__(self, g: Array) -> Array:
        return self._inverse * g

    def scale(self, shift: Array) -> Array:
        """The diagonal for the Gram matrix plus shift · I, with a row for each shift."""
        return reciprocal(self.squares + shift[:, None]) if np.any(shift) else self._inverse
