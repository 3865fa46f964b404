"""The change in x, and the detection of a stall."""

import math

from gerk_cli.arrays import norm, ratio
from gerk_cli.solvers.kaczmarz.iterate import Iterate, Patience
from gerk_cli.solvers.optimality import ROUNDING

_GAIN = 0.98
_CHECKS, _GROWTH = 16, 4
"""A stall needs this many checks without a gain, while the count of iterations grows by this factor."""
_NEAR_ROUNDING = 1e-13
_STRAIGHT = 0.3


def end_window(iterate: Iterate) -> None:
    """Sets the change since the last window. It includes x*, which moves on while shrinkage holds x still."""
    if iterate.marked_x is not None and iterate.marked_dual is not None and iterate.dual.any():
        iterate.change = max(
            ratio(norm(iterate.x - iterate.marked_x), norm(iterate.x)),
            ratio(norm(iterate.dual - iterate.marked_dual), norm(iterate.dual)),
        )
    else:
        iterate.change = 0.0 if iterate.reading and iterate.reading.optimality <= ROUNDING else math.inf
    iterate.marked_x, iterate.marked_dual = iterate.x, iterate.dual


def watch_for_stall(iterate: Iterate, stop: str) -> None:
    """A run has stalled if its score has long stood still and x* only jitters.

    The score also stands still while x* heads for the next entry to pass λ, but then its path is straight.
    """
    assert iterate.reading is not None
    old, score = iterate.patience, iterate.reading.score(stop)
    fresh = Patience(min(score, old.score), iterate.iterations, 0, 0.0, iterate.dual, iterate.dual)
    if old.start is None or old.last is None or score < _GAIN * old.score:
        iterate.patience = fresh
        return
    new = old._replace(
        checks=old.checks + 1, path=old.path + norm(iterate.dual - old.last), last=iterate.dual
    )
    waited = iterate.iterations >= _GROWTH * old.since or iterate.reading.optimality <= _NEAR_ROUNDING
    if new.checks < _CHECKS or not waited:
        iterate.patience = new
    elif norm(iterate.dual - old.start) <= _STRAIGHT * new.path + _NEAR_ROUNDING * norm(iterate.dual):
        iterate.patience = new._replace(stalled=True)
    else:
        iterate.patience = fresh._replace(score=old.score)
