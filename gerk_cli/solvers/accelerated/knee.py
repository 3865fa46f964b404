"""The ε of the Huber misfit as stage 1 goes.

It starts at the size of b and follows the scale of the residual down. An automatic ε ends where it equals that
scale, or at a floor. The user's ε is approached the same way, which is much faster than starting there.
"""

from dataclasses import dataclass

from gerk_cli.arrays import Array
from gerk_cli.solvers.accelerated.fit import Fit
from gerk_cli.solvers.accelerated.geometry import Geometry
from gerk_cli.solvers.parameters import HUBER_TUNING, eps_floor, robust_scale

_MOST_UPDATES = 300
_SETTLED = 1e-3


@dataclass(frozen=True)
class Knee:
    geometry: Geometry
    b: Array
    typical: float

    def next_eps(self, fit: Fit, updates: int, solved: bool) -> float:
        settings, gauge = self.geometry.settings, fit.gauge
        if fit.misfit.quadratic or fit.eps == settings.eps:
            return fit.eps
        calm = solved or gauge.size <= 0.1 * gauge.first
        if settings.eps is not None:
            lower = min(self._estimate(fit), fit.eps / (5 if calm else 1))
            return max(lower, settings.eps) if lower < 0.8 * fit.eps else fit.eps
        if updates >= _MOST_UPDATES:
            return fit.eps
        estimate = max(self._estimate(fit), eps_floor(self.typical, settings.tol))
        change = abs(estimate / fit.eps - 1)
        return (
            estimate
            if (change > 0.2 and updates < _MOST_UPDATES / 2) or (change > _SETTLED and calm)
            else fit.eps
        )

    def _estimate(self, fit: Fit) -> float:
        operator, rank = self.geometry.operator, self.geometry.known.rank
        residual = self.geometry.live(self.b - fit.fitted)
        if rank is None:
            rank = min(operator.n, int(operator.comm.total(len(residual))) // 2)
        return HUBER_TUNING * robust_scale(operator.comm, residual, rank)
