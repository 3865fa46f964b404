"""λ‖X‖_* + ½‖X‖²_F, which favours a matrix X of low rank."""

from collections.abc import Callable

import numpy as np

from gerk_cli.arrays import Array, adjoint, dot, reciprocal
from gerk_cli.functions.objective import Objective, ObjectiveSpec


def _matrix(spec: ObjectiveSpec, v: Array) -> Array:
    assert spec.shape is not None
    return v.reshape(*v.shape[:-1], *spec.shape)


class Nuclear(Objective):
    parameters = ("lam",)
    selective = True
    takes_bounds = False

    @classmethod
    def dual_norm(cls, spec: ObjectiveSpec, v: Array) -> float:
        return float(np.linalg.norm(_matrix(spec, v), 2))

    def _svd(self, v: Array) -> tuple[Array, Array, Array]:
        return np.linalg.svd(_matrix(self.spec, v), full_matrices=False)

    def value(self, x: Array) -> float:
        return self.lam * float(np.linalg.norm(_matrix(self.spec, x), "nuc")) + dot(x, x) / 2

    def primal(self, v: Array) -> Array:
        u, s, vh = self._svd(v)
        kept = s > self.lam
        return ((u[:, kept] * (s[kept] - self.lam)) @ vh[kept]).ravel()

    def derivative(self, v: Array, directions: Array) -> Array:
        u, s, vh = self._svd(v)
        shrunk = np.maximum(s - self.lam, 0)
        along = _matrix(self.spec, directions)
        left, right = adjoint(u) @ along, along @ adjoint(vh)
        core = left @ adjoint(vh)
        # Divided differences of the shrinkage act on the Hermitian part of the core, divided sums on the rest.
        both = np.minimum.outer(s, s) >= self.lam
        differences = np.where(
            both, 1.0, np.subtract.outer(shrunk, shrunk) * reciprocal(np.subtract.outer(s, s))
        )
        sums = np.add.outer(shrunk, shrunk) * reciprocal(np.add.outer(s, s))
        inside = (differences * (core + adjoint(core)) + sums * (core - adjoint(core))) / 2
        gain = shrunk * reciprocal(s)
        result = u @ inside @ vh + (u * gain) @ (left - core @ vh) + ((right - u @ core) * gain) @ vh
        return result.reshape(directions.shape)

    def _spaces(self, x: Array) -> tuple[Array, Array]:
        u, s, vh = self._svd(x)
        kept = s > 1e-12 * s[0]
        return u[:, kept], vh[kept]

    def support(self, x: Array) -> Callable[[Array], Array]:
        u, vh = self._spaces(x)
        return lambda v: (u @ (adjoint(u) @ _matrix(self.spec, v) @ adjoint(vh)) @ vh).ravel()

    def complexity(self, x: Array) -> int:
        u, vh = self._spaces(x)
        return len(vh) * (len(u) + vh.shape[1] - len(vh))
