"""`--f tv`: minimise G(b − Ax) + α Σ|∇x| within the bounds, starting from the best constant image."""

import dataclasses
import math

import numpy as np

from gerk_cli.arrays import Array, ratio
from gerk_cli.functions import Misfit
from gerk_cli.operators.differences import Differences
from gerk_cli.operators.response import joined
from gerk_cli.solvers import parameters, pipeline
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.iterate import Iterate, Record
from gerk_cli.solvers.problem import Problem
from gerk_cli.solvers.stages.total_variation import search
from gerk_cli.solvers.stages.total_variation.fitting import Fitter, with_alpha

_UNSEEN = 1e-8
"""A that maps the constant image to less than this share of its own norm cannot tell its level."""
_REWEIGHTINGS = 10
_FIRST_RUNG, _RUNG, _RUNG_TOL = 1e-2, 10.0, 1e-5
"""The first as a share of "top", the ratio of one to the next, and the tolerance at each."""


def solve(problem: Problem, driver: Driver) -> Iterate:
    A, settings = problem.A, problem.settings
    if settings.alpha == 0:
        driver.report.note(
            "With α = 0 the total variation plays no part. x is the best fit of the least norm."
        )
        f = dataclasses.replace(settings.f, name="l2", lam=None)
        return pipeline.two_stages(problem.on(A, problem.b, "A", f=f, alpha=None), driver)
    driver.report.used("FISTA", "diagonal and rank one", "total variation has a proximal step in this metric")
    level = driver.once("level", lambda: _response_to_level(problem))
    fitter = Fitter(problem, driver, level["u"])
    start = driver.once("constant", lambda: _constant(problem, level["image"]))
    if settings.alpha is None:
        start = search.choose_alpha(fitter, start)
    elif settings.g == "huber" and settings.eps is None:
        start = search.choose_eps(fitter, start)
    else:
        start = _by_rungs(fitter, start, settings.alpha)
    result = fitter.fit("total variation", start, problem.goal())
    if settings.g == "l2":
        return result
    residuals = zip(result.parameters["eps"], joined(problem.b - result.fit, A.paired), strict=True)
    return result.having(
        outliers=np.array([parameters.count_outliers(A.comm, Misfit(e), r) for e, r in residuals])
    )


def _response_to_level(problem: Problem) -> Record:
    """The image A1 of the constant, and u = AᴴA1 / ‖A1‖. Both are zero if A does not see it."""
    A = problem.A
    image, back = A.gradient(np.ones((1, A.n), problem.b.dtype), np.zeros_like(problem.b[:1]))
    size = float(A.norms(image)[0])
    seen = size > _UNSEEN * np.linalg.norm(problem.D)
    return {"image": image[0] * seen, "u": -back[0] * (1 / size if seen else 0.0)}


def _constant(problem: Problem, image: Array) -> Iterate:
    """The first start. It leaves residuals of the size "spread", and "top" is the α that would suit so much noise."""
    A, settings, spec = problem.A, problem.settings, problem.settings.f
    levels, misfits = zip(*(_best_level(problem, b, image) for b in problem.b), strict=True)
    x = np.outer(levels, np.ones(A.n)) if problem.start is None else problem.start
    residuals = problem.b - np.outer(levels, image)
    pulls = [misfit.influence(r) for r, misfit in zip(residuals, misfits, strict=True)]
    D, rows = problem.D, max(problem.size[0], 1)
    top = A.norms(np.array(pulls)) / math.sqrt(rows) * (np.median(D[D > 0]) if D.any() else 0.0)
    top = np.where(top > 0, top, 1.0)
    typical = np.array([parameters.typical_size(A.comm, b) for b in problem.b])
    start = Iterate(np.clip(x, spec.lower, spec.upper) if spec.bounded else x).having(
        top=top,
        spread=np.array([parameters.typical_size(A.comm, r) for r in residuals]),
        alpha=top,
        dual=np.zeros((problem.k, Differences(spec.shape or (A.n,)).axes, A.n), x.dtype),
        lipschitz=np.ones(problem.k),
        size=typical * math.sqrt(rows) / (np.linalg.norm(D) or 1.0),
    )
    if spec.lam:
        start = start.having(lam=np.full(problem.k, spec.lam))
    if settings.g == "l2":
        return start
    return start.having(
        eps=np.array([one.eps for one in misfits]), tau=np.array([one.tau for one in misfits])
    )


def _best_level(problem: Problem, b: Array, image: Array) -> tuple[complex, Misfit]:
    """The c for which c · `image` fits b, by reweighted least squares, and the misfit that suits what it leaves."""
    A, settings = problem.A, problem.settings

    def suiting(r: Array) -> Misfit:
        typical = parameters.typical_size(A.comm, joined(r, A.paired))
        return dataclasses.replace(parameters.first_misfit(A.comm, b, settings, typical), paired=A.paired)

    misfit, level = Misfit() if settings.g == "l2" else suiting(b), 0 * b.dtype.type()
    for _ in range(1 if misfit.quadratic else _REWEIGHTINGS):
        weighted = misfit.weights(b - level * image) * image
        along, square = A.comm.sum(np.array([np.vdot(weighted, b), np.vdot(weighted, image)]))
        level = along * ratio(1.0, square.real) if square else level
    return level, misfit if misfit.quadratic else suiting(b - level * image)


def _by_rungs(fitter: Fitter, constant: Iterate, alpha: float) -> Iterate:
    """A start at the given α. x moves through the null space of A at a speed of α, so a weak one comes by rungs."""

    def next_rung(it: Iterate) -> Array:
        rung = np.minimum(it.parameters["alpha"] / _RUNG, _FIRST_RUNG * it.parameters["top"])
        return np.maximum(rung, alpha)

    def step(it: Iterate) -> Iterate:
        return fitter.roughly(with_alpha(it, next_rung(it)), _RUNG_TOL).restarted()

    last = fitter.driver.repeat("rungs", constant, step, lambda it: np.all(next_rung(it) < _RUNG * alpha))
    return with_alpha(last, np.full(len(last.x), alpha))
