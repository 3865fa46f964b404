"""Minimise G(b − Ax) + α Σ|∇x| + μ/2 ‖x‖² within bounds, by FISTA (Beck and Teboulle 2009).

It restarts as O'Donoghue and Candès (2015) do, and takes its steps in the metric W = L·D² + uuᵀ + μ. D holds the
column norms, and u = AᴴA1 / ‖A1‖ takes out the constant image, which dominates any A of positive entries.

    repeat
        g = Aᴴ∇G(b − Ay) − μy                                        one pass
        x⁺ ≈ argmin ½‖x − y‖²_W − ⟨g, x⟩ + α Σ|∇x| within bounds     some steps of `denoising`, from the last p
        t = 0 if ⟨y − x⁺, W(x⁺ − x)⟩ > 0, else t + 1
        y⁺ = x⁺ + β(t) (x⁺ − x)
        if the curvature from y to y⁺ exceeds W, raise L and take the step again

After some steps, one more pass measures x. The denoising gets twice the steps whenever it is what holds x back.
The parameters of a start are "alpha", "dual" for p, "lipschitz" for L, "size" for a typical entry of x, and for
Huber's misfit "eps" and "tau".
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gerk_cli.arrays import Array, dot, norm
from gerk_cli.functions import Misfit, ObjectiveSpec
from gerk_cli.operators.differences import Differences
from gerk_cli.operators.operator import Operator
from gerk_cli.solvers.iterate import Iterate
from gerk_cli.solvers.methods.total_variation.denoising import Denoiser
from gerk_cli.solvers.methods.total_variation.measure import Measure, Penalty

_STEPS = 10
"""Between two measurements, unless the denoising takes most of the time."""
_FEWEST_DENOISING = 10
_DENOISING_FLOP, _CALL_FLOP = 200, 2e7
"""The time of a denoising step for each entry of p, and that of Python in a step of FISTA."""
_SWEEPS, _CHEAP_ENTRIES = 32, 5_000_000
"""A step of the denoising carries news one entry further. It gets at most so many sweeps, unless x is small."""
_PROGRESS = 0.98
"""A step that leaves more of the imbalance than this is slow."""
_SLACK, _MARGIN = 1e-6, 1.1
"""L stands if the curvature exceeds it by this share at most. Else it becomes this multiple of the curvature."""
_RESOLVED = 1e-12
"""A smaller relative change in x is rounding error."""


class State(NamedTuple):
    """Of one right-hand side."""

    x: Array
    y: Array
    g: Array
    """Aᴴ∇G(b − Ay)."""
    p: Array
    L: float
    denoising: int
    """The steps that it gets."""
    s: float = 0.0
    t: float = 0.0
    imbalance: float = math.inf
    """At the last measurement."""


class _Sequence:
    """The steps for one right-hand side, between the passes that all share."""

    def __init__(self, A: Operator, penalty: Penalty, u: Array, size: float, state: State) -> None:
        self.A, self.penalty, self.u, self.state = A, penalty, u, state
        # An entry that A hardly sees must still keep up with its neighbours, in steps of about its own size.
        D = A.survey().column_norms
        typical = float(np.median(D[D > 0])) if D.any() else 1.0
        self.D = np.maximum(D, min(math.sqrt(penalty.alpha / size), typical))
        self.denoise = self._denoiser()

    def _denoiser(self) -> Denoiser:
        grid, bounds, _, mu = self.penalty
        return Denoiser(grid, bounds, self.state.L * self.D**2 + mu, self.u, self.A.observer)

    def propose(self) -> State:
        """The next state, but for its g."""
        now, (_, _, alpha, mu) = self.state, self.penalty
        descent = now.g - mu * now.y if mu else now.g
        x, p, s = self.denoise(now.y, descent, alpha, now.p, now.s, int(now.denoising))
        step = x - now.x
        t = 0.0 if self.denoise.square(now.y - x, step) > 0 else now.t + 1
        return now._replace(x=x, y=x + _momentum(t) * step, p=p, s=s, t=t)

    def decide(self, proposed: State) -> None:
        now = self.state
        step = proposed.y - now.y
        curvature = dot(now.g - proposed.g, step) - dot(self.u, step) ** 2
        length = norm(self.D * step)
        if curvature <= now.L * length**2 * (1 + _SLACK) or length <= _RESOLVED * norm(self.D * now.y):
            self.state = proposed
            return
        self.state = now._replace(L=_MARGIN * curvature / length**2)
        self.denoise = self._denoiser()

    def measure(self, g: Array, misfit: float, b_norm: float) -> float:
        """The optimality of x, which also decides how many steps the denoising gets."""
        found = self.penalty.measure(self.state.x, self.state.p, g, self.D, misfit, b_norm)
        self._adapt(found)
        return found.optimality

    def _adapt(self, measure: Measure) -> None:
        """Momentum adds up the errors of the denoising. They should stay below a step's gain, if that is cheap."""
        now, grid = self.state, self.penalty.grid
        most = max(_SWEEPS * max(grid.shape), _CHEAP_ENTRIES // (grid.axes * grid.n))
        cheap = now.denoising < _balanced(self.A, grid) / 2
        slow = measure.imbalance > now.imbalance * _PROGRESS ** _steps(self.A, grid, now.denoising)
        behind = measure.gap > measure.imbalance or (
            measure.gap > measure.descent / now.L and (cheap or slow)
        )
        denoising = min(2 * now.denoising, most) if behind else now.denoising
        self.state = now._replace(denoising=denoising, imbalance=measure.imbalance)


def fista(
    A: Operator, spec: ObjectiveSpec, u: Array, counts: Array | None, b: Array, start: Iterate
) -> Iterator[Iterate]:
    """`counts` says for each right-hand side how much each row counts in G: 0 where it is held out."""
    grid, given = Differences(spec.shape or (A.n,)), start.parameters
    misfit = Misfit(given["eps"][:, None], given["tau"][:, None], A.paired) if "eps" in given else Misfit()
    counts = None if counts is None else counts[start.rhs]

    def gradient(x: Array) -> tuple[Array, Array]:
        fit, g = A.gradient(x, b, counts, misfit.psi)
        return fit, g if misfit.quadratic else misfit.eps * misfit.lipschitz * g

    def measured(fit: Array, g: Array) -> Iterate:
        r = b - fit
        weights = misfit.weights(r) * (1.0 if counts is None else np.sqrt(counts))
        misfits, b_norms = A.norms(weights * r) ** 2 / 2, A.norms(weights * b)
        optimality = np.array(
            [one.measure(*row) for one, *row in zip(sequences, g, misfits, b_norms, strict=True)]
        )
        state = {name: np.array([getattr(one.state, name) for one in sequences]) for name in State._fields}
        x, parameters = state.pop("x"), given | {"dual": state.pop("p"), "lipschitz": state.pop("L")}
        return Iterate(x, optimality, optimality, A.norms(r), fit, None, optimality == 0, parameters, state)

    state = start.recurrences | {"x": start.x, "p": given["dual"], "L": given["lipschitz"]}
    if start.optimality is None:
        fit, g = gradient(start.x)
        state |= {"y": start.x, "g": g, "denoising": np.full(len(b), _first_denoising(A, grid))}
    sequences = []
    for j, alpha in enumerate(given["alpha"].tolist()):
        penalty = Penalty(grid, spec, alpha, alpha / spec.lam if spec.lam else 0.0)
        own = State(**{name: values[j] for name, values in state.items()})
        sequences.append(_Sequence(A, penalty, u, given["size"][j], own))
    if start.optimality is None:
        yield measured(fit, g)
    while True:
        for _ in range(_steps(A, grid, max(one.state.denoising for one in sequences))):
            proposals = [one.propose() for one in sequences]
            _, g = gradient(np.array([proposed.y for proposed in proposals]))
            for one, proposed, own_g in zip(sequences, proposals, g, strict=True):
                one.decide(proposed._replace(g=own_g))
        yield measured(*gradient(np.array([one.state.x for one in sequences])))


def _momentum(t: float) -> float:
    """Nesterov's t / (t + 3) up to 0.9, and then t / (t + 12), as Chambolle and Dossal (2015) allow.

    A slow mode can keep the restart from coming, and meanwhile the faster ones would ring on almost undamped.
    """
    return float(np.clip(0.9, t / (t + 12), t / (t + 3)))


def _balanced(A: Operator, grid: Differences) -> float:
    """The denoising steps that take as long as the rest of a step of FISTA."""
    return (A.pass_flop + _CALL_FLOP) / (_DENOISING_FLOP * grid.axes * grid.n)


def _first_denoising(A: Operator, grid: Differences) -> int:
    return int(np.clip(_balanced(A, grid) / 2, _FEWEST_DENOISING, 4 * _FEWEST_DENOISING))


def _steps(A: Operator, grid: Differences, denoising: float) -> int:
    """So many that the time between two measurements stays about the same."""
    balanced = _balanced(A, grid)
    return min(math.ceil(_STEPS * (balanced + 4 * _FEWEST_DENOISING) / (balanced + denoising)), _STEPS)
