"""Chooses α and ε for total variation by how well a fit predicts rows that it has not seen.

α is halved, from warm starts, until the error on those rows rises. If the first α was the best, it is doubled instead.
An automatic ε follows the scale of the same residuals, since those of the fitted rows vanish with α.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gerk_cli.arrays import Array, ratio
from gerk_cli.operators.differences import Differences, lengths
from gerk_cli.operators.response import joined
from gerk_cli.solvers import parameters, validation
from gerk_cli.solvers.iterate import Iterate, Record, within
from gerk_cli.solvers.stages.total_variation_fit import Fitter, fit_bytes, with_alpha

_FOLDS, _PARTS = 10, 5
"""A fit leaves out a tenth of the rows. These are scored in parts, whose spread shows how sure the score is."""
_ENOUGH_ROWS = 500
"""Without `--folds`, no further fold is fitted once so many rows are held out."""
_RATIO = 2.0
_MOST_STEPS = 18
"""In either direction: five decades."""
_GAIN, _PATIENCE = 0.99, 3
"""The walk ends after so many α that have not lowered the error to this share."""
_TOL = 1e-3
"""Of the fits that are only scored. A tighter one hardly changes their errors."""
_SETTLED = 1.1
"""ε stays once its residuals ask for one within this ratio."""
_VISIBLE = 0.01


class _Score(NamedTuple):
    """A row of the path."""

    alpha: float
    edges: float
    residual: float
    errors: Array
    """Of each part of the held-out rows."""


class _Trials:
    """The fits of one right-hand side, each without the rows of one fold. They share their passes."""

    def __init__(self, fitter: Fitter, rhs: int) -> None:
        problem = fitter.problem.take(np.array([rhs]))
        self.A, self.b, self.settings, self.rhs = problem.A, problem.b[0], problem.settings, rhs
        folds = validation.folds(problem, _FOLDS * _PARTS)
        rows = int(folds.sizes.sum())
        if self.settings.folds is None:
            parts = max(len(folds) // _FOLDS, 1)
            wanted = min(math.ceil(_ENOUGH_ROWS * _FOLDS / rows), len(folds) // parts)
            room = max(int(-self.A.comm.largest(-self.A.workspace.spare)) // fit_bytes(problem), 1)
            self.count = int(fitter.driver.once("folds", lambda: {"count": min(wanted, room)})["count"])
        else:
            parts, self.count = 1, len(folds)
        labels = np.where(folds.labels < self.count * parts, folds.labels, -1)
        self.folds = dataclasses.replace(folds, labels=labels, sizes=folds.sizes[: self.count * parts])
        self._held = labels // parts == np.arange(self.count)[:, None]
        # The rows that remain count for more, so that α means the same as in a fit to all.
        shares = 1 - self.folds.sizes.reshape(self.count, parts).sum(axis=1) / rows
        copies = problem.replace(b=np.repeat(problem.b, self.count, axis=0))
        self._fitter = dataclasses.replace(fitter, problem=copies, counts=~self._held / shares[:, None])

    def starts(self, it: Iterate) -> Iterate:
        return it.restarted().take(np.zeros(self.count, int))

    def fit(self, it: Iterate, alpha: float) -> tuple[Iterate, _Score]:
        """The fits for this α, and their score. Their parameter "wanted" is the ε that their residuals ask for."""
        start = with_alpha(it, np.full(self.count, alpha))
        if "wanted" in start.parameters:
            start = start.having(eps=start.parameters["wanted"])
        with self._fitter.driver.report.viewing(np.r_[self.rhs, np.full(self.count - 1, -1)]):
            it = self._fitter.roughly(start, _TOL)
        unseen = ((self.b - it.fit) * self._held).sum(axis=0)
        residual = ratio(it.residual[0], self._fitter.problem.b_norms[0])
        score = _Score(
            alpha, self._edges(it, alpha), residual, self.folds.errors(unseen, self.settings.g == "huber")
        )
        if self.settings.g == "huber" and self.settings.eps is None:
            scale = parameters.robust_scale(
                self.A.comm, joined(unseen[self.folds.labels >= 0], self.A.paired), 0
            )
            # Were ε to fall faster than α, the data would lose their hold on x.
            it = it.having(wanted=np.maximum(parameters.HUBER_TUNING * scale, it.parameters["eps"] / _RATIO))
        return it.restarted(), score

    def _edges(self, it: Iterate, alpha: float) -> int:
        """The places where x jumps. A rough fit is not quite flat elsewhere, but there its dual field is slack."""
        jumps = lengths(Differences(self.settings.f.shape or (self.A.n,)).forward(it.x[0]))
        taut = lengths(it.parameters["dual"][0]) >= (1 - _TOL) * alpha
        return int(np.count_nonzero(taut & (jumps > _VISIBLE * jumps.max())))


def choose_alpha(fitter: Fitter, constant: Iterate) -> Iterate:
    """A start for each right-hand side, at the best α."""
    start = _for_each(fitter, constant, "choice of alpha", _best_of_path)
    given = dict(start.parameters)
    validation.publish(fitter.problem, fitter.driver, given.pop("path"))
    validation.note_ends(fitter.driver, given.pop("useless"), given.pop("at_end"))
    return start.replace(parameters=given)


def choose_eps(fitter: Fitter, constant: Iterate) -> Iterate:
    """A start for each right-hand side, at the given α."""
    return _for_each(fitter, constant, "choice of eps", _settled_eps)


def _for_each(
    fitter: Fitter, constant: Iterate, name: str, choose: Callable[[Fitter, _Trials, Iterate], Iterate]
) -> Iterate:
    def step(it: Iterate) -> Iterate:
        rhs = np.flatnonzero(it.parameters["waiting"])[:1]
        chosen = choose(fitter, _Trials(fitter, int(rhs[0])), constant.take(rhs))
        return it.put(rhs, chosen.having(waiting=np.zeros(1, bool)))

    first = constant.having(waiting=np.ones(len(constant.x), bool))
    return fitter.driver.repeat(name, first, step, lambda it: not it.parameters["waiting"].any())


def _settled_eps(fitter: Fitter, trials: _Trials, constant: Iterate) -> Iterate:
    alpha = trials.settings.alpha
    assert alpha is not None

    def step(it: Iterate) -> Iterate:
        now = max(it.parameters["alpha"][0] / _RATIO, alpha)
        new = trials.fit(it, now)[0]
        return new.having(tries=it.parameters["tries"] + (now == alpha))

    def done(it: Iterate) -> bool:
        given = it.parameters
        if not given["tries"][0]:
            return False
        return (
            given["tries"][0] >= _MOST_STEPS or 1 / _SETTLED < given["wanted"][0] / given["eps"][0] < _SETTLED
        )

    first = trials.starts(constant.having(tries=np.zeros(1)))
    return fitter.driver.repeat("steps", first, step, done).take([0])


def _best_of_path(fitter: Fitter, trials: _Trials, constant: Iterate) -> Iterate:
    folds, top = trials.folds, float(constant.parameters["top"][0])

    def step(walk: Record) -> Record:
        """The record has the scores by falling α, the last fits, and the first of the best fits."""
        scores, alpha = _scores(walk), _next_alpha(_scores(walk), folds, top)
        assert alpha is not None
        turns = bool(scores) and alpha > top and scores[0].alpha == top
        last = trials.starts(Iterate.of(within(walk, "best"))) if turns else Iterate.of(within(walk, "last"))
        last, score = trials.fit(last, alpha)
        scores = sorted([*scores, score], key=lambda one: -one.alpha)
        walk = (
            walk
            | _named("last", last)
            | dict(zip(_Score._fields, map(np.array, zip(*scores, strict=True)), strict=True))
        )
        return walk | _named("best", last.take([0])) if scores[_best(scores, folds)] is score else walk

    first = _named("last", trials.starts(constant))
    walk = fitter.driver.repeat(
        "path", first, step, lambda walk: _next_alpha(_scores(walk), folds, top) is None
    )
    scores, errors = _scores(walk), walk["errors"]
    best, means = _best(scores, folds), folds.mean(errors)
    path = validation.table(walk["alpha"], means, folds.spread(errors), walk["edges"], walk["residual"], best)
    return Iterate.of(within(walk, "best")).having(
        validation_error=means[[best]],
        path=path[None],
        useless=np.array([not scores[0].edges and not _clearly_better(errors[best], errors[0], folds)]),
        at_end=np.array([best == len(scores) - 1]),
    )


def _next_alpha(scores: list[_Score], folds: validation.Folds, top: float) -> float | None:
    if not scores:
        return top
    falling = [score for score in scores if score.alpha <= top]
    if not _ended(falling, folds):
        return falling[-1].alpha / _RATIO
    rising = [score for score in reversed(scores) if score.alpha >= top]
    if _last_gain(falling, folds) == 0 and not _ended(rising, folds):
        return rising[-1].alpha * _RATIO
    return None


def _ended(walked: list[_Score], folds: validation.Folds) -> bool:
    risen = _clearly_better(walked[_best(walked, folds)].errors, walked[-1].errors, folds)
    return risen or len(walked) > min(_last_gain(walked, folds) + _PATIENCE, _MOST_STEPS)


def _clearly_better(errors: Array, others: Array, folds: validation.Folds) -> bool:
    return folds.clearly_lower(errors, others) and folds.mean(errors) < _GAIN * folds.mean(others)


def _last_gain(walked: list[_Score], folds: validation.Folds) -> int:
    means, at = [folds.mean(score.errors) for score in walked], 0
    for index, mean in enumerate(means):
        if mean < _GAIN * means[at]:
            at = index
    return at


def _best(scores: list[_Score], folds: validation.Folds) -> int:
    return int(np.argmin([folds.mean(score.errors) for score in scores]))


def _scores(walk: Record) -> list[_Score]:
    return [_Score(*row) for row in zip(*(walk.get(name, ()) for name in _Score._fields), strict=True)]


def _named(group: str, it: Iterate) -> Record:
    return {f"{group}.{name}": values for name, values in it.record().items()}
