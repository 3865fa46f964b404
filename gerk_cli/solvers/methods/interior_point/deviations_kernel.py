"""The method of `deviations.py` for many small real systems without bounds, compiled from start to end.

Each system is diag(weights) · Q on some columns, which must be independent. It is packed into `P`, column by column and
without the rows of weight 0. `V` holds the vectors over those rows, and `U` those over the columns, one after another.
"""

import math

from gerk_cli.compiled import Pointer, reordering_kernel
from gerk_cli.solvers.methods.interior_point.deviations import CAUTION, LEAST_NOISE, SPENT, TO_BOUNDARY
from gerk_cli.solvers.optimality import ROUNDING

B, R, Y, W, S, DY, DW, DS, F, H, WS, ALONG, PIVOT, TOTAL, Q_DX, ROW_VECTORS = range(16)
X, DX, SCALE, COLUMN_VECTORS = range(4)
EPS, TAU, TYPICAL, MU, PARAMETERS = range(5)
_MOST_ITERATIONS = 60
_LEAST_PIVOT = 1e-14
"""Of its diagonal entry. Below it, a pivot is rounding error, and the step leaves its direction alone."""


def _dot(a: Pointer, i: int, b: Pointer, j: int, count: int) -> float:
    total = 0.0
    for at in range(count):
        total += a[i + at] * b[j + at]
    return total


def _forward(P: Pointer, m: int, n: int, U: Pointer, source: int, V: Pointer) -> None:
    for i in range(m):
        V[Q_DX * m + i] = 0.0
    for j in range(n):
        value = U[source * n + j]
        for i in range(m):
            V[Q_DX * m + i] += value * P[j * m + i]


def _factor(P: Pointer, m: int, n: int, V: Pointer, tau: float, L: Pointer) -> None:
    """The Cholesky factor of PᵀDP, row by row, with the reciprocals of its diagonal."""
    for j in range(n):
        for i in range(m):
            V[Q_DX * m + i] = (V[ALONG * m + i] + tau) * P[j * m + i]
        for k in range(0, j + 1, 4):
            p0, p1, p2, p3 = k * m, min(k + 1, j) * m, min(k + 2, j) * m, min(k + 3, j) * m
            s0 = s1 = s2 = s3 = 0.0
            for i in range(m):
                v = V[Q_DX * m + i]
                s0, s1, s2, s3 = (
                    s0 + v * P[p0 + i],
                    s1 + v * P[p1 + i],
                    s2 + v * P[p2 + i],
                    s3 + v * P[p3 + i],
                )
            L[j * n + k], L[j * n + k + 1], L[j * n + k + 2], L[j * n + k + 3] = s0, s1, s2, s3
        for k in range(j):
            L[j * n + k] = (L[j * n + k] - _dot(L, j * n, L, k * n, k)) * L[k * n + k]
        pivot = L[j * n + j] - _dot(L, j * n, L, j * n, j)
        L[j * n + j] = 1 / math.sqrt(pivot) if pivot > _LEAST_PIVOT * L[j * n + j] else 0.0


def _solve(L: Pointer, n: int, U: Pointer) -> None:
    for j in range(n):
        U[DX * n + j] = (U[DX * n + j] - _dot(L, j * n, U, DX * n, j)) * L[j * n + j]
    for j in range(n - 1, -1, -1):
        value = U[DX * n + j] = U[DX * n + j] * L[j * n + j]
        for k in range(j):
            U[DX * n + k] -= value * L[j * n + k]


def _step(
    P: Pointer, m: int, n: int, V: Pointer, U: Pointer, L: Pointer, tau: float, mu: float, taken: float
) -> float:
    """Newton's step towards μ, less the second-order terms of `taken` times the last one. Gives the room for it."""
    for i in range(m):
        y, w, dy, dw = V[Y * m + i], V[W * m + i], taken * V[DY * m + i], taken * V[DW * m + i]
        f = V[F * m + i] = V[R * m + i] - y / V[TOTAL * m + i] - dw * dy
        ws = V[WS * m + i] = mu - dw * taken * V[DS * m + i]
        h = V[H * m + i] = ws - w * (1 - y * y - dy * dy) / 2
        dy = V[DY * m + i] = V[ALONG * m + i] * f - y * h * V[PIVOT * m + i] * V[TOTAL * m + i]
        V[Q_DX * m + i] = y + tau * V[R * m + i] + dy
    for j in range(n):
        U[DX * n + j] = _dot(P, j * m, V, Q_DX * m, m)
    _solve(L, n, U)
    _forward(P, m, n, U, DX, V)
    fastest = 1e-300
    for i in range(m):
        w, s, q = V[W * m + i], V[S * m + i], V[Q_DX * m + i]
        V[DY * m + i] -= V[ALONG * m + i] * q
        dw = (V[H * m + i] + w * V[TOTAL * m + i] * V[Y * m + i] * (V[F * m + i] - q)) * V[PIVOT * m + i]
        ds = (V[WS * m + i] - s * dw) / w - s
        V[DW * m + i], V[DS * m + i] = dw, ds
        fastest = max(fastest, -dw / w, -ds / s)
    return 1 / fastest


def _mean_gap(V: Pointer, m: int, length: float) -> float:
    total = 0.0
    for i in range(m):
        total += (V[W * m + i] + length * V[DW * m + i]) * (V[S * m + i] + length * V[DS * m + i])
    return total / m


def _begin(V: Pointer, m: int, eps: float, mu: float) -> None:
    centre = mu * min(mu / eps, 1.0) if eps else mu
    for i in range(m):
        r = V[R * m + i]
        w = mu + math.hypot(mu, max(abs(r) - eps, 0.0))
        y = r / (w + eps)
        s = centre / w if abs(r) > eps else max((1 - y * y) / 2, centre / w)
        V[Y * m + i], V[W * m + i], V[S * m + i] = y, centre / s, s
        V[DY * m + i] = V[DW * m + i] = V[DS * m + i] = 0.0


def _measure(
    P: Pointer, m: int, n: int, V: Pointer, eps: float, tau: float, level: float, mu: float
) -> float:
    """The optimality. It also fills in what Newton's equations need: `TOTAL` and `PIVOT` hold reciprocals."""
    noise = mismatch = excess = unbalanced = 0.0
    for i in range(m):
        noise += min(abs(V[R * m + i]), level)
    noise = noise / m + LEAST_NOISE * level
    for i in range(m):
        r, y, w, s = V[R * m + i], V[Y * m + i], V[W * m + i], V[S * m + i]
        total = V[TOTAL * m + i] = 1 / (w + eps)
        pivot = V[PIVOT * m + i] = 1 / (s + w * total * y * y)
        V[ALONG * m + i], V[Q_DX * m + i] = s * pivot * total, y + tau * r
        mismatch += (max(abs(r - (w + eps) * y) - ROUNDING * level, 0.0) / (abs(r) + noise)) ** 2
        excess += max(abs((1 - y * y) / 2 - s) * w / (abs(r) + noise), (y * y - 1) / 2) ** 2
    for j in range(n):
        unbalanced += _dot(P, j * m, V, Q_DX * m, m) ** 2
    pull = noise / max(eps, noise) + tau * noise
    return max(math.sqrt((mismatch + excess + unbalanced / pull**2) / m), mu / noise / pull)


def _iterate(
    P: Pointer, m: int, n: int, V: Pointer, U: Pointer, L: Pointer, given: Pointer, at: int, tol: float
) -> tuple[float, float, int]:
    """The optimality, the multiple of the last step that may remain to go, and the count of iterations."""
    eps, tau, typical = given[at + EPS], given[at + TAU], given[at + TYPICAL]
    count, length, before = 0, 0.0, 0.0
    while True:
        _forward(P, m, n, U, X, V)
        for i in range(m):
            V[R * m + i] = V[B * m + i] - V[Q_DX * m + i]
        if not count:
            _begin(V, m, eps, given[at + MU])
        mu, size = _dot(V, W * m, V, S * m, m) / m, math.sqrt(_dot(U, X * n, U, X * n, n))
        measure = _measure(P, m, n, V, eps, tau, typical + size / math.sqrt(m), mu)
        fall = math.sqrt(min(mu / before, 0.8))
        remainder = length * fall / (1 - fall)
        near = count > 0 and remainder * math.sqrt(_dot(U, DX * n, U, DX * n, n)) <= tol * size
        if (measure <= tol and near) or not measure > 10 * SPENT or count == _MOST_ITERATIONS:
            return measure, remainder, count
        _factor(P, m, n, V, tau, L)
        target, length = 0.0, 0.0
        for corrector in range(2):
            room = _step(P, m, n, V, U, L, tau, target, length)
            length = min(room * (TO_BOUNDARY - CAUTION * (1 - length) if corrector else 1.0), 1.0)
            target = mu * (_mean_gap(V, m, length) / mu) ** 3
        for j in range(n):
            U[X * n + j] += length * U[DX * n + j]
        # Y, W and S lie side by side, as their steps do.
        for i in range(3 * m):
            V[Y * m + i] += length * V[DY * m + i]
        count, before = count + 1, mu


@reordering_kernel
def solve(
    Q: Pointer,
    rows: int,
    columns: int,
    k: int,
    b: Pointer,
    weights: Pointer,
    chosen: Pointer,
    ranks: Pointer,
    given: Pointer,
    tol: float,
    x: Pointer,
    error: Pointer,
    figures: Pointer,
    P: Pointer,
    V: Pointer,
    U: Pointer,
    L: Pointer,
) -> int:
    """Q is stored by columns, and b has its weights. x is the start and the result, and `error` estimates its error."""
    for rhs in range(k):
        m, n, own = 0, ranks[rhs], rhs * columns
        for i in range(rhs * rows, (rhs + 1) * rows):
            V[m] = b[i]
            m += weights[i] != 0
        for j in range(n):
            at, column = j * m, chosen[own + j]
            for i in range(rows):
                P[at] = weights[rhs * rows + i] * Q[column * rows + i]
                at += weights[rhs * rows + i] != 0
            size = math.sqrt(_dot(P, j * m, P, j * m, m))
            U[X * n + j], U[DX * n + j], U[SCALE * n + j] = x[own + column] * size, 0.0, 1 / size
            for i in range(m):
                P[j * m + i] *= 1 / size
        measure, remainder, count = _iterate(P, m, n, V, U, L, given, rhs * PARAMETERS, tol)
        for j in range(n):
            x[own + chosen[own + j]] = U[X * n + j] * U[SCALE * n + j]
            error[own + chosen[own + j]] = remainder * U[DX * n + j] * U[SCALE * n + j]
        figures[2 * rhs], figures[2 * rhs + 1] = measure, count
    return 0
