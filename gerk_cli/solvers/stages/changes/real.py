"""`--real`: for a real x, each complex equation is two real ones."""

from collections.abc import Callable

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.operators.operator import Survey
from gerk_cli.operators.real_parts import RealParts, joined, split
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.iterate import Iterate
from gerk_cli.solvers.journal import FIXED
from gerk_cli.solvers.problem import Problem


def real_unknowns(
    problem: Problem, driver: Driver
) -> tuple[Problem, Callable[[Array], Array], Callable[[Iterate], Iterate]]:
    if not np.iscomplexobj(problem.b):
        return problem, lambda x: x, lambda result: result
    A, folds = RealParts(problem.A), problem.settings.folds
    A.surveyed = Survey(**driver.once(f"{FIXED}survey of the real parts", lambda: A.survey()._asdict()))
    if isinstance(folds, np.ndarray):
        folds = np.repeat(folds, 2)
    changed = problem.on(A, split(problem.b), "the real parts", folds=folds)

    def back(result: Iterate) -> Iterate:
        return result.replace(fit=None if result.fit is None else joined(result.fit), gradient=None)

    return changed.replace(start=problem.start, start_eps=problem.start_eps), lambda x: x, back
