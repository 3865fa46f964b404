"""The compiled loops of `denoising.py`, under its symbols.

x has one plane of n entries, or two if it is complex. A field has `axes` rows for each plane. The loops take a chunk
of entries at a time, which stays in the first cache while each axis is dealt with.
"""

import math

from gerk_cli.compiled import Pointer, kernel, reordering_kernel

CHUNK = 512
_SCALAR_SHARE = 0.1
FIELD_SHARE = 1 - _SCALAR_SHARE
"""p and s are stepped at once, so their shares of the longest safe steps must add up to 1."""
_NEWTON_STEPS, _NEWTON_ACCURACY = 60, 1e-3


# fmt: off
def _primal(
    n: int, planes: int, axes: int, strides: Pointer, v: Pointer, reach: Pointer, u: Pointer,
    lower: Pointer, upper: Pointer, p: Pointer, s: float, x: Pointer,
) -> tuple[float, float]:
    """x = clip(v − reach · (∇ᵀp + su)). Returns uᵀx, and the rate at which that falls with s."""
    total = rate = 0.0
    for first in range(0, n, CHUNK):
        last = min(first + CHUNK, n)
        for plane in range(planes):
            at = plane * n
            for i in range(at + first, at + last):
                x[i] = -s * u[i]
            for axis in range(axes):
                row, stride = (plane * axes + axis) * n, strides[axis]
                for i in range(first, last):
                    x[at + i] += p[row + i]
                for i in range(max(first, stride), last):
                    x[at + i] -= p[row + i - stride]
            for i in range(first, last):
                free = v[at + i] + reach[i] * x[at + i]
                value = min(max(free, lower[i]), upper[i])
                x[at + i] = value
                total += u[at + i] * value
                rate += u[at + i] * u[at + i] * reach[i] * (value == free)
    return total, rate


def _dual(
    n: int, planes: int, axes: int, strides: Pointer, inside: Pointer, sigma: Pointer, alpha: float, beta: float,
    x: Pointer, p: Pointer, q: Pointer, room: Pointer,
) -> None:
    """p⁺ = the nearest field to q + σ∇x with |p⁺| ≤ α, and q = p⁺ + β(p⁺ − p)."""
    for first in range(0, n, CHUNK):
        last = min(first + CHUNK, n)
        for i in range(last - first):
            room[i] = 0.0
        for part in range(planes * axes):
            row, at, axis = part * n, part // axes * n, part % axes
            stride = strides[axis]
            for i in range(first, min(last, n - stride)):
                value = q[row + i] + sigma[i] * inside[axis * n + i] * (x[at + i + stride] - x[at + i])
                q[row + i] = value
                room[i - first] += value * value
        for i in range(last - first):
            room[i] = alpha / max(math.sqrt(room[i]), alpha)
        for part in range(planes * axes):
            row = part * n
            for i in range(first, last):
                value = q[row + i] * room[i - first]
                q[row + i] = value + beta * (value - p[row + i])
                p[row + i] = value


@reordering_kernel
def dual_steps(
    n: int, planes: int, axes: int, strides: Pointer, inside: Pointer, reach: Pointer, sigma: Pointer, u: Pointer,
    stiffness: float, lower: Pointer, upper: Pointer, alpha: float, v: Pointer, u_y: float,
    first: int, last: int, p: Pointer, q: Pointer, s: Pointer, x: Pointer, room: Pointer, finish: int,
) -> int:
    """Steps `first` to `last`. `s` holds s and its extrapolation, and `stiffness` is uᵀ(reach · u)."""
    for k in range(first, last):
        beta = k / (k + 3)
        u_x, _ = _primal(n, planes, axes, strides, v, reach, u, lower, upper, q, s[1], x)
        value = s[1] + (u_x - u_y - s[1]) / (1 + stiffness / _SCALAR_SHARE)
        s[0], s[1] = value, value + beta * (value - s[0])
        _dual(n, planes, axes, strides, inside, sigma, alpha, beta, x, p, q, room)
    low, high = -math.inf, math.inf
    for _ in range(_NEWTON_STEPS * finish):
        u_x, rate = _primal(n, planes, axes, strides, v, reach, u, lower, upper, p, s[0], x)
        excess = u_x - u_y - s[0]
        if abs(excess) <= _NEWTON_ACCURACY * abs(s[0]) + 1e-15 * abs(u_y):
            break
        low, high = (s[0], high) if excess > 0 else (low, s[0])
        value = s[0] + excess / (1 + rate)
        if value == s[0]:
            break
        s[0] = value if low < value < high else (low + high) / 2
    return 0


@kernel
def along_a_line(
    n: int, w: Pointer, v: Pointer, alpha: float, x: Pointer, ceiling: Pointer,
    knot: Pointer, slope: Pointer, offset: Pointer,
) -> int:
    """The exact minimiser of ½ Σ w(x − v)² + α Σ|xᵢ₊₁ − xᵢ|, by dynamic programming (Johnson 2013).

    The best cost of x₀ … xᵢ has a piecewise linear derivative in xᵢ. A queue of 2n + 2 places holds its knots, with the
    change of slope and offset at each. Where it reaches −α and α are the least and the largest xᵢ that can be best.
    """
    left, right = n + 1, n
    for i in range(n):
        outer, level = alpha * (i > 0), alpha * (i < n - 1)
        a, b = w[i], -w[i] * v[i] - outer
        while left <= right and a * knot[left] + b < -level:
            a, b, left = a + slope[left], b + offset[left], left + 1
        c, d = w[i], -w[i] * v[i] + outer
        while left <= right and c * knot[right] + d > level:
            c, d, right = c - slope[right], d - offset[right], right - 1
        x[i], ceiling[i] = (-level - b) / a, (level - d) / c
        left, right = left - 1, right + 1
        knot[left], slope[left], offset[left] = x[i], a, b + level
        knot[right], slope[right], offset[right] = ceiling[i], -c, level - d
    for i in range(n - 2, -1, -1):
        x[i] = min(max(x[i + 1], x[i]), ceiling[i])
    return 0
# fmt: on
