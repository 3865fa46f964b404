"""`--basis`: x = Dc, so the unknowns are the coefficients c and the matrix is AD."""

import dataclasses
from collections.abc import Callable

import numpy as np

from gerk_cli.arrays import EPS, Array
from gerk_cli.operators.bases import make_basis
from gerk_cli.operators.in_basis import InBasis
from gerk_cli.operators.operator import Survey
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.iterate import Iterate, Record
from gerk_cli.solvers.journal import FIXED
from gerk_cli.solvers.problem import Problem

_ROUNDING = 100 * EPS


def coefficients(
    problem: Problem, driver: Driver
) -> tuple[Problem, Callable[[Array], Array], Callable[[Iterate], Iterate]]:
    settings = problem.settings
    basis = make_basis(settings.basis, settings.f.shape or (problem.A.n,))
    A = InBasis(problem.A, basis)

    def survey() -> Record:
        """A vector of the basis that A maps to zero leaves a column of rounding errors, which must not be scaled up."""
        row_norms, column_norms = A.survey()
        if isinstance(settings.basis, str):
            column_norms = np.where(column_norms > _ROUNDING * column_norms.max(), column_norms, 0.0)
        return Survey(row_norms, column_norms)._asdict()

    def back(result: Iterate) -> Iterate:
        driver.report.place({"coefficients": result.x})
        return result.replace(x=basis.synthesise(result.x), gradient=None)

    A.surveyed = Survey(**driver.once(f"{FIXED}survey of AD", survey))
    changed = problem.on(A, problem.b, "AD", basis=None, f=dataclasses.replace(settings.f, shape=None))
    if problem.start is not None and basis.orthonormal:
        changed = changed.replace(start=basis.analyse(problem.start), start_eps=problem.start_eps)
    return changed, basis.synthesise, back
