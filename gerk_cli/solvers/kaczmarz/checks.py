"""One pass over A that measures the iterates of all right-hand sides."""

from collections.abc import Sequence

from gerk_cli.arrays import Array, norm, ratio, reciprocal
from gerk_cli.functions import OBJECTIVES
from gerk_cli.operators.operator import Operator
from gerk_cli.operators.probe import Probe
from gerk_cli.solvers import optimality
from gerk_cli.solvers.contract import Settings
from gerk_cli.solvers.kaczmarz import tuning
from gerk_cli.solvers.kaczmarz.iterate import Iterate, Reading
from gerk_cli.solvers.parameters import count_outliers


def check(operator: Operator, iterates: Sequence[Iterate], settings: Settings, last: bool = False) -> None:
    """Sets `reading` and `settled` of each iterate. The first check surveys A.

    The `last` check, at a limit, changes nothing else, so that a run resumed with a higher limit takes the
    path of one that had it from the start.
    """
    asked = [_probes(iterate, settings) for iterate in iterates]
    probes = [probe for some in asked for probe in some.values()]
    echoes = iter(operator.sweep(probes, survey=operator.surveyed is None))
    for iterate, some in zip(iterates, asked, strict=True):
        heard = {name: next(echoes) for name in some}
        gradient = heard["gradient"].back if "gradient" in heard else None
        iterate.reading = _reading(operator, iterate, heard["x"].forward, gradient)
        gradient_norm = (
            0.0 if gradient is None else norm(gradient * reciprocal(operator.survey().column_norms))
        )
        fit = (norm(_fit(iterate)), heard["fit"].back) if "fit" in heard else None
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


def _probes(iterate: Iterate, settings: Settings) -> dict[str, Probe]:
    probes = {"x": Probe(iterate.x, back=False)}
    extended = iterate.y is not iterate.b
    if extended:
        probes["gradient"] = Probe(target=iterate.misfit.influence(iterate.b - iterate.y))
    spec = settings.f if extended else iterate.spec
    if not OBJECTIVES[spec.name].is_settled(spec):
        probes["fit"] = Probe(target=_fit(iterate))
    return probes


def _reading(operator: Operator, iterate: Iterate, image: Array, gradient: Array | None) -> Reading:
    """`image` is Ax, and `gradient` is Aᴴψ(b − ŷ)."""
    b, y, x, misfit = iterate.b, iterate.y, iterate.x, iterate.misfit
    columns = operator.survey().column_norms
    residual = ratio(norm(b - image), norm(b))
    feasibility = optimality.feasibility(norm(image - y), norm(y), x, columns)
    if gradient is None:
        return Reading(residual, None, feasibility, True, None)
    left = b - y
    size = optimality.data_size(operator.comm, misfit, b, left)
    measure = optimality.misfit_gradient(gradient, x, columns, size)
    # At ŷ = 0 a small gradient says only that b is far from range(A), and nothing about x.
    balanced = optimality.balanced(gradient, x, columns, size, misfit) and (
        iterate.iterations > 0 or measure <= optimality.ROUNDING
    )
    return Reading(
        residual, measure, feasibility, bool(balanced), count_outliers(operator.comm, misfit, left)
    )
