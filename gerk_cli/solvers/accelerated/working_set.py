"""The few columns of a wide, dense A on which stage 2 can spend most of its iterations."""

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.functions import Objective
from gerk_cli.operators.operator import Operator
from gerk_cli.solvers.accelerated.costs import STEP_OVERHEAD
from gerk_cli.solvers.accelerated.geometry import Geometry

_LARGEST_SHARE = 1 / 6
_INNER_PASSES = 2
"""The work on a set, in passes over all of A."""


def working_set(geometry: Geometry, objective: Objective, v: Array, x: Array) -> Array | None:
    """The columns that x uses or is closest to using; None where a copy of them does not pay.

    Several right-hand sides gain more from sharing their passes.
    """
    operator, costs, spec = geometry.operator, geometry.costs, objective.spec
    if operator.sparse or not (geometry.alone and objective.selective and objective.entrywise):
        return None
    size = max(operator.m, 4 * int(np.count_nonzero(x)))
    if (
        size > _LARGEST_SHARE * operator.n
        or costs.one_pass < 20 * STEP_OVERHEAD
        or not spec.lower <= 0 <= spec.upper
    ):
        return None
    if geometry.passes_left < _INNER_PASSES + 4 or geometry.blocks_only:
        return None
    if not costs.affordable(operator.rows * size * operator.store.dtype.itemsize):
        return None
    nearness = np.abs(v if not spec.bounded else np.where(objective.clip(v) != 0, v, 0))
    return np.sort(np.argpartition(np.where(x != 0, np.inf, nearness), -size)[-size:])


def inner_steps(operator: Operator, chosen: Array) -> int:
    return min(_INNER_PASSES * operator.n // len(chosen), 100)
