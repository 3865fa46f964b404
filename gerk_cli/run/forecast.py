"""How long a run may still take, for the display."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any

from gerk_cli.solvers.contract import Settings

Row = dict[str, Any]

_SAMPLE_SECONDS = 0.25


class Forecast:
    """Extends the recent rate of each figure to the nearest of the tolerance and the limits."""

    def __init__(self, settings: Settings, time_limit: float) -> None:
        self.settings, self.time_limit = settings, time_limit
        self._recent: deque[tuple[float, Row]] = deque(maxlen=40)

    def slowest(self, rows: Sequence[Row]) -> Row:
        """The row that is furthest from done, with its `optimality`."""
        for row in rows:
            figures = [row[name] for name in ("misfit_gradient", "feasibility") if row[name] is not None]
            row["optimality"] = max(figures, default=None)
        return max(rows, key=lambda row: (-(row["stage"] or 0), row["optimality"] or 0))

    def seconds_left(self, row: Row, now: float) -> float | None:
        if self._recent and self._recent[-1][1]["stage"] != row["stage"]:
            self._recent.clear()
        if not self._recent or now - self._recent[-1][0] >= _SAMPLE_SECONDS:
            self._recent.append((now, row))
        then, old = self._recent[0]
        left = max(self.time_limit - now, 0.0)
        for before, value, goal in self._trends(old, row):
            if goal is not None and value > before:
                left = min(left, max(goal - value, 0) / (value - before) * (now - then))
        return left if left < math.inf else None

    def _trends(self, old: Row, row: Row) -> list[tuple[float, float, float | None]]:
        """Rising figures, each then, now and at its end."""
        settings = self.settings
        trends = [
            (old["iteration"], row["iteration"], settings.max_iter),
            (old["passes"], row["passes"], settings.max_passes),
        ]
        sizes = (old.get(settings.stop), row.get(settings.stop), settings.tol)
        if all(size and 0 < size < math.inf for size in sizes):
            before, value, goal = (-math.log(size or 1) for size in sizes)
            trends.append((before, value, goal))
        return trends
