"""Chooses α and ε for total variation by how well a fit predicts rows that it has not seen.

α is halved, from warm starts, until the error on those rows rises. If the first α was the best, it is doubled instead.
An automatic ε follows the scale of the same residuals, since those of the fitted rows vanish with α.
"""

from collections.abc import Callable

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.solvers import validation
from gerk_cli.solvers.iterate import Iterate, Record, within
from gerk_cli.solvers.stages.total_variation.fitting import Fitter
from gerk_cli.solvers.stages.total_variation.trials import GAIN, RATIO, Score, Trials
from gerk_cli.solvers.validation import Folds

_MOST_STEPS = 18
"""In either direction: five decades."""
_PATIENCE = 3
"""The walk ends after so many α that have not lowered the error."""
_SETTLED = 1.1
"""ε stays once its residuals ask for one within this ratio."""


def choose_alpha(fitter: Fitter, constant: Iterate) -> Iterate:
    """A start for each right-hand side, at the best α."""
    start = _for_each(fitter, constant, "choice of alpha", _best_of_path)
    given = dict(start.parameters)
    useless, at_end = given.pop("useless"), given.pop("at_end")
    validation.publish(fitter.problem, fitter.driver, given.pop("path"))
    validation.note_ends(fitter.driver, useless, at_end=False)
    fitter.driver.report.note(
        "The best α is the smallest of the path. b has next to no noise, or too few rows to show it.",
        at_end & ~useless,
    )
    return start.replace(parameters=given)


def choose_eps(fitter: Fitter, constant: Iterate) -> Iterate:
    """A start for each right-hand side, at the given α."""
    return _for_each(fitter, constant, "choice of eps", _at_given_alpha)


def _for_each(
    fitter: Fitter, constant: Iterate, name: str, choose: Callable[[Trials, Iterate], Iterate]
) -> Iterate:
    def step(it: Iterate) -> Iterate:
        rhs = np.flatnonzero(it.parameters["waiting"])[:1]
        chosen = choose(Trials(fitter, int(rhs[0])), constant.take(rhs))
        return it.put(rhs, chosen.having(waiting=np.zeros(1, bool)))

    first = constant.having(waiting=np.ones(len(constant.x), bool))
    return fitter.driver.repeat(name, first, step, lambda it: not it.parameters["waiting"].any())


def _at_given_alpha(trials: Trials, constant: Iterate) -> Iterate:
    alpha = trials.settings.alpha
    assert alpha is not None

    def step(it: Iterate) -> Iterate:
        return trials.fit(it, max(it.parameters["alpha"][0] / RATIO, alpha))

    def arrived(it: Iterate) -> bool:
        return "wanted" in it.parameters and it.parameters["alpha"][0] == alpha

    last = trials.driver.repeat("descent", trials.starts(constant), step, arrived)
    return trials.with_eps_within(last, _SETTLED).take([0])


def _best_of_path(trials: Trials, constant: Iterate) -> Iterate:
    folds, top = trials.folds, float(constant.parameters["top"][0])

    def step(walk: Record) -> Record:
        """The record has the scores by falling α, the last fits, and the first of the best fits."""
        scores = _scores(walk)
        alpha, start = _next_alpha(scores, folds, top), Iterate.of(within(walk, "last"))
        assert alpha is not None
        if alpha == RATIO * top:
            start = trials.starts(Iterate.of(within(walk, "best")))
        last = trials.fit(start, alpha)
        score = Score.of(last)
        scores = sorted([*scores, score], key=lambda one: -one.alpha)
        walk = walk | {name: np.array([getattr(one, name) for one in scores]) for name in Score._fields}
        if scores[_best(scores, folds)] is score:
            walk |= _named("best", last.take([0]))
        return walk | _named("last", last)

    def ended(walk: Record) -> bool:
        return _next_alpha(_scores(walk), folds, top) is None

    walk = trials.driver.repeat("path", _named("last", trials.starts(constant)), step, ended)
    errors, edges, best = walk["errors"], walk["edges"], _best(_scores(walk), folds)
    path = validation.table(
        walk["alpha"], folds.mean(errors), folds.spread(errors), edges, walk["misfit"], best
    )
    chosen = trials.with_eps_within(trials.starts(Iterate.of(within(walk, "best"))), _SETTLED)
    return chosen.take([0]).having(
        path=path[None],
        useless=np.array([not edges[0] and not _clearly_better(errors[best], errors[0], folds)]),
        at_end=np.array([best == len(errors) - 1]),
    )


def _next_alpha(scores: list[Score], folds: Folds, top: float) -> float | None:
    if not scores:
        return top
    falling = [score for score in scores if score.alpha <= top]
    if not _far_enough(falling, folds):
        return falling[-1].alpha / RATIO
    rising = [score for score in reversed(scores) if score.alpha >= top]
    if _last_gain(falling, folds) == 0 and not _far_enough(rising, folds):
        return rising[-1].alpha * RATIO
    return None


def _far_enough(walked: list[Score], folds: Folds) -> bool:
    risen = _clearly_better(walked[_best(walked, folds)].errors, walked[-1].errors, folds)
    return risen or len(walked) > min(_last_gain(walked, folds) + _PATIENCE, _MOST_STEPS)


def _clearly_better(errors: Array, others: Array, folds: Folds) -> bool:
    return folds.clearly_lower(errors, others) and bool(folds.mean(errors) < GAIN * folds.mean(others))


def _last_gain(walked: list[Score], folds: Folds) -> int:
    means, at = [folds.mean(score.errors) for score in walked], 0
    for index, mean in enumerate(means):
        if mean < GAIN * means[at]:
            at = index
    return at


def _best(scores: list[Score], folds: Folds) -> int:
    return int(np.argmin([folds.mean(score.errors) for score in scores]))


def _scores(walk: Record) -> list[Score]:
    return [Score(*row) for row in zip(*(walk.get(name, ()) for name in Score._fields), strict=True)]


def _named(group: str, it: Iterate) -> Record:
    return {f"{group}.{name}": values for name, values in it.record().items()}
