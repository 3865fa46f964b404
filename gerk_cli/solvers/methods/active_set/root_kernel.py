"""The active-set method for ‖c − Rx‖, by rotations of the rows of a copy W of R, and of the residual t.

The free columns of W are triangular in its first p rows. The other rows hold what these columns cannot explain, so the
gradient from them has no cancellation, even beside rows of a huge weight. `level` follows the size that each row has
its rounding errors from.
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

_ROUNDING = 8 * EPS
"""Of an entry of W, beside the level of its row."""
_TINY = 1e-290
"""The tails of a blur run into subnormal numbers, whose few digits would give a rotation that is not orthogonal."""


@reordering_kernel
def solve_on_root(
    first: int, last: int, n: int, r: int, R: Pointer, levels: Pointer, cs: Pointer, lower: Pointer, upper: Pointer,
    gs: Pointer, xs: Pointer, frees: Pointer, pinned: Pointer, unique: Pointer, doubts: Pointer,
    W: Pointer, order: Pointer, state: Pointer, x: Pointer, g: Pointer, t: Pointer, level: Pointer, step: Pointer,
) -> int:  # fmt: skip
    """For the rows from `first` to `last` of the blocks. R is r × n. From W on all is scratch."""
    for rhs in range(first, last):
        at, p = rhs * n, 0
        for j in range(n):
            x[j], state[j] = xs[at + j], HELD
        for i in range(r):
            rest = cs[rhs * r + i]
            for j in range(n):
                W[i * n + j] = R[i * n + j]
                rest -= R[i * n + j] * x[j]
            t[i], level[i] = rest, levels[i]
        for j in range(n):
            if frees[at + j] and _independent(j, p, r, n, W, order, level, step):
                p = _free(j, p, r, n, W, order, state, t, level)
        newest = -1
        for _ in range(ROUNDS * n):
            p = _descend(p, n, newest, lower, upper, W, order, state, x, t, level, step)
            if not _gradient(p, r, n, W, t, level, length(x, n), g):
                break
            while True:
                newest = steepest(g, x, lower, upper, state, n, 0.0)
                if newest < 0:
                    break
                noise = _noise(newest, p, r, n, W, t, level, 0.0) * _growth(newest, p, n, W, order, step)
                if abs(g[newest]) > noise:
                    break
                state[newest] = REFUSED
            if newest < 0:
                break
            p = _free(newest, p, r, n, W, order, state, t, level)
        snap(x, lower, upper, n)
        size, unique[rhs] = length(x, n), True
        for j in range(n):
            xs[at + j], frees[at + j], doubts[at + j] = x[j], state[j] == FREE, 0.0
            press = 0.0 if state[j] == FREE else -gain(g[j], x[j], lower[j], upper[j])
            pinned[at + j] = press > 0 and press > CLEAR * _noise(j, p, r, n, W, t, level, size)
        _seminormal(p, n, W, order, gs, at, step)
        for i in range(p):
            doubts[at + order[i]] = step[i]
        for j in range(n):
            if unique[rhs] and state[j] != FREE and not pinned[at + j]:
                unique[rhs] = _independent(j, p, r, n, W, order, level, step)
                if unique[rhs]:
                    p = _free(j, p, r, n, W, order, state, t, level)
    return 0


def _gradient(
    p: int, r: int, n: int, W: Pointer, t: Pointer, level: Pointer, size: float, g: Pointer
) -> bool:
    """g = Wᵀt. Tells whether the residual is more than rounding."""
    matters = False
    for j in range(n):
        g[j] = 0.0
    for i in range(p, r):
        entry = t[i]
        matters |= abs(entry) > EPS * level[i] * size
        for j in range(n):
            g[j] += entry * W[i * n + j]
    return matters


def _noise(j: int, p: int, r: int, n: int, W: Pointer, t: Pointer, level: Pointer, size: float) -> float:
    """The error in g[j] from the rounding of W, and from that of t for an x of this size."""
    total = 0.0
    for i in range(p, r):
        if W[i * n + j] != 0:
            total += level[i] ** 2 * (t[i] ** 2 + (W[i * n + j] * size) ** 2)
    return _ROUNDING * math.sqrt(total)


def _growth(j: int, p: int, n: int, W: Pointer, order: Pointer, work: Pointer) -> float:
    """By how much the errors of the free columns add to those in what they leave of column j."""
    for i in range(p):
        work[i] = W[i * n + j]
    _back(p, n, W, order, work)
    return 1 + length(work, p)


def _independent(
    j: int, p: int, r: int, n: int, W: Pointer, order: Pointer, level: Pointer, work: Pointer
) -> bool:
    least, found = _ROUNDING * _growth(j, p, n, W, order, work), False
    for i in range(p, r):
        found |= abs(W[i * n + j]) > least * level[i]
    return found


def _free(
    j: int, p: int, r: int, n: int, W: Pointer, order: Pointer, state: Pointer, t: Pointer, level: Pointer
) -> int:
    for i in range(p + 1, r):
        _rotate(p, i, j, n, W, t, level)
    order[p], state[j] = j, FREE
    return p + 1


def _descend(
    p: int, n: int, newest: int, lower: Pointer, upper: Pointer, W: Pointer, order: Pointer, state: Pointer,
    x: Pointer, t: Pointer, level: Pointer, step: Pointer,
) -> int:  # fmt: skip
    """Goes to the minimum over the free entries, and holds each that meets a bound on the way. Gives the new p."""
    while True:
        for i in range(p):
            step[i] = t[i]
        _back(p, n, W, order, step)
        share, blocked = advance(x, step, lower, upper, order, p)
        for i in range(p):
            t[i] *= 1 - share
        if blocked < 0:
            return p
        hold(order[blocked], share == 0 and order[blocked] == newest, state, n)
        p -= 1
        for i in range(blocked, p):
            order[i] = order[i + 1]
            _rotate(i, i + 1, order[i], n, W, t, level)


def _rotate(top: int, bottom: int, column: int, n: int, W: Pointer, t: Pointer, level: Pointer) -> None:
    """Rotates two rows so that the lower one is zero in this column."""
    above, below = W[top * n + column], W[bottom * n + column]
    if abs(below) < _TINY:
        W[bottom * n + column] = 0.0
        return
    size = math.hypot(above, below)
    c, s = above / size, below / size
    for j in range(n):
        above, below = W[top * n + j], W[bottom * n + j]
        W[top * n + j], W[bottom * n + j] = c * above + s * below, c * below - s * above
    W[bottom * n + column] = 0.0
    t[top], t[bottom] = c * t[top] + s * t[bottom], c * t[bottom] - s * t[top]
    above, below = level[top] ** 2, level[bottom] ** 2
    level[top], level[bottom] = (
        math.sqrt(c * c * above + s * s * below),
        math.sqrt(c * c * below + s * s * above),
    )


def _back(p: int, n: int, W: Pointer, order: Pointer, v: Pointer) -> None:
    """v = T⁻¹v, for the triangle T of the free columns."""
    for i in range(p - 1, -1, -1):
        entry = v[i]
        for q in range(i + 1, p):
            entry -= W[i * n + order[q]] * v[q]
        v[i] = entry / W[i * n + order[i]]


def _seminormal(p: int, n: int, W: Pointer, order: Pointer, gs: Pointer, at: int, step: Pointer) -> None:
    """step = (TᵀT)⁻¹g, for the gradient that A itself gave. It shows the errors of R."""
    for i in range(p):
        step[i] = gs[at + order[i]]
    for i in range(p):
        step[i] = entry = step[i] / W[i * n + order[i]]
        for q in range(i + 1, p):
            step[q] -= entry * W[i * n + order[q]]
    _back(p, n, W, order, step)
