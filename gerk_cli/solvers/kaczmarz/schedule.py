"""How many iterations lie between steps, windows and checks. Costs are in entries of a dense A in cache."""

import math

from gerk_cli.operators.stored import Stored
from gerk_cli.solvers.contract import Settings
from gerk_cli.solvers.kaczmarz.iteration import Iteration
from gerk_cli.solvers.kaczmarz.tuning import chooses_eps

_FEWEST_PASSES = 16
"""Between two checks, each of which takes one."""
_WORK_A_CHECK = 50
_OVERSHOOT = 0.05
_SHORT_STEP, _LONG_STEP = 1 << 25, 1 << 29
_CALL_COST = 100_000
"""Of a call from Python to a kernel or to NumPy."""
_SPARSE_COST, _DISK_COST = 6, 8
_TALL_ROWS, _TALL_RATIO = 10_000, 50
_WINDOW_ROWS = 10
"""For each column, on a very tall system."""


def is_very_tall(operator: Stored, settings: Settings) -> bool:
    """Whether row steps alone may find x long before they have seen every row."""
    return settings.method in ("srk", "rk") and operator.m >= max(_TALL_ROWS, _TALL_RATIO * operator.n)


class Schedule:
    """Only `step_end` depends on where A is held, and x does not depend on that."""

    def __init__(self, operator: Stored, iteration: Iteration, settings: Settings, k: int) -> None:
        entries, read = operator.store.entries, max(iteration.entries, 1.0)
        weight = _SPARSE_COST if operator.sparse else 1
        cost = weight * read + 100 + _primal_cost(settings, operator.n)
        check_cost = 2 * weight * entries + 100 * (operator.m + operator.n) + 10 * _CALL_COST
        self._fewest = _FEWEST_PASSES * entries / read
        self._thrifty = _WORK_A_CHECK * check_cost / cost
        # An automatic ε takes dozens of checks to settle.
        self._growth = 0.1 if chooses_eps(settings) else 1.0
        self._tall = is_very_tall(operator, settings)
        self._window = max(_WINDOW_ROWS * operator.n / iteration.rows.side.size, 8)
        cost *= k * (4 if settings.step == "exact" else 1) * (2 if operator.dtype.kind == "c" else 1)
        for axis in iteration.axes:
            cost += 0 if axis.side.store.resident else _DISK_COST * weight * axis.entries + 2 * _CALL_COST
        self._steps = max(_SHORT_STEP, 500 * (operator.m + operator.n)) / cost, _LONG_STEP / cost

    def step_end(self, done: int) -> int:
        """Early steps are short, so that the log shows the start of a run. Each one copies the vectors."""
        return done + math.ceil(min(max(self._steps[0], _OVERSHOOT * done), self._steps[1]))

    def next_check(self, done: int) -> int:
        """The distance grows until checks cost little, and is later a twentieth of the run."""
        return done + math.ceil(
            max(self._fewest, min(self._growth * done, self._thrifty), _OVERSHOOT * done, 1)
        )

    def window_end(self, done: int) -> int:
        if not self._tall:
            return self.next_check(done)
        return min(done + math.ceil(max(self._window, 4 * _OVERSHOOT * done)), self.next_check(done))


def _primal_cost(settings: Settings, n: int) -> float:
    """Of x = ∇f*(x*), where no kernel can do it."""
    spec = settings.f
    if spec.name == "nuclear" and spec.shape:
        return 3 * _CALL_COST + 30 * n * min(spec.shape)
    return 0.0
