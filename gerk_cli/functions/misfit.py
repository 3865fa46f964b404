"""The misfits g*: r_ε(y) + τ/2 ‖y‖², and ½‖y‖² as the case ε = ∞, τ = 1."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.operators.response import Influence, soften, softening


@dataclass(frozen=True)
class Misfit:
    eps: Any = math.inf
    tau: Any = 1.0
    """Numbers, or for a block of k residuals arrays of the shape (k, 1)."""
    paired: bool = False
    """`A.paired`: whether it acts on the modulus of each pair of real rows."""

    @property
    def quadratic(self) -> bool:
        return bool(np.all(np.isinf(self.eps)))

    @property
    def lipschitz(self) -> Any:
        return 1 / self.eps + self.tau

    @property
    def tail(self) -> Any:
        """The slope of ψ beyond ε."""
        return self.tau / self.lipschitz

    def influence(self, r: Array) -> Array:
        """ψ(r) = ∇g*(r) / L. It has the units of b, and equals r up to ε. It may return r itself."""
        return soften(r, self.eps, self.tail, self.paired)

    def weights(self, r: Array) -> Array | float:
        """ψ(r) / r: how much each row counts."""
        return 1.0 if self.quadratic else softening(r, self.eps, self.tail, self.paired)

    @property
    def psi(self) -> Influence | None:
        """ψ as a pass applies it to a block."""
        return None if self.quadratic else Influence(self.eps, self.tail, self.paired)
