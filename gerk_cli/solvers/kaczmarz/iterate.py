"""All that the method knows about one right-hand side."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from gerk_cli.arrays import Array
from gerk_cli.functions import Misfit, ObjectiveSpec, make_objective
from gerk_cli.solvers.contract import Settings


class Reading(NamedTuple):
    """What a pass over A has shown of an iterate."""

    residual: float
    misfit_gradient: float | None
    feasibility: float
    balanced: bool
    """Whether the influences of the rows cancel on the scale of ε."""
    outliers: int | None

    @property
    def optimality(self) -> float:
        return max(self.misfit_gradient or 0.0, self.feasibility)

    def score(self, stop: str) -> float:
        return self.residual if stop == "residual" else self.optimality


class Parameters(NamedTuple):
    """The values that can be chosen from the data."""

    lam: float | None
    f_eps: float | None
    f_tau: float | None
    eps: float


class Patience(NamedTuple):
    """What has happened since the score last fell."""

    score: float = math.inf
    since: int = 0
    checks: int = 0
    path: float = 0.0
    """The distance that x* has covered, from check to check."""
    start: Array | None = None
    last: Array | None = None
    stalled: bool = False


@dataclass
class Iterate:
    """Only the arrays of a fresh `moving()` copy are ever written to, so a shallow copy is a snapshot."""

    b: Array
    y: Array
    x: Array
    dual: Array
    spec: ObjectiveSpec
    misfit: Misfit
    iterations: int = 0
    reading: Reading | None = None
    """Of the present iterate."""
    wanted: Parameters | None = None
    """Better automatic parameters, which the next iteration takes up."""
    settled: bool = True
    """False if the last check found better automatic parameters."""
    checked_y: Array | None = None
    checked_eps: float = math.inf
    """ŷ and an automatic ε at the last check."""
    change: float = math.inf
    """The relative change in x over the window that has just ended."""
    marked_x: Array | None = None
    marked_dual: Array | None = None
    best: Reading | None = None
    best_x: Array | None = None
    patience: Patience = field(default_factory=Patience)

    @property
    def parameters(self) -> Parameters:
        return Parameters(self.spec.lam, self.spec.eps, self.spec.tau, self.misfit.eps)

    def adopt(self, new: Parameters) -> None:
        self.spec = replace(self.spec, lam=new.lam, eps=new.f_eps, tau=new.f_tau)
        self.misfit = replace(self.misfit, eps=new.eps)

    def moving(self) -> "Iterate":
        """A copy to iterate on."""
        y = self.y if self.y is self.b else self.y.copy()
        iterate = replace(self, y=y, x=self.x.copy(), dual=self.dual.copy(), reading=None)
        iterate.change, iterate.settled = math.inf, True
        if self.wanted is not None:
            iterate.adopt(self.wanted)
            if self.spec.lam and iterate.spec.lam:
                # x* stays in range(Aᴴ) and x keeps its support, so nothing has to be found again.
                iterate.dual *= iterate.spec.lam / self.spec.lam
            iterate.x[:] = make_objective(iterate.spec).primal(iterate.dual)
            iterate.wanted, iterate.best, iterate.best_x, iterate.patience = None, None, None, Patience()
        return iterate

    def best_so_far(self, stop: str) -> tuple[Reading | None, Array]:
        """The present iterate, unless a check has seen a better one."""
        if self.reading and self.best and self.best.score(stop) < self.reading.score(stop):
            assert self.best_x is not None
            return self.best, self.best_x
        return self.reading, self.x

    def converged(self, settings: Settings) -> bool:
        if not self.settled or settings.stop == "none":
            return False
        if settings.stop == "change":
            return self.change <= settings.tol
        if self.reading is None or not (self.reading.balanced or settings.stop == "residual"):
            return False
        return self.reading.score(settings.stop) <= settings.tol

    def running(self, settings: Settings) -> bool:
        return not self.converged(settings) and not self.patience.stalled
