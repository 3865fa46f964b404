"""Where one right-hand side stands. It is plain data, which a step replaces as a whole."""

import math
from dataclasses import dataclass

from gerk_cli.arrays import Array
from gerk_cli.solvers.accelerated.dual import Dual
from gerk_cli.solvers.accelerated.fit import Fit


@dataclass(frozen=True)
class Chosen:
    """The parameters of stage 2, fixed once stage 1 has ended."""

    lam: float | None
    eps: float | None
    tau: float | None
    noise: float = 0.0


@dataclass(frozen=True)
class Answer:
    """An x, and what passes over A itself have shown of it."""

    x: Array
    optimality: float | None
    residual: float | None
    """‖b − Ax‖."""
    error: float = math.inf
    """An estimate of the relative error in x."""


@dataclass(frozen=True)
class Course:
    fit: Fit
    typical: float
    """The median size of b."""
    phase: str = "fit"
    """fit, rank, dual, check, refit or end."""
    iteration: int = 0
    level: int = 0
    """That of the projections with which the phase began."""
    updates: int = 0
    """Of ε."""
    least_norm: bool = True
    """Whether u has stayed in range(Aᴴ)."""
    tightening: int = 0
    """How often stage 2 has sent the run back to stage 1."""
    change: float = math.inf
    """The relative change of x in the last iteration."""
    fit_error: float = 0.0
    """The estimated relative error in u when stage 2 began."""
    null: Fit | None = None
    """A random vector on its way into the null space."""
    nullity: float | None = None
    """The dimension of the null space as `null` shows it; exactly 0 if it shows full column rank."""
    chosen: Chosen | None = None
    dual: Dual | None = None
    refit: Fit | None = None
    selected: Answer | None = None
    """The result of stage 2."""
    answer: Answer | None = None
