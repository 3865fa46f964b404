"""Cholesky factors of many small semidefinite matrices, with diagonal pivoting (Higham 2002, section 10.3).

Nothing is swapped: step s leaves row s of U, with G = UᵀU, and the column `order[s]` of its pivot.
"""

import math

from gerk_cli.compiled import Pointer, reordering_kernel


def _packed(i: int, j: int) -> int:
    return (i * (i + 1) >> 1) + j


@reordering_kernel
def factor(
    G: Pointer, count: int, n: int, least: float, U: Pointer, order: Pointer, ranks: Pointer, left: Pointer
) -> int:
    """G has the lower triangles. It stops at a pivot below the share `least` of the first, and `left` is scratch."""
    for at in range(count):
        base, given, rank, floor = at * n * n, at * _packed(n, 0), 0, 0.0
        for j in range(n):
            left[j] = G[given + _packed(j, j)]
            floor = max(floor, least * left[j])
        for s in range(n):
            p = 0
            for j in range(n):
                if left[j] > left[p]:
                    p = j
            if not left[p] > floor:
                break
            row = base + s * n
            for j in range(n):
                U[row + j] = G[given + _packed(max(p, j), min(p, j))]
            for t in range(s):
                above = U[base + t * n + p]
                for j in range(n):
                    U[row + j] -= above * U[base + t * n + j]
            scale = 1 / math.sqrt(left[p])
            for j in range(n):
                U[row + j] *= scale
                left[j] -= U[row + j] * U[row + j]
            order[at * n + s], left[p], rank = p, -1.0, s + 1
        ranks[at] = rank
    return 0


@reordering_kernel
def solve(
    U: Pointer, order: Pointer, ranks: Pointer, n: int, which: Pointer, count: int, g: Pointer, y: Pointer
) -> int:
    """Row i of y, which starts as 0, solves Gy = g with factor `which[i]`. It stays 0 off the pivots. Spoils g."""
    for i in range(count):
        at, own = which[i], i * n
        for s in range(ranks[at]):
            row, p = (at * n + s) * n, order[at * n + s]
            c = g[own + p] / U[row + p]
            for j in range(n):
                g[own + j] -= c * U[row + j]
            y[own + p] = c
        for s in range(ranks[at]):
            p = order[at * n + s]
            g[own + p], y[own + p] = y[own + p], 0.0
        for s in range(ranks[at] - 1, -1, -1):
            row, p = (at * n + s) * n, order[at * n + s]
            c = g[own + p]
            for j in range(n):
                c -= U[row + j] * y[own + j]
            y[own + p] = c / U[row + p]
    return 0
