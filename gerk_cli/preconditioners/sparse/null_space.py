"""A null space too large to store, as that of a network in a thousand parts. The shifted factor implies it.

For F = (G + δI)⁻¹, the matrix δF is 1 on the null space and next to 0 elsewhere. So

    Q = (δF)⁴                           projects onto the null space, for the scaled columns
    F₀ = (I − δF) F (I − δF)            is G⁺
    d log det(G + δI) / d log δ         counts the null vectors, and the pivots give it
    repeat
        z = Q · random
        if Az is more than rounding error, take v = QAᴴAz out of Q       it is weak, or a dense row sees it
        else if the weakest direction of F₀ leaks into a trial projection, take that out of Q
        else stop

The projection in the user's units is least squares in the range of Q, by conjugate gradients.
"""

from typing import Any

import numpy as np

from gerk_cli.arrays import Array, dot, norm, reciprocal
from gerk_cli.operators.response import Response
from gerk_cli.operators.wrappers import Scaled
from gerk_cli.preconditioners.sparse import weak
from gerk_cli.preconditioners.sparse.normal import NormalEquations, Solve, with_rows
from gerk_cli.preconditioners.sparse.weak import without

_SHIFT = 1e-12
"""δ. Rounding leaves δF four digits on the null space."""
_POWER = 4
_ACCURACY = 1e-7
"""That the projection must show in a trial."""
_TOLERANCE, _PATIENCE, _MOST_STEPS = 1e-11, 30, 500
"""Of the conjugate gradients."""


class ImpliedNullSpace:
    """Its vectors are for the scaled columns, except in `projected`."""

    def __init__(self, A: Scaled, solve: Solve, rows: Array) -> None:
        self._solve, self._check, self.scale, self.dimension = solve, A.observer.check, A.scale, 0
        self.excluded = np.zeros((0, A.n), A.dtype)
        if len(rows):
            _, values, vh = np.linalg.svd(self.exact_part(rows.conj()), full_matrices=False)
            self.excluded = vh[values > _ACCURACY * np.linalg.norm(rows)]
        # Outside the support, a column with a large norm would amplify rounding errors.
        sample = np.abs(self.part(np.random.default_rng(0).standard_normal((2, A.n)))).max(axis=0)
        self._weights = reciprocal(self.scale) ** 2 * (sample > _ACCURACY**0.5)

    def part(self, block: Array) -> Array:
        """Q."""
        block = without(block, self.excluded)
        for _ in range(_POWER):
            block = _SHIFT * self._solve(block)
        return without(block, self.excluded)

    def exact_part(self, block: Array) -> Array:
        """Q keeps the direction of a null vector to four digits. This subtracts all else, and so keeps every digit."""
        for _ in range(_POWER):
            rest = block = without(block, self.excluded)
            for _ in range(_POWER):
                rest = rest - _SHIFT * self._solve(rest)
            block = block - rest
        return without(block, self.excluded)

    def pseudoinverse(self, g: Array) -> Array:
        """F₀."""
        g = without(g, self.excluded)
        y = self._solve(g - _SHIFT * self._solve(g))
        return without(y - _SHIFT * self._solve(y), self.excluded)

    def projected(self, x: Array, stored: Array) -> tuple[Array, bool]:
        """One vector less its part in the null space, and whether that has converged.

        It is orthogonal to the `stored` null vectors already, and stays so.
        """
        size, direction, gradient, energy, least, idle = norm(x), 0 * x, 0 * x, np.inf, np.inf, 0
        for _ in range(_MOST_STEPS):
            self._check()
            before, gradient = gradient, self.part((self.scale * x)[None])[0]
            own = self.part((self._weights * gradient)[None])
            step = without(self.scale * own, stored)[0]
            slope = dot(step, x)
            least, idle = (abs(slope), 0) if abs(slope) < least else (least, idle + 1)
            if least**0.5 <= _TOLERANCE * size or idle == _PATIENCE:
                break
            # Polak and Ribière's form bears the rounding errors of Q.
            direction = step + max(slope - dot(own[0], before), 0) / energy * direction
            x, energy = x - dot(direction, x) / dot(direction, direction) * direction, abs(slope)
        return x, least**0.5 <= _ACCURACY / 10 * size


def implied(
    A: Scaled, equations: NormalEquations, gram: Any, rows: Array, count: float, tolerance: float, most: int
) -> tuple[ImpliedNullSpace, Solve] | None:
    """The null space, and F₀ with the dense rows. None if over `most` weak directions are not null, or in doubt."""
    null, rng = (
        ImpliedNullSpace(A, equations.factored(gram, _SHIFT + (A.scale == 0)), rows),
        np.random.default_rng(1),
    )
    while True:
        solve = with_rows(null.pseudoinverse, rows)
        z = weak.separated(A, solve, null.part(rng.standard_normal((1, A.n))))
        image, back = A.apply(z, Response())
        if not A.norms(image)[0] <= tolerance * norm(z):
            stray = null.exact_part(back)
        elif _projects_well(A, null, solve, z[0], weakest := solve(solve(rng.standard_normal((1, A.n))))):
            break
        else:
            stray = without(weakest - null.exact_part(weakest), null.excluded)
        if len(null.excluded) >= most:
            return None
        null.excluded = np.r_[null.excluded, weak.orthonormal(stray)]
    excluded = null.excluded[:, np.argsort(equations.places)]
    values = np.linalg.eigvalsh(excluded.conj() @ (gram @ excluded.T))
    count -= _share(np.abs(values) + _SHIFT, np.abs(values) + weak.WEAK).sum()
    null.dimension = round(count)
    sure = abs(count - null.dimension) < 0.25 and weak.null_at_equal_weights(A, z, tolerance)
    return (null, solve) if sure else None


def counted(equations: NormalEquations, gram: Any, unused: Array) -> float:
    """Most pivots follow the shift either fully or not at all. Rounding these keeps small errors from adding up."""
    shares = _share(*(equations.superlu(gram, shift + unused).pivots() for shift in (_SHIFT, weak.WEAK)))
    return float(np.where(np.abs(shares - shares.round()) < 0.01, shares.round(), shares).sum())


def _share(low: Array, high: Array) -> Array:
    return np.log(high / low) / np.log(weak.WEAK / _SHIFT)


def _projects_well(A: Scaled, null: ImpliedNullSpace, solve: Solve, z: Array, other: Array) -> bool:
    """Tries a vector that is half null and half of the weakest other directions. Only null vectors may leave it."""
    y = z / norm(z) + other[0] / norm(other)
    kept, converged = null.projected(A.scale * y, null.excluded[:0])
    removed = y - kept * reciprocal(A.scale)
    return converged and norm(solve(A.apply(removed[None], Response())[1])) <= _ACCURACY
