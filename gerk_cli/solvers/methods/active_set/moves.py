"""What both kernels of the active-set method do with the entries of one x. `order[:p]` lists the free ones."""

import math

from gerk_cli.arrays import EPS
from gerk_cli.compiled import Pointer

HELD, FREE, REFUSED = 0, 1, 2
"""An entry is held where it is, mostly at a bound; or solved for; or held since its column depends on the free ones."""
CLEAR = 100.0
"""A multiplier counts as positive when it is this many times its rounding error."""
ROUNDS = 30
"""For each column. The method needs one or two, so more means that rounding makes it cycle."""


def gain(g: float, x: float, lower: float, upper: float) -> float:
    """How steeply the misfit falls as the entry moves. If it presses on a bound, minus its multiplier."""
    if lower == upper:
        return -math.inf
    return abs(g) if (x < upper if g > 0 else x > lower) else -abs(g)


def steepest(
    g: Pointer, x: Pointer, lower: Pointer, upper: Pointer, state: Pointer, n: int, least: float
) -> int:
    """The held entry with the largest gain above `least`, or −1."""
    best = -1
    for j in range(n):
        if abs(g[j]) > least and state[j] == HELD and gain(g[j], x[j], lower[j], upper[j]) > least:
            best, least = j, abs(g[j])
    return best


def advance(
    x: Pointer, step: Pointer, lower: Pointer, upper: Pointer, order: Pointer, p: int
) -> tuple[float, int]:
    """Takes the step as far as the first bound. Gives the share taken, and the place in `order` that blocked or −1."""
    share, blocked = 1.0, -1
    for i in range(p):
        j = order[i]
        room = (upper[j] if step[i] > 0 else lower[j]) - x[j]
        if share * abs(step[i]) > abs(room):
            share, blocked = abs(room / step[i]), i
    for i in range(p):
        j = order[i]
        x[j] = min(max(x[j] + share * step[i], lower[j]), upper[j])
    if blocked >= 0:
        j = order[blocked]
        x[j] = upper[j] if step[blocked] > 0 else lower[j]
    return share, blocked


def hold(entry: int, bounced: bool, state: Pointer, n: int) -> None:
    """Without its column, the refused ones get another chance.

    Only rounding can bounce an entry back that was just freed alone, and it would do so again.
    """
    if bounced:
        state[entry] = REFUSED
        return
    for j in range(n):
        if state[j] == REFUSED or j == entry:
            state[j] = HELD


def length(v: Pointer, n: int) -> float:
    total = 0.0
    for i in range(n):
        total += v[i] * v[i]
    return math.sqrt(total)


def snap(x: Pointer, lower: Pointer, upper: Pointer, n: int) -> None:
    """Puts entries that only rounding keeps from a bound on it."""
    near = 4 * EPS * length(x, n)
    for j in range(n):
        below, above = x[j] - lower[j], upper[j] - x[j]
        if min(below, above) <= near:
            x[j] = lower[j] if below <= above else upper[j]
