"""Stage 1 for the misfits that resist outliers."""

import functools

import numpy as np

from gerk_cli.functions import Misfit
from gerk_cli.solvers import parameters
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.iterate import Iterate
from gerk_cli.solvers.methods.nonlinear_cg import nonlinear_cg
from gerk_cli.solvers.problem import Problem
from gerk_cli.solvers.stages import least_squares
from gerk_cli.solvers.stopping import Goal

_SETTLED, _MOST_UPDATES = 1e-3, 300


def fit(problem: Problem, driver: Driver, goal: Goal) -> Iterate:
    """ε starts at the size of b, and follows the scale of the residual down."""
    A, settings, (m, n) = problem.A, problem.settings, problem.size
    misfits = [parameters.first_misfit(A.comm, b, settings) for b in problem.b]
    floor = np.array(
        [parameters.eps_floor(parameters.typical_size(A.comm, b), settings.tol) for b in problem.b]
    )

    def step(it: Iterate) -> Iterate:
        it = least_squares.preconditioned(
            problem,
            driver,
            "nonlinear conjugate gradients",
            lambda M: functools.partial(nonlinear_cg, A, M),
            it.restarted(),
            goal,
        )
        rank, eps = problem.preconditioning.rank or min(n, m // 2), it.parameters["eps"]
        scales = [parameters.robust_scale(A.comm, r[problem.used_rows], rank) for r in problem.b - it.fit]
        wanted = (
            np.maximum(parameters.HUBER_TUNING * np.array(scales), floor) if settings.eps is None else eps
        )
        done = (np.abs(wanted / eps - 1) <= _SETTLED) | (it.parameters["updates"] >= _MOST_UPDATES)
        return it.having(eps=np.where(done, eps, wanted), done=done, updates=it.parameters["updates"] + 1)

    first = Iterate(problem.zeros() if problem.start is None else problem.start).having(
        eps=np.array([misfit.eps for misfit in misfits]),
        tau=np.array([misfit.tau for misfit in misfits]),
        done=np.zeros(problem.k, bool),
        updates=np.zeros(problem.k),
    )
    it = driver.repeat("eps", first, step, lambda it: it.parameters["done"].all())
    counts = [
        parameters.count_outliers(A.comm, Misfit(eps, 1.0), r)
        for eps, r in zip(it.parameters["eps"], problem.b - it.fit, strict=True)
    ]
    return it.having(outliers=np.array(counts))
