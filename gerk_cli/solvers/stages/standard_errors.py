"""`--std-errors`: the square roots of the diagonal of σ²(AᴴA)⁺, and infinity where the data leaves an entry open.

For p = rank A and m rows, Huber (1981, section 7.6) has

    σ² = K² · Σ|ψ(r)|² / (m − p) / mean(ψ′)²,      K = 1 + (p/m) · var(ψ′) / mean(ψ′)²

which for least squares, where ψ′ = 1, is the usual ‖r‖² / (m − p).
"""

import contextlib
import dataclasses
from collections.abc import Callable

import numpy as np

from gerk_cli.arrays import EPS, Array, norms, reciprocal
from gerk_cli.errors import InputError
from gerk_cli.functions import Misfit
from gerk_cli.operators import panels
from gerk_cli.operators.operator import LimitReached, Operator
from gerk_cli.operators.wrappers import Columns, WithColumn
from gerk_cli.preconditioners.contract import Preconditioner
from gerk_cli.preconditioners.qr import rank_tolerance
from gerk_cli.solvers import plan
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.iterate import Iterate, Record
from gerk_cli.solvers.problem import Problem
from gerk_cli.solvers.stages.changes.real import real_unknowns

_STACK_BYTES = 8 << 20
"""Of the small matrices that are decomposed in one call."""
_OPEN = EPS**0.5
"""An entry is open where a null vector of norm 1 exceeds this."""


def solve(problem: Problem, driver: Driver, estimate: Callable[[Problem, Driver], Iterate]) -> Iterate:
    """The result of `estimate`. Its errors go to the report."""
    problem = problem.replace(settings=dataclasses.replace(problem.settings, std_errors=False))
    model = _model(problem, driver)
    result = estimate(problem, driver)
    try:
        _report(model, driver, result.replace(parameters=driver.report.figures | result.parameters))
    except LimitReached:
        driver.report.arrays["std_errors"] = np.full(result.x.shape, np.nan)
        driver.report.note("The limit left no passes for the standard errors, so they are NaN. Raise it.")
    return result


def _model(problem: Problem, driver: Driver) -> Problem:
    """The linear model whose errors are wanted. It is factored now, so that a refusal comes before the solve."""
    model, settings = problem, problem.settings
    if settings.real:
        model, _, _ = real_unknowns(model, driver)
    A = model.A
    if settings.intercept:
        A = WithColumn(A, A.constant())
    if A is not model.A or plan.blocks_only(A, settings):
        model = model.on(A, model.b, "the model", row_block=None, col_block=None)
    if problem.weights is not None:
        model = model.replace(weights=np.repeat(problem.weights, A.rows // max(problem.A.rows, 1), axis=1))
    if settings.refit:
        return model
    if (M := model.preconditioning.factor()) is None:
        raise InputError(
            "--std-errors needs a factor of A, and none fits into memory.\nLeave it out, or raise --memory."
        )
    if M.rank == A.comm.total(int(_counted(A).sum())):
        raise InputError(
            "--std-errors cannot know the noise: A has full row rank, so it fits any b exactly.\n"
            "Leave it out, or select few columns with --f l1 --alpha auto --refit."
        )
    return model


def _report(model: Problem, driver: Driver, result: Iterate) -> None:
    settings, n = model.settings, result.x.shape[1]
    x = np.c_[result.x, result.parameters["intercept"]] if settings.intercept else result.x
    support = np.broadcast_to(True, x.shape)
    if settings.refit:
        support = (x != 0) | (np.arange(x.shape[1]) >= n)

    solved: Array = np.isnan(x).sum(axis=1) == 0

    def compute() -> Record:
        variances, ranks = _variances(model, driver, support)
        sigma = _sigma(model, result, model.b - model.A.forward(np.nan_to_num(x)), ranks)
        errors = np.where(np.isinf(variances), np.inf, sigma[:, None] * np.sqrt(variances))
        return {"errors": np.where(solved[:, None], np.where(support, errors, 0.0), np.nan)[:, :n]}

    errors = driver.report.arrays["std_errors"] = driver.once("standard errors", compute)["errors"]
    note = driver.report.note
    if settings.refit:
        note("The standard errors hold for the chosen support, as if it were known. They are 0 outside it.")
    note("A standard error is infinite where the data does not determine it.", np.isinf(errors).any(axis=1))
    note(
        "No factor of the support fits into --memory, so the standard errors are NaN.",
        np.isnan(errors).any(axis=1) & solved,
    )


def _counted(A: Operator) -> Array:
    """The rows whose weight is not zero."""
    counted = A.constant() != 0
    return np.repeat(counted[::2], 2) if A.paired else counted


def _sigma(model: Problem, result: Iterate, r: Array, ranks: Array) -> Array:
    A, counted = model.A, _counted(model.A)
    if model.weights is not None:
        r, counted = r * model.weights, counted & (model.weights != 0)
    psi, slope = r, np.ones(r.shape)
    if model.settings.g == "huber":
        # An automatic τ only makes the optimum unique, and is no part of Huber's model.
        misfit = Misfit(result.parameters["eps"][:, None], model.settings.tau or 0.0)
        psi, slope = _influence(misfit, r, A.paired)
    counted = np.broadcast_to(counted, r.shape)
    m = A.comm.sum(counted.sum(axis=1).astype(float))
    mean, square = (A.comm.sum((slope**power).sum(axis=1, where=counted)) / m for power in (1, 2))
    correction = 1 + ranks / m * (square / mean**2 - 1)
    return np.where(m > ranks, correction * A.norms(psi) / np.sqrt(m - ranks) / mean, np.inf)


def _influence(misfit: Misfit, r: Array, paired: bool) -> tuple[Array, Array]:
    """ψ(r) and ψ′(r). For complex r the latter is the mean of the slopes along r and across it."""
    if paired:
        psi, slope = _influence(misfit, np.ascontiguousarray(r).view(complex), False)
        return psi.view(float), np.repeat(slope, 2, axis=1)
    along = np.where(np.abs(r) <= misfit.eps, 1.0, misfit.tail)
    return misfit.influence(r), (along + misfit.weights(r)) / 2 if np.iscomplexobj(r) else along


def _variances(model: Problem, driver: Driver, support: Array) -> tuple[Array, Array]:
    """The diagonal of (AᴴA)⁺ and the rank, for the rows and columns that each right-hand side uses."""
    A, k = model.A, model.k
    if model.weights is None and not model.settings.refit:
        variances, rank = _of_factor(model)
        return np.broadcast_to(variances, support.shape), np.full(k, rank)
    if k > 1 and A.m * A.n * A.dtype.itemsize <= _STACK_BYTES:
        return _of_small_matrix(A, model.weights, support)
    variances, ranks = np.zeros(support.shape), np.zeros(k)
    for rhs in np.flatnonzero(support.any(axis=1)):
        weighted = A if model.weights is None else A.weighted(model.weights[rhs])
        own = model.on(Columns(weighted, np.flatnonzero(support[rhs])), model.b[:0], f"model {rhs}", False)
        with contextlib.closing(own.preconditioning):
            variances[rhs, support[rhs]], ranks[rhs] = _of_factor(own)
    return variances, ranks


def _of_factor(model: Problem) -> tuple[Array, int]:
    if (M := model.preconditioning.factor()) is None or M.rank is None:
        return np.full(model.A.n, np.nan), 0
    variances = M.diagonal(model.A.n, model.A.observer.check)
    return np.where(_undetermined(M, model.D), np.inf, variances), M.rank


def _undetermined(M: Preconditioner, D: Array) -> Array:
    """The entries in which random null vectors are not zero."""
    if M.rank == np.count_nonzero(D):
        return D == 0
    null = np.random.default_rng(0).standard_normal((2, len(D))) * reciprocal(D)
    for _ in range(2):
        null = null - M.project(null)
    return (D == 0) | (np.abs(D * null) > _OPEN * norms(D * null)[:, None]).any(axis=0)


def _of_small_matrix(A: Operator, weights: Array | None, support: Array) -> tuple[Array, Array]:
    """By the singular values of many copies of A at once, each with its own weights and support."""
    variances, ranks = np.empty(support.shape), np.empty(len(support))
    with A.workspace.borrow("the standard errors", 6 * _STACK_BYTES):
        matrix = A.toarray()
        for part in panels.spans(len(support), _STACK_BYTES // (max(A.m, A.n) * matrix[0].nbytes) or 1):
            A.observer.check()
            stack = matrix * support[part, None, :]
            if weights is not None:
                stack *= A.gather(weights[part])[:, :, None]
            D = np.linalg.norm(stack, axis=1)
            upper = np.linalg.qr(stack * reciprocal(D)[:, None, :], mode="r")
            _, values, vh = np.linalg.svd(upper, full_matrices=False)
            kept, shares = values > rank_tolerance(A) * values[:, :1], np.abs(vh) ** 2
            scaled = np.einsum("ki,kij->kj", reciprocal(values * kept) ** 2, shares)
            outside = 1 - np.einsum("ki,kij->kj", kept, shares)
            variances[part] = np.where(outside > 100 * A.n * EPS, np.inf, scaled * reciprocal(D) ** 2)
            ranks[part] = kept.sum(axis=1)
    return variances, ranks
