"""The null space of A, and the orthogonal projection off it.

A few null vectors are stored. Many, as of a network in a thousand parts, are implied by a factor: if E holds the unit
vectors of as many dependent columns as the rank lacks, then N = (AᴴA + ρEEᴴ)⁻¹E is a basis of the null space (Avron,
Ng and Toledo 2009). The projection is then a well-conditioned least-squares problem in N.
"""

from collections.abc import Callable

import numpy as np

from gerk_cli.arrays import Array, norms
from gerk_cli.preconditioners.dense_factor import completed
from gerk_cli.preconditioners.sparse.weak import Solve, without

_PROBES = 16
_TOLERANCE, _MOST_STEPS = 1e-14, 500


class NullSpace:
    def __init__(
        self, vectors: Array, scale: Array, anchors: Array, solve: Solve, check: Callable[[], None]
    ) -> None:
        """`vectors` and `solve` are for the columns times `scale`. `anchors` are the numbers of the columns in E."""
        self.scale, self.anchors, self._solve, self._check = scale, anchors, solve, check
        self.stored = completed("", vectors.conj() * scale).Z.T if len(vectors) else vectors
        self.dimension = len(vectors) + len(anchors)
        if len(anchors):
            rng = np.random.default_rng(0)
            images = (self._analysed(rng.standard_normal((1, len(scale)))) for _ in range(_PROBES))
            self._lengths = np.sqrt(sum(np.abs(image[0]) ** 2 for image in images) / _PROBES)

    def projected(self, x: Array) -> Array:
        x = without(x * (self.scale > 0), self.stored)
        return np.array([v - self._part(v, 2 * _MOST_STEPS)[0] for v in x]) if len(self.anchors) else x

    def well_conditioned(self) -> bool:
        """Whether the projection converges in good time."""
        probe = np.random.default_rng(1).standard_normal(len(self.scale))
        return not len(self.anchors) or self._part(probe, _MOST_STEPS)[1]

    def _part(self, x: Array, most_steps: int) -> tuple[Array, bool]:
        """The part of x in range(N), by conjugate gradients on the columns of N at equal length."""
        from scipy.sparse.linalg import LinearOperator, cg

        def gram(c: Array) -> Array:
            self._check()
            return self._analysed(self._combined(c[None] / self._lengths))[0] / self._lengths

        g = self._analysed(x[None])[0] / self._lengths
        matrix = LinearOperator((len(g), len(g)), gram, dtype=g.dtype)
        c, failed = cg(matrix, g, rtol=_TOLERANCE, atol=_TOLERANCE * norms(x[None])[0], maxiter=most_steps)
        return self._combined(c[None] / self._lengths)[0], not failed

    def _combined(self, c: Array) -> Array:
        """Nc."""
        return without(self.scale * self._solve(placed(c, self.anchors, len(self.scale))), self.stored)

    def _analysed(self, x: Array) -> Array:
        """Nᴴx."""
        return self._solve(self.scale * without(x, self.stored))[:, self.anchors]


def placed(c: Array, columns: Array, n: int) -> Array:
    """Ec."""
    x = np.zeros((len(c), n), c.dtype)
    x[:, columns] = c
    return x
