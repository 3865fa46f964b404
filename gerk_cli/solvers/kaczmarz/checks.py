"""One pass over A that measures the iterates of all right-hand sides."""

from collections.abc import Sequence

import numpy as np

from gerk_cli.arrays import Array, norm, norms, ratio, reciprocal
from gerk_cli.functions import OBJECTIVES
from gerk_cli.operators.response import Response
from gerk_cli.operators.stored import Stored
from gerk_cli.solvers import optimality
from gerk_cli.solvers.contract import Settings
from gerk_cli.solvers.kaczmarz import tuning
from gerk_cli.solvers.kaczmarz.iterate import Iterate, Reading
from gerk_cli.solvers.parameters import count_outliers

_BALANCE = 1e-5


def check(operator: Stored, iterates: Sequence[Iterate], settings: Settings, last: bool = False) -> None:
    """Sets `reading` and `settled` of each iterate. The first check surveys A.

    The `last` check, at a limit, changes nothing else, so that a run resumed with a higher limit takes the
    path of one that had it from the start.
    """
    asked = [_adjoints(iterate, settings) for iterate in iterates]
    vectors = [vector for some in asked for vector in some.values()]
    # One pass gives Ax for the first vectors of a block, and Aᴴw for the others, whose x is zero.
    x = np.array([iterate.x for iterate in iterates] + [0 * iterates[0].x] * len(vectors))
    w = np.array([0 * iterates[0].b] * len(iterates) + vectors)
    images, backs = operator.apply(x, Response(w) if vectors else None)
    answers = iter(backs[len(iterates) :] if vectors else ())
    for iterate, some, image in zip(iterates, asked, images, strict=False):
        back = {name: next(answers) for name in some}
        gradient = back.get("gradient")
        iterate.reading = _reading(operator, iterate, image, gradient)
        gradient_norm = (
            0.0 if gradient is None else norm(gradient * reciprocal(operator.survey().column_norms))
        )
        fit = (norm(_fit(iterate)), back["fit"]) if "fit" in back else None
        new, iterate.settled = tuning.retune(operator, iterate, settings, gradient_norm, fit)
        if not iterate.iterations:
            iterate.adopt(new)
            continue
        if not last:
            iterate.wanted = None if new == iterate.parameters else new
            if tuning.chooses_eps(settings):
                iterate.checked_y, iterate.checked_eps = iterate.y, iterate.misfit.eps
            iterate.best, iterate.best_x = iterate.best_so_far(settings.stop)


def _fit(iterate: Iterate) -> Array:
    """ŷ, or before the first iteration a guess at it that no outlier spoils."""
    return iterate.y if iterate.iterations else iterate.misfit.influence(iterate.b)


def _adjoints(iterate: Iterate, settings: Settings) -> dict[str, Array]:
    """The w for which it needs Aᴴw."""
    vectors = {}
    extended = iterate.y is not iterate.b
    if extended:
        vectors["gradient"] = iterate.misfit.influence(iterate.b - iterate.y)
    spec = settings.f if extended else iterate.spec
    if not OBJECTIVES[spec.name].is_settled(spec):
        vectors["fit"] = _fit(iterate)
    return vectors


def _reading(operator: Stored, iterate: Iterate, image: Array, gradient: Array | None) -> Reading:
    """`image` is Ax, and `gradient` is Aᴴψ(b − ŷ)."""
    b, y, x, misfit = iterate.b, iterate.y, iterate.x, iterate.misfit
    columns = operator.survey().column_norms
    residual = ratio(norm(b - image), norm(b))
    feasibility = float(optimality.feasibility(norms((image - y)[None]), x[None], columns, norms(y[None]))[0])
    if gradient is None:
        return Reading(residual, None, feasibility, True, None)
    left = b - y
    size = norms((misfit.weights(left) * b)[None])
    measure = float(optimality.misfit_gradient(gradient[None], x[None], columns, size)[0])
    # No row has much more influence than ε, so with a small ε the measure is small everywhere.
    cancels = norm(gradient * reciprocal(columns)) <= _BALANCE * misfit.eps * len(x) ** 0.5
    # At ŷ = 0 a small gradient says only that b is far from range(A), and nothing about x.
    balanced = (cancels or measure <= optimality.floor(len(x))) and (
        iterate.iterations > 0 or measure <= optimality.ROUNDING
    )
    return Reading(
        residual, measure, feasibility, bool(balanced), count_outliers(operator.comm, misfit, left)
    )
