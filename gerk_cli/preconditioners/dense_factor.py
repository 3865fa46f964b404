"""What the dense factorisations leave: AᴴA = Z RᴴR Zᴴ, with R triangular and Z an orthonormal basis of range(Aᴴ).

With full column rank Z only orders the columns. Otherwise this is a complete orthogonal decomposition.
"""

import functools

import numpy as np

from gerk_cli.arrays import EPS, Array, adjoint, multiply, norm
from gerk_cli.operators import panels
from gerk_cli.operators.panels import Triangle
from gerk_cli.operators.stored import DENSE_ENTRY_FLOP
from gerk_cli.preconditioners.contract import Preconditioner

SAMPLED = "sampled Cholesky"
_SKEW = 1e-10
"""A bound on the loss of orthogonality in Z that is accepted."""


class DenseFactor(Preconditioner):
    least_norm = True
    rank: int

    def __init__(self, name: str, R: Array, Z: Array, n: int) -> None:
        """`Z` is an n × rank matrix, or the numbers of the columns that are not zero."""
        self.name, self.R, self.Z, self.n, self.rank = name, Triangle(R), Z, int(n), len(R)
        self.approximate = name == SAMPLED
        self.nbytes = R.nbytes + Z.nbytes
        self.flop = DENSE_ENTRY_FLOP * (R.size + 2 * Z.size)

    def __call__(self, g: Array) -> Array:
        return self.expand(self.R.solve(self.R.solve_adjoint(self.reduce(g))))

    def reduce(self, x: Array) -> Array:
        """Zᴴx."""
        return x[:, self.Z] if self.Z.ndim == 1 else multiply(x.conj(), self.Z).conj()

    def expand(self, c: Array) -> Array:
        """Zc."""
        if self.Z.ndim == 2:
            return multiply(c, self.Z.T)
        x = np.zeros((len(c), self.n), c.dtype)
        x[:, self.Z] = c
        return x

    def project(self, x: Array) -> Array:
        return self.expand(self.reduce(x))

    def root(self) -> Array:
        """RZᴴ, of rank × n. ‖Ax‖ = ‖RZᴴx‖, so it can take the place of A in least squares."""
        return self.expand(self.R.upper.conj()).conj()

    def inverse_root(self) -> Array:
        """(ZR⁻¹)ᵀ, of rank × n. A takes its rows to orthonormal vectors."""
        return self.expand(self.R.solve(np.eye(self.rank, dtype=self.R.upper.dtype)))

    def row_space(self) -> Array:
        """Zᴴ."""
        return adjoint(self.Z) if self.Z.ndim == 2 else self.expand(np.eye(self.rank))

    @functools.cached_property
    def spectrum(self) -> tuple[Array, Array]:
        """The singular values σ of A, and Vᴴ. The caller claims eight times the memory of R for it."""
        _, values, vh = np.linalg.svd(self.R.upper)
        return values, self.expand(vh.conj()).conj()

    def arrays(self) -> dict[str, Array]:
        return {"R": self.R.upper, "Z": self.Z, "n": np.array([self.n])}


def completed(name: str, root: Array) -> DenseFactor:
    """The factor for a root of full row rank, from rootᴴ = ZT. Large columns go first, which keeps small ones exact."""
    order = np.argsort(-np.abs(root).max(axis=0, initial=0.0), kind="stable")
    Q, T = np.linalg.qr(adjoint(root[:, order]))
    Z = np.empty(Q.shape, Q.dtype)
    # Tᴴ is lower triangular, and in reverse order upper.
    Z[order] = Q[:, ::-1]
    return DenseFactor(name, np.ascontiguousarray(adjoint(T)[::-1, ::-1]), Z, root.shape[1])


def completed_by_cholesky(name: str, corner: Triangle, rest: Array, order: Array) -> DenseFactor | None:
    """The same, three times as fast, for the root [R₁ R₂] of the columns in this `order`.

    With W = R₁⁻¹R₂ and UUᴴ = I + WWᴴ, it is R₁U · U⁻¹[I W]. None if W is too large for orthogonal rows to result.
    """
    rank, W = len(rest), corner.solve(rest.T)
    if norm(W) ** 2 * EPS > _SKEW:
        return None
    reversed_gram = panels.gram_of(W.conj()[:, ::-1].copy()) + np.eye(rank)
    U = Triangle(np.ascontiguousarray(adjoint(panels.cholesky(reversed_gram))[::-1, ::-1]))
    Z = np.empty((len(order), rank), W.dtype)
    Z[order[:rank]], Z[order[rank:]] = U.solve(np.eye(rank)).conj(), U.solve(W).conj()
    return DenseFactor(name, corner.upper @ U.upper, Z, len(order))


def least_singular_value(R: Triangle, scale: Array) -> float:
    """Of R · diag(scale), from above and within a small factor, by inverse iteration."""
    v, growth = np.random.default_rng(0).standard_normal((4, len(scale))), np.ones(1)
    for _ in range(3):
        v = R.solve(R.solve_adjoint(v / np.linalg.norm(v, axis=1, keepdims=True) / scale)) / scale
        growth = np.linalg.norm(v, axis=1)
    return float(growth.max() ** -0.5) if np.isfinite(growth).all() else 0.0
