"""Deals many right-hand sides of a small A to all cores, in chunks that stay in a core's cache."""

import itertools
import threading
from collections.abc import Callable, Iterator

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.operators.panels import spans
from gerk_cli.operators.tiling import blas_threads
from gerk_cli.solvers.iterate import Iterate, Record
from gerk_cli.solvers.problem import Problem
from gerk_cli.system.threads import deal

_CHUNK_ENTRIES = 1 << 18
_MOST_STEPS = 5
_MARGIN = 1e-5
"""A further step costs little, so a refinement aims this far below the tolerance."""


def solve(
    problem: Problem, work: Callable[[Array | slice], Iterate], each: int, order: Array | None = None
) -> Iterate:
    """`work` takes some right-hand sides, in this `order`, and holds about `each` numbers for one."""
    result: Record = {}
    lock = threading.Lock()

    def run(_: int, part: slice) -> None:
        problem.A.observer.check()
        rhs = part if order is None else order[part]
        for name, values in work(rhs).record().items():
            with lock:
                if name not in result:
                    result[name] = np.empty((problem.k, *values.shape[1:]), values.dtype)
            result[name][rhs] = values

    with blas_threads(1):
        deal(list(spans(problem.k, max(_CHUNK_ENTRIES // each, 1))), problem.A.workspace.threads, run)
    return Iterate.of(result)


def refined(iterates: Iterator[Iterate], tol: float) -> Iterate:
    """An infinite error is beyond repair."""
    for it in itertools.islice(iterates, _MOST_STEPS):
        if np.all((it.error <= _MARGIN * tol) | np.isinf(it.error)):
            break
    return it
