"""Householder QR of a matrix in memory.

With `heavy` rows, the rows are sorted by size and the columns pivoted. That keeps the error in each row small beside
that row (Cox and Higham 1998), as long as Q is applied as reflections and never formed.
"""

from typing import Any, Protocol

import numpy as np

from gerk_cli.arrays import Array, multiply


class Orthogonal(Protocol):
    def exchange(self, f: Array, c: Array) -> tuple[Array, Array]:
        """Qᴴf, and f with that part replaced by c: f + Q(c − Qᴴf)."""


class _Formed:
    def __init__(self, Q: Array) -> None:
        self.Q = Q

    def exchange(self, f: Array, c: Array) -> tuple[Array, Array]:
        inside = multiply(f.conj(), self.Q).conj()
        return inside, f + multiply(c - inside, self.Q.T)


class _Reflections:
    def __init__(self, vectors: Array, tau: Array, rows: Array) -> None:
        self.vectors, self.tau, self.rows = vectors, tau, rows

    def exchange(self, f: Array, c: Array) -> tuple[Array, Array]:
        turned = self._apply(f[:, self.rows], adjoint=True)
        inside, turned[:, : c.shape[1]] = turned[:, : c.shape[1]].copy(), c
        return inside, self._apply(turned, adjoint=False)[:, np.argsort(self.rows)]

    def _apply(self, block: Array, adjoint: bool) -> Array:
        from scipy.linalg import lapack

        real = not np.iscomplexobj(self.vectors)
        if real and np.iscomplexobj(block):
            return self._apply(block.real, adjoint) + 1j * self._apply(block.imag, adjoint)
        how = ("T" if real else "C") if adjoint else "N"
        routine = lapack.dormqr if real else lapack.zunmqr
        return routine("L", how, self.vectors, self.tau, block.T, 64 * len(block))[0].T


def householder(rows: Array, heavy: bool) -> tuple[Orthogonal, Array, Array]:
    """Q, R and the order of the columns, for at least as many rows as columns."""
    if not heavy or not rows.size:
        Q, R = np.linalg.qr(rows)
        return _Formed(Q), R, np.arange(rows.shape[1])
    by_size, (raw, R, order) = _pivoted(rows)
    return _Reflections(raw[0], raw[1], by_size), R, order


def triangle(rows: Array, heavy: bool) -> tuple[Array, Array]:
    """R and the order alone."""
    if not heavy or not rows.size:
        return np.asarray(np.linalg.qr(rows, "r")), np.arange(rows.shape[1])
    return _pivoted(rows)[1][1:]


def root(rows: Array, heavy: bool) -> Array:
    """At most n rows with the same Gram matrix. They are triangular if there are n of them, unless `heavy`."""
    if len(rows) < rows.shape[1]:
        return rows
    R, order = triangle(rows, heavy)
    return R[:, np.argsort(order)] if heavy else R


def _pivoted(rows: Array) -> tuple[Array, Any]:
    import scipy.linalg

    by_size = np.argsort(-np.abs(rows).max(axis=1), kind="stable")
    return by_size, scipy.linalg.qr(rows[by_size], overwrite_a=True, mode="raw", pivoting=True)
