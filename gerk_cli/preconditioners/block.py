"""Block Jacobi, for `--row-block` and `--col-block`: the inverses of the diagonal blocks of a Gram matrix."""

import numpy as np

from gerk_cli.arrays import EPS, Array, adjoint, reciprocal
from gerk_cli.preconditioners.contract import Preconditioner


class Block(Preconditioner):
    def __init__(self, grams: Array) -> None:
        self.name, self.nbytes = f"blocks of {grams.shape[1]:,}", grams.nbytes
        scale = reciprocal(np.sqrt(np.einsum("bii->bi", grams).real))
        values, vectors = np.linalg.eigh(grams * scale[:, :, None] * scale[:, None])
        # Dependent lines get the weight of independent ones. A larger one would amplify rounding errors.
        values[values < np.sqrt(EPS)] = 1
        root = scale[:, :, None] * vectors / np.sqrt(values)[:, None]
        self._inverses, self.gain = root @ adjoint(root), float(np.sqrt(np.sum(1 / values)))

    def __call__(self, g: Array) -> Array:
        count, size, _ = self._inverses.shape
        padded = np.zeros((count * size, len(g)), g.dtype)
        padded[: g.shape[1]] = g.T
        result = (self._inverses @ padded.reshape(count, size, len(g))).reshape(padded.shape)
        return np.ascontiguousarray(result[: g.shape[1]].T)


def block_bytes(lines: int, size: int, itemsize: int) -> int:
    """The peak while it is built."""
    return 5 * (lines + size) * size * itemsize
