"""The change in x, and the detection of a stall."""

import math

from gerk_cli.arrays import norm, ratio
from gerk_cli.solvers.optimality import ROUNDING
from gerk_cli.solvers.paper.track import Patience, Track

_GAIN = 0.98
_CHECKS, _GROWTH = 16, 4
"""A stall needs this many checks without a gain, while the count of iterations grows by this factor."""
_NEAR_ROUNDING = 1e-13
_STRAIGHT = 0.3


def end_window(track: Track) -> None:
    """Sets the change since the last window. It includes x*, which moves on while shrinkage holds x still."""
    if track.marked_x is not None and track.marked_dual is not None and track.dual.any():
        track.change = max(
            ratio(norm(track.x - track.marked_x), norm(track.x)),
            ratio(norm(track.dual - track.marked_dual), norm(track.dual)),
        )
    else:
        track.change = 0.0 if track.reading and track.reading.optimality <= ROUNDING else math.inf
    track.marked_x, track.marked_dual = track.x, track.dual


def watch_for_stall(track: Track, stop: str) -> None:
    """A run has stalled if its score has long stood still and x* only jitters.

    The score also stands still while x* heads for the next entry to pass λ, but then its path is straight.
    """
    assert track.reading is not None
    old, score = track.patience, track.reading.score(stop)
    fresh = Patience(min(score, old.score), track.iterations, 0, 0.0, track.dual, track.dual)
    if old.start is None or old.last is None or score < _GAIN * old.score:
        track.patience = fresh
        return
    new = old._replace(checks=old.checks + 1, path=old.path + norm(track.dual - old.last), last=track.dual)
    waited = track.iterations >= _GROWTH * old.since or track.reading.optimality <= _NEAR_ROUNDING
    if new.checks < _CHECKS or not waited:
        track.patience = new
    elif norm(track.dual - old.start) <= _STRAIGHT * new.path + _NEAR_ROUNDING * norm(track.dual):
        track.patience = new._replace(stalled=True)
    else:
        track.patience = fresh._replace(score=old.score)
