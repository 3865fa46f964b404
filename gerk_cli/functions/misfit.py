"""The misfits g*: r_ε(y) + τ/2 ‖y‖², and ½‖y‖² as the case ε = ∞, τ = 1."""

import math
from dataclasses import dataclass

from gerk_cli.arrays import Array
from gerk_cli.operators.probe import Probe, soften, softening


@dataclass(frozen=True)
class Misfit:
    eps: float = math.inf
    tau: float = 1.0

    @property
    def quadratic(self) -> bool:
        return self.eps == math.inf

    @property
    def lipschitz(self) -> float:
        return 1 / self.eps + self.tau

    @property
    def tail(self) -> float:
        """The slope of ψ beyond ε."""
        return self.tau / self.lipschitz

    def influence(self, r: Array) -> Array:
        """ψ(r) = ∇g*(r) / L. It has the units of b, and equals r up to ε. It may return r itself."""
        return soften(r, self.eps, self.tail)

    def weights(self, r: Array) -> Array | float:
        """ψ(r) / r: how much each row counts."""
        return 1.0 if self.quadratic else softening(r, self.eps, self.tail)

    def probe(self, x: Array | None, target: Array) -> Probe:
        """Asks a pass for Ax and Aᴴψ(target − Ax)."""
        return Probe(x, target, threshold=self.eps, tail=self.tail)
