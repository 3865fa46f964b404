"""Parameters chosen from the data. Each scales with it, so that a change of units changes only those of x."""

import math
from typing import Any

import numpy as np

from gerk_cli.arrays import Array, ratio, ratios
from gerk_cli.errors import InputError
from gerk_cli.functions import OBJECTIVES, Misfit, ObjectiveSpec
from gerk_cli.operators.operator import Operator
from gerk_cli.operators.stored import LARGEST, SMALLEST
from gerk_cli.solvers.contract import Settings
from gerk_cli.system.communicator import Communicator

HUBER_TUNING = 1.345
"""ε in standard deviations: 95% as efficient as least squares on Gaussian noise."""
OUTLIER_FACTOR = 3.0
"""A residual beyond this many ε, four standard deviations with an automatic ε, counts as an outlier."""
_MEDIAN_OF_NORMAL = {"f": 0.6745, "c": 0.8326}
"""The median modulus of real and of complex Gaussian noise of variance 1."""
_KEPT_SHIFT, _LEAST_SHARE, _NO_SHIFT = 0.4, 0.04, 1e-6
"""The shift in σ that Gaussian noise can cause; the most that ε gives way; the share of b that counts as no shift."""
_GROSS = 8.0
"""Gaussian noise hardly ever reaches this many times its median size."""


def median(comm: Communicator, sizes: Array, left_out: int = 0) -> float:
    """The median of the ranks's sizes without the `left_out` smallest; 0 if there are none."""
    count = int(comm.total(len(sizes)))
    return comm.kth_smallest(sizes, min((count + left_out) // 2, count - 1)) if count else 0.0


def typical_size(comm: Communicator, b: Array) -> float:
    """The median size of the nonzero entries of b; 1 for b = 0."""
    return median(comm, np.abs(b[b != 0])) or 1.0


def robust_scale(comm: Communicator, residual: Array, rank: int) -> float:
    """The standard deviation of the noise, whatever the outliers. A fit can zero `rank` residuals."""
    return median(comm, np.abs(residual), max(rank - 1, 0)) / _MEDIAN_OF_NORMAL[residual.dtype.kind]


def eps_floor(typical: Any, tol: float) -> Any:
    """The least automatic ε. Outliers bias ŷ by about ε, which must stay far below the tolerance."""
    return typical * min(max(1e-4 * tol, 1e-12), 1e-7)


def order_statistics(comm: Communicator, sizes: Array, *places: Array) -> list[Array]:
    """For each row of a block of all ranks' sizes, the entries at these places in ascending order."""
    if comm.size > 1 or len(sizes) == 1:
        return [np.array(list(map(comm.kth_smallest, sizes, at.tolist()))) for at in places]
    ordered = np.sort(sizes, axis=1)
    return [ordered[np.arange(len(at)), at] for at in places]


def counts(comm: Communicator, marked: Array) -> Array:
    return comm.sum(np.count_nonzero(marked, axis=1).astype(float)).astype(int)


def typical_sizes(comm: Communicator, b: Array) -> Array:
    """`typical_size` for a block."""
    nonzeros = counts(comm, b != 0)
    (medians,) = order_statistics(comm, np.where(b != 0, np.abs(b), np.inf), nonzeros // 2)
    return np.where(nonzeros > 0, medians, 1.0)


def robust_scales(comm: Communicator, r: Array, counted: Array, rank: Array | int) -> Array:
    """`robust_scale` for the `counted` rows of a block, and it holds where few rows are left beside the rank.

    Outliers may then be the majority of the residuals that the fit has not zeroed. A low quantile shows which are
    gross, and the median gives way to the upper quartile of the others if that is smaller.
    """
    sizes = np.abs(r) if counted.all() else np.where(counted, np.abs(r), np.inf)
    m = counts(comm, np.broadcast_to(counted, r.shape))
    last, zeroed = np.maximum(m - 1, 0), np.maximum(rank - 1, 0)
    middle = np.minimum((m + zeroed) // 2, last)
    low = np.minimum(np.maximum(m // 2, rank + (m - rank) // 4), middle)
    median, pilot = order_statistics(comm, sizes, middle, low)
    # Near zero, the quantiles of noise grow in proportion to their level.
    gross = _GROSS * pilot * (middle - zeroed + 1) / np.maximum(low - zeroed + 1, 1)
    quartile = np.maximum(zeroed + 3 * (counts(comm, sizes <= gross[:, None]) - zeroed) // 4, low)
    if (quartile < middle).any():
        (median,) = order_statistics(comm, sizes, np.minimum(quartile, middle))
    return np.where(m > 0, median, 0.0) / _MEDIAN_OF_NORMAL[r.dtype.kind]


def automatic_eps(
    comm: Communicator, r: Array, counted: Array, rank: Array, typical: Array, tol: float
) -> Array:
    """For a block of residuals of least absolute deviations."""
    return np.maximum(HUBER_TUNING * robust_scales(comm, r, counted, rank), eps_floor(typical, tol))


def restrained(
    comm: Communicator,
    moved: Array,
    counted: Array,
    given: dict[str, Array],
    typical: Array,
    settings: Settings,
) -> tuple[dict[str, Array], Array]:
    """The `given` "eps" and "tau", made smaller where they `moved` the fit of least absolute deviations by over σ.

    That fit is then close to breaking down, and the bias of Huber's grows with ε. Also gives where that holds.
    """
    sigma, shift = given["eps"] / HUBER_TUNING, robust_scales(comm, moved, counted, 0)
    far = shift > np.maximum(sigma, _NO_SHIFT * typical)
    share = np.where(far, np.maximum(_KEPT_SHIFT * ratios(sigma, shift), _LEAST_SHARE), 1.0)
    tau = given["tau"] * share**2 if settings.tau is None else given["tau"]
    return {"eps": np.maximum(share * given["eps"], eps_floor(typical, settings.tol)), "tau": tau}, far


def outliers(comm: Communicator, r: Array, eps: Array) -> Array:
    return counts(comm, np.abs(r) > OUTLIER_FACTOR * eps[:, None])


def count_outliers(comm: Communicator, misfit: Misfit, residual: Array) -> int | None:
    if misfit.quadratic:
        return None
    return int(outliers(comm, residual[None], np.reshape(misfit.eps, 1))[0])


def taus(comm: Communicator, b: Array, settings: Settings) -> Array:
    """τ for a block. The automatic one adds a thousandth to the pull of the worst outlier."""
    if settings.tau is not None:
        return np.full(len(b), settings.tau)
    largest = np.max(comm.gather(np.abs(b).max(axis=1, initial=0.0)), axis=0)
    return 1e-3 / np.where(largest > 0, largest, 1.0)


def first_misfit(comm: Communicator, b: Array, settings: Settings, typical: float | None = None) -> Misfit:
    """The misfit at x = 0, with what the user left open chosen from b. Refuses a b of extreme size."""
    typical = typical or typical_size(comm, b)
    _require_squarable(comm.norm(b) if settings.g == "l2" else typical)
    if settings.g == "l2":
        return Misfit()
    eps = settings.eps or HUBER_TUNING * typical / _MEDIAN_OF_NORMAL[b.dtype.kind]
    return Misfit(eps, float(taus(comm, b[None], settings)[0]))


def _require_squarable(size: float) -> None:
    if size and not SMALLEST <= size <= LARGEST:
        raise InputError(
            f"The size of b is {size:.3g}, which cannot be squared safely.\nChange its units, so that it lies "
            f"between {SMALLEST:g} and {LARGEST:g}. If it holds fill values, use --g huber."
        )


def require_safe_sizes(A: Operator, b: Array, settings: Settings) -> None:
    """Refuses a problem in which b, x or the dual variable would be too large or small to square."""
    largest, sizes = A.survey().column_norms.max(), A.norms(b)
    extreme = (sizes > LARGEST**0.5) & (settings.g != "l2")
    sizes[extreme] = [typical_size(A.comm, row) for row in b[extreme]]
    bound = max(np.max(settings.f.lower), -np.min(settings.f.upper), abs(settings.f.total or 0))
    for size in (sizes[sizes > 0].min(), sizes.max()) if sizes.any() else ():
        _require_squarable(size)
        if largest and not LARGEST**-2 <= size / largest**2 <= LARGEST**2:
            raise InputError(
                f"b of size {size:.3g} and columns of A of size {largest:.3g} are too far apart to work with.\n"
                "Change the units of one of them."
            )
        if largest and (settings.damp > LARGEST * largest or bound > LARGEST * size / largest):
            option = "--damp" if settings.damp > LARGEST * largest else "The bound on x"
            raise InputError(
                f"{option} is over {LARGEST:g} times too large for this A and b.\nCorrect its value."
            )


def settle_objective(spec: ObjectiveSpec, fit_norm: float, back: Array) -> ObjectiveSpec:
    """Fills in f's automatic parameters from ‖ŷ‖ and `back` = Aᴴŷ. For l1, λ is a lower bound on ‖x‖₁."""
    kind = OBJECTIVES[spec.name]
    size = fit_norm * ratio(fit_norm, kind.dual_norm(spec, back))
    return kind.settle(spec, size if 0 < size < math.inf else 1.0, len(back))


def pass_limit(settings: Settings, entries: float) -> float:
    """`--max-passes`; with no limit of any kind 10,000 passes, and up to 200,000 over a small A."""
    if settings.max_passes is not None:
        return settings.max_passes
    if settings.max_iter is not None or settings.timed:
        return math.inf
    return min(max(2e10 // max(entries, 1), 10_000), 200_000)
