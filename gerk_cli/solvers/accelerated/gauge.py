"""How an iteration is doing: its rate, how long it has stood still, and how far it may be from its limit."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from gerk_cli.arrays import Array

_SAFETY = 3.0


@dataclass(frozen=True)
class Gauge:
    """Follows the size of a gradient. The anchors are iterates at which it was about 1 and 10 times as large."""

    steps: int = 0
    first: float = math.inf
    size: float = math.inf
    best: float = math.inf
    best_step: int = 0
    near: Array | None = None
    near_size: float = math.inf
    near_step: int = 0
    decade: int = 0
    """The steps between the anchors."""
    far: Array | None = None
    far_size: float = math.inf

    def observe(self, x: Array, size: float) -> "Gauge":
        gauge = replace(self, steps=self.steps + 1, size=size, first=self.first if self.steps else size)
        if size < 0.8 * self.best:
            gauge = replace(gauge, best=size, best_step=gauge.steps)
        if size < self.near_size / 10:
            gauge = replace(
                gauge, far=self.near, far_size=self.near_size, decade=gauge.steps - self.near_step
            )
            gauge = replace(gauge, near=x, near_size=size, near_step=gauge.steps)
        return gauge

    def corrected(self, size: float) -> "Gauge":
        """Forgets the anchors if a size that is known exactly shows that those from recurrences were wrong."""
        return (
            replace(self, near=None, near_size=math.inf, far=None, far_size=math.inf)
            if size > 10 * self.size
            else self
        )

    @property
    def idle(self) -> int:
        return self.steps - self.best_step

    @property
    def seasoned(self) -> bool:
        """Whether it has seen enough for `error` to mean something."""
        return self.far is not None

    def error(self, x: Array, measure: Callable[[Array], float]) -> float:
        """A small gradient alone says little. This scales it by how far x moved for each unit that it fell."""
        anchors = (self.near, self.near_size), (self.far, self.far_size)
        moves = [
            measure(x - anchor) / max(size, self.size)
            for anchor, size in anchors
            if anchor is not None and size
        ]
        return _SAFETY * self.size * max(moves, default=0.0)

    def outlook(self, gain: float) -> float:
        """The steps that a further fall by the factor `gain` takes at the recent rate; 0 if it is too early to say."""
        if self.steps < 4 or gain <= 1 or not self.best:
            return 0.0
        overall = (self.steps - 1) / max(math.log10(self.first / self.best), 0.25)
        return max(overall, 0.7 * self.decade, self.steps - self.near_step) * min(math.log10(gain), 16)
