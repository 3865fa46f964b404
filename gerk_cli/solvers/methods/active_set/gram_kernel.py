"""The active-set method on G = AᵀA, whose diagonal is about 1, with an updated Cholesky factor.

LLᵀ is G + wwᵀ on the free entries, with L packed by rows and its diagonal stored as reciprocals. Steps keep ⟨w, x⟩, so
wwᵀ does not change them, but it makes the matrix definite wherever they are determined. Without a sum, w is 0. The
vectors y = L⁻¹g and u = L⁻¹w follow L.
"""

import math

from gerk_cli.arrays import EPS
from gerk_cli.compiled import Pointer, reordering_kernel
from gerk_cli.solvers.methods.active_set.moves import (
    CLEAR,
    FREE,
    HELD,
    REFUSED,
    ROUNDS,
    advance,
    gain,
    hold,
    length,
    snap,
    steepest,
)

_LEAST_VALUE = 200 * EPS
"""An eigenvalue of G must stand this clear of its rounding."""
_FORCED = 3
"""Besides the states of `moves`: just freed, though its pivot is lost in rounding."""
_SAFE_PIVOT = 1e-4
"""Rounding does not make a pivot this large, so it needs no closer look."""


@reordering_kernel
def solve_on_gram(
    first: int, last: int, n: int, most: int, G: Pointer, stride: int, w: Pointer, lower: Pointer, upper: Pointer,
    gs: Pointer, sizes: Pointer, xs: Pointer, frees: Pointer, pinned: Pointer, unique: Pointer, doubts: Pointer,
    L: Pointer, order: Pointer, state: Pointer, x: Pointer, g: Pointer, old: Pointer, y: Pointer, u: Pointer,
    step: Pointer, other: Pointer,
) -> int:  # fmt: skip
    """For the rows from `first` to `last` of the blocks. Each has its G `stride` entries after the one before.

    Up to `most` entries can be free. From L on all is scratch.
    """
    summed = length(w, n) > 0
    for rhs in range(first, last):
        at, own, p = rhs * n, (rhs - first) * stride, 0
        for j in range(n):
            x[j], old[j], g[j], state[j] = xs[at + j], xs[at + j], gs[at + j], HELD
        for j in range(n):
            # A sum has a multiplier only if some entry is free.
            if frees[at + j] or (summed and p == 0 and lower[j] < upper[j]):
                p = _free(j, p, most, G, own + j * n, w, g, L, order, state, y, u, step, math.inf)
        batch, newest, forced = 1, -1, False
        for _ in range(ROUNDS * n):
            before = p
            p = _descend(p, n, newest, summed, w, lower, upper, L, order, state, x, g, y, u, step, other)
            _update_gradient(n, G, own, x, old, g)
            # While all that are freed stay free, more are freed at a time.
            batch = 2 * batch if p == before and newest >= 0 else max(batch // 2, 1)
            noise, before = 4 * EPS * (sizes[rhs] + length(x, n)), p
            while p < before + batch:
                j = steepest(g, x, lower, upper, state, n, noise)
                if j < 0:
                    break
                p = _free(j, p, most, G, own + j * n, w, g, L, order, state, y, u, step, 2 * noise)
                forced |= state[j] == _FORCED
                state[j] = FREE if state[j] == _FORCED else state[j]
            if p == before:
                break
            newest = order[before] if p == before + 1 else n
        snap(x, lower, upper, n)
        clear, unique[rhs] = CLEAR * 4 * EPS * (sizes[rhs] + length(x, n)), not forced
        for j in range(n):
            xs[at + j], frees[at + j], doubts[at + j] = x[j], state[j] == FREE, 0.0
            pinned[at + j] = state[j] != FREE and gain(g[j], x[j], lower[j], upper[j]) < -clear
            if unique[rhs] and state[j] != FREE and not pinned[at + j]:
                p = _free(j, p, most, G, own + j * n, w, g, L, order, state, y, u, step, math.inf)
                unique[rhs] = state[j] == FREE
        if unique[rhs]:
            _newton(p, n, summed, w, L, g, y, u, step)
            for i in range(p):
                doubts[at + order[i]] = step[i]
    return 0


def _free(
    j: int, p: int, most: int, G: Pointer, at: int, w: Pointer, g: Pointer, L: Pointer, order: Pointer,
    state: Pointer, y: Pointer, u: Pointer, work: Pointer, noise: float,
) -> int:  # fmt: skip
    """Appends a row to L for column j, which is `at` this place in G. Gives the new p.

    It refuses a column that depends on the free ones, unless its gain is more than the `noise` in g can explain.
    """
    state[j], outcome = REFUSED, FREE
    if p == most:
        return p
    new, pivot, y_j, u_j = p * (p + 1) // 2, G[at + j] + w[j] * w[j], g[j], w[j]
    for i in range(p):
        row, entry = i * (i + 1) // 2, G[at + order[i]] + w[j] * w[order[i]]
        for q in range(i):
            entry -= L[row + q] * work[q]
        work[i] = entry = entry * L[row + i]
        L[new + i] = entry
        pivot, y_j, u_j = pivot - entry * entry, y_j - entry * y[i], u_j - entry * u[i]
    if pivot < _SAFE_PIVOT:
        # The column's coefficients in the free ones give a vector whose Rayleigh quotient is the test.
        _back(L, work, p)
        growth = 1 + length(work, p) ** 2
        if not pivot > _LEAST_VALUE * growth:
            if not abs(y_j) > noise * math.sqrt(growth):
                return p
            # The misfit falls along that vector. Too large a pivot only shortens the step, which mostly meets a bound.
            pivot, outcome = 2 * _LEAST_VALUE * growth, _FORCED
    L[new + p] = inverse = 1 / math.sqrt(pivot)
    y[p], u[p], order[p], state[j] = y_j * inverse, u_j * inverse, j, outcome
    return p + 1


def _descend(
    p: int, n: int, newest: int, summed: bool, w: Pointer, lower: Pointer, upper: Pointer, L: Pointer,
    order: Pointer, state: Pointer, x: Pointer, g: Pointer, y: Pointer, u: Pointer, step: Pointer, other: Pointer,
) -> int:  # fmt: skip
    """Goes to the minimum over the free entries, and holds each that meets a bound on the way. Gives the new p."""
    while True:
        _newton(p, n, summed, w, L, g, y, u, step)
        share, blocked = advance(x, step, lower, upper, order, p)
        for i in range(p):
            y[i] *= 1 - share
        if blocked < 0:
            return p
        hold(order[blocked], share == 0 and order[blocked] == newest, state, n)
        _delete(blocked, p, L, order, y, u, step, other)
        p -= 1


def _newton(
    p: int, n: int, summed: bool, w: Pointer, L: Pointer, g: Pointer, y: Pointer, u: Pointer, step: Pointer
) -> None:
    """step = L⁻ᵀ(y − μu), for the μ that keeps the sum. From then on g stands for g − μw."""
    if summed and p:
        mu = 0.0
        for i in range(p):
            mu += u[i] * y[i]
        mu /= length(u, p) ** 2
        for i in range(p):
            y[i] = y[i] - mu * u[i] if p > 1 else 0.0
        for j in range(n):
            g[j] -= mu * w[j]
    for i in range(p):
        step[i] = y[i]
    _back(L, step, p)


def _back(L: Pointer, v: Pointer, p: int) -> None:
    """v = L⁻ᵀv."""
    for i in range(p - 1, -1, -1):
        row = i * (i + 1) // 2
        v[i] = entry = v[i] * L[row + i]
        for q in range(i):
            v[q] -= entry * L[row + q]


def _delete(
    place: int, p: int, L: Pointer, order: Pointer, y: Pointer, u: Pointer, cosines: Pointer, sines: Pointer
) -> None:
    """Deletes a row of L, and makes it triangular again by rotations of its columns."""
    for i in range(place, p - 1):
        row, below = i * (i + 1) // 2, (i + 1) * (i + 2) // 2
        for q in range(place):
            L[row + q] = L[below + q]
        left = L[below + place]
        for q in range(place, i):
            right = L[below + q + 1]
            L[row + q], left = cosines[q] * left + sines[q] * right, cosines[q] * right - sines[q] * left
        right = 1 / L[below + i + 1]
        L[row + i] = inverse = 1 / math.sqrt(left * left + right * right)
        cosines[i], sines[i] = c, s = left * inverse, right * inverse
        y[i], y[i + 1] = c * y[i] + s * y[i + 1], c * y[i + 1] - s * y[i]
        u[i], u[i + 1] = c * u[i] + s * u[i + 1], c * u[i + 1] - s * u[i]
        order[i] = order[i + 1]


def _update_gradient(n: int, G: Pointer, own: int, x: Pointer, old: Pointer, g: Pointer) -> None:
    for j in range(n):
        if x[j] != old[j]:
            change, old[j] = x[j] - old[j], x[j]
            for i in range(n):
                g[i] -= change * G[own + j * n + i]
