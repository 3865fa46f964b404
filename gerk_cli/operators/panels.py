"""Gram products, Cholesky factors and triangular solves, in panels.

The threaded `syrk` and `potrf` of OpenBLAS 0.3.31 crash from about 16,000 columns on. No call of either gets more than
`PANEL` columns here; the rest is done by general matrix products. NumPy alone does it, so a run need not load SciPy.
"""

from collections.abc import Callable, Iterator

import numpy as np

from gerk_cli.arrays import Array, adjoint, multiply

PANEL = 2048
_BLOCK = 128
"""The columns that a factorisation or a solve finishes between two matrix products."""

Check = Callable[[], None]
"""Called between panels. It may raise, to abandon the work."""


def spans(n: int, size: int, start: int = 0) -> Iterator[slice]:
    return (slice(first, min(first + size, n)) for first in range(start, n, size))


def syrk(panel: Array) -> Array:
    return adjoint(panel) @ panel


def potrf(block: Array) -> Array:
    return adjoint(np.linalg.cholesky(adjoint(block)))


def add_gram(upper: Array, rows: Array, sign: float = 1.0, check: Check = lambda: None) -> None:
    """Adds sign · rowsᴴ rows to the upper triangle. What lies below the diagonal is left undefined."""
    add = np.add if sign > 0 else np.subtract
    for down in spans(len(upper), PANEL):
        for across in spans(len(upper), PANEL, down.start):
            check()
            product = syrk(rows[:, down]) if across == down else adjoint(rows[:, down]) @ rows[:, across]
            add(upper[down, across], product, out=upper[down, across])


def mirrored(upper: Array) -> Array:
    """Fills the lower triangle from the upper one, in place."""
    for span in spans(len(upper), _BLOCK):
        block = upper[span, span]
        upper[span, span] = np.triu(block) + adjoint(np.triu(block, 1))
        upper[span.stop :, span] = adjoint(upper[span, span.stop :])
    return upper


def gram_of(rows: Array) -> Array:
    """rowsᴴ rows."""
    upper = np.zeros((rows.shape[1],) * 2, rows.dtype)
    add_gram(upper, rows)
    return mirrored(upper)


def cholesky(gram: Array, check: Check = lambda: None) -> Array:
    """Overwrites it with the upper R for which RᴴR = gram. Raises `LinAlgError` unless it is positive definite."""
    for span in spans(len(gram), _BLOCK):
        check()
        done, rest = gram[: span.start], slice(span.start, None)
        rows = gram[span, rest] - adjoint(done[:, span]).copy() @ done[:, rest]
        corner = potrf(rows[:, : len(rows)])
        gram[span, rest] = np.linalg.solve(adjoint(corner), rows)
        gram[span, span], gram[span, : span.start] = corner, 0
    return gram


def pivoted_cholesky(gram: Array, least: float, check: Check = lambda: None) -> tuple[Array, Array]:
    """R and an order of the columns with RᴴR ≈ gram[order][:, order], ended before the first pivot below `least`.

    It is left-looking, and takes a block of the largest pivots at a time (Higham 2002, section 10.3).
    """
    n, rank = len(gram), 0
    upper, order, left = np.zeros_like(gram), np.arange(n), gram.diagonal().real.copy()
    while rank < n and left[rank:].max() > least:
        check()
        chosen = rank + np.argsort(-left[rank:], kind="stable")[:_BLOCK]
        rows = gram[np.ix_(order[chosen], order[rank:])] - adjoint(upper[:rank, chosen]) @ upper[:rank, rank:]
        taken, corner = _corner(rows[:, chosen - rank], max(least, _SPREAD * left[rank:].max()))
        if not len(taken):
            left[chosen] = 0
            continue
        end = rank + len(taken)
        upper[rank:end, rank:] = np.linalg.solve(adjoint(corner), rows[taken])
        left[rank:] -= (np.abs(upper[rank:end, rank:]) ** 2).sum(axis=0)
        pivots, front = chosen[taken], np.arange(rank, end)
        places = np.r_[front, pivots[pivots >= end]]
        sources = np.r_[pivots, np.setdiff1d(front, pivots)]
        order[places], left[places], upper[:end, places] = order[sources], left[sources], upper[:end, sources]
        upper[rank:end, rank:end], rank = corner, end
    return upper[:rank], order


_SPREAD = 0.01
"""A pivot is at least this share of the largest one, which bounds the growth of rounding errors."""


def _corner(block: Array, least: float) -> tuple[Array, Array]:
    """The pivots above `least` of a small Hermitian block, and their Cholesky factor."""
    rows, left, taken = np.zeros_like(block), block.diagonal().real.copy(), list[int]()
    while len(taken) < len(block) and left[pivot := int(left.argmax())] > least:
        done = rows[: len(taken)]
        rows[len(taken)] = row = (block[pivot] - done[:, pivot].conj() @ done) / np.sqrt(left[pivot])
        left -= np.abs(row) ** 2
        left[pivot] = 0
        taken.append(pivot)
    return np.array(taken, int), np.triu(rows[: len(taken), taken])


class Triangle:
    """An upper triangular R, ready for solves with blocks of vectors."""

    def __init__(self, upper: Array) -> None:
        self.upper = upper
        self._inverses = [(span, np.linalg.inv(upper[span, span])) for span in spans(len(upper), _BLOCK)]

    def solve(self, v: Array) -> Array:
        """R⁻¹v."""
        x = v.astype(np.result_type(v, self.upper))
        for span, inverse in reversed(self._inverses):
            known = multiply(x[:, span.stop :], self.upper[span, span.stop :].T)
            x[:, span] = multiply(x[:, span] - known, inverse.T)
        return x

    def solve_adjoint(self, v: Array) -> Array:
        """R⁻ᴴv."""
        x = v.conj().astype(np.result_type(v, self.upper))
        for span, inverse in self._inverses:
            x[:, span] = multiply(
                x[:, span] - multiply(x[:, : span.start], self.upper[: span.start, span]), inverse
            )
        return x.conj()
