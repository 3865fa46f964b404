"""One pass over A that measures the iterates of all right-hand sides."""

from collections.abc import Sequence

from gerk_cli.arrays import Array, norm, ratio, reciprocal
from gerk_cli.blocks.operator import Operator
from gerk_cli.blocks.probe import Probe
from gerk_cli.functions import OBJECTIVES
from gerk_cli.solvers import optimality
from gerk_cli.solvers.contract import Settings
from gerk_cli.solvers.paper import tuning
from gerk_cli.solvers.paper.track import Reading, Track
from gerk_cli.solvers.parameters import count_outliers


def check(operator: Operator, tracks: Sequence[Track], settings: Settings, last: bool = False) -> None:
    """Sets `reading` and `settled` of each track. The first check surveys A.

    The `last` check, at a limit, changes nothing else, so that a run resumed with a higher limit takes the
    path of one that had it from the start.
    """
    asked = [_probes(track, settings) for track in tracks]
    probes = [probe for some in asked for probe in some.values()]
    echoes = iter(operator.sweep(probes, survey=operator.surveyed is None))
    for track, some in zip(tracks, asked, strict=True):
        heard = {name: next(echoes) for name in some}
        gradient = heard["gradient"].back if "gradient" in heard else None
        track.reading = _reading(operator, track, heard["x"].forward, gradient)
        pull = 0.0 if gradient is None else norm(gradient * reciprocal(operator.survey().column_norms))
        fit = (norm(_fit(track)), heard["fit"].back) if "fit" in heard else None
        new, track.settled = tuning.retune(operator, track, settings, pull, fit)
        if not track.iterations:
            track.adopt(new)
            continue
        if not last:
            track.wanted = None if new == track.parameters else new
            if tuning.chooses_eps(settings):
                track.checked_y, track.checked_eps = track.y, track.misfit.eps
            track.best, track.best_x = track.best_so_far(settings.stop)


def _fit(track: Track) -> Array:
    """ŷ, or before the first iteration a guess at it that no outlier spoils."""
    return track.y if track.iterations else track.misfit.influence(track.b)


def _probes(track: Track, settings: Settings) -> dict[str, Probe]:
    probes = {"x": Probe(track.x, back=False)}
    extended = track.y is not track.b
    if extended:
        probes["gradient"] = Probe(target=track.misfit.influence(track.b - track.y))
    spec = settings.f if extended else track.spec
    if not OBJECTIVES[spec.name].is_settled(spec):
        probes["fit"] = Probe(target=_fit(track))
    return probes


def _reading(operator: Operator, track: Track, image: Array, gradient: Array | None) -> Reading:
    """`image` is Ax, and `gradient` is Aᴴψ(b − ŷ)."""
    b, y, x, misfit = track.b, track.y, track.x, track.misfit
    columns = operator.survey().column_norms
    residual = ratio(norm(b - image), norm(b))
    feasibility = optimality.feasibility(norm(image - y), norm(y), x, columns)
    if gradient is None:
        return Reading(residual, None, feasibility, True, None)
    left = b - y
    size = optimality.data_size(operator.team, misfit, b, left)
    measure = optimality.misfit_gradient(gradient, x, columns, size)
    # At ŷ = 0 a small gradient says only that b is far from range(A), and nothing about x.
    balanced = optimality.balanced(gradient, x, columns, size, misfit) and (
        track.iterations > 0 or measure <= optimality.ROUNDING
    )
    return Reading(
        residual, measure, feasibility, bool(balanced), count_outliers(operator.team, misfit, left)
    )
