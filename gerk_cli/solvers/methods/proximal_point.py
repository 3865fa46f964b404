"""One step of the proximal point method: minimise G(b − Bx) + αR(x) + ‖x − x₀‖²/(2σ), by Newton's method on its dual.

Li, Sun and Toh (2018). The dual is smooth and strongly convex, so a line search makes it converge from anywhere.
Huber's misfit is min ½‖r − o‖² + ε‖o‖₁ over the outliers o, which take the same step as x.

    y = ψ(b − Bx₀)
    repeat
        x = P(x₀/σ + Bᴴy),   o = P_o(o₀/σ + y),   gap = b − Bx − o − y        with the proximal maps P and P_o
        solve  (I + P_o′ + B P′ Bᴴ) d = gap               by Woodbury's formula, on the entries where P′ is not zero
        y = y + t d                                       for the t that minimises the dual
"""

import numpy as np

from gerk_cli.arrays import EPS, Array, dot, norm, reciprocal
from gerk_cli.functions.penalty import Penalty, Proximal
from gerk_cli.operators.response import joined, soften
from gerk_cli.solvers import optimality
from gerk_cli.solvers.methods import line_search
from gerk_cli.solvers.penalised.models import RowModel, Weights, directions, row_weights
from gerk_cli.system.observer import Observer

_MOST_STEPS = 100
_INEXACT = 0.1
"""The gap that may remain, as a share of the step (Rockafellar 1976, criterion B)."""
_SHIFT = 1e-13
"""Keeps a system regular where x is not unique."""
_FARTHEST = 1e8
"""In units of ε. An outlier pulls no harder from beyond, but would cancel the digits of the gap."""


class _Outliers:
    """P_o(o₀/σ + y) − o₀, and the inverse of I + P_o′. Both are trivial for least squares."""

    def __init__(self, model: RowModel, residual: Array, size: float) -> None:
        self.misfit = misfit = model.misfit
        if not misfit.quadratic:
            self.start = soften(
                residual - misfit.influence(residual), _FARTHEST * misfit.eps, 0, misfit.paired
            )
            self.q = 1 / size + misfit.tail / (1 - misfit.tail)

    def change(self, y: Array) -> Array:
        if self.misfit.quadratic:
            return np.zeros_like(y)
        u = self._pull(y)
        return (u - soften(u, self.misfit.eps, 0, self.misfit.paired)) / self.q - self.start

    def weights(self, y: Array) -> Weights:
        if self.misfit.quadratic:
            return lambda block: block
        u = joined(self._pull(y), self.misfit.paired)
        beyond = np.maximum(np.abs(u) - self.misfit.eps, 0)
        along, across = (beyond > 0) / self.q, beyond * reciprocal(np.abs(u)) / self.q
        return row_weights(u, 1 / (1 + along), 1 / (1 + across), self.misfit.paired)

    def _pull(self, y: Array) -> Array:
        """o₀/σ + y."""
        return self.q * self.start + y - self.misfit.tail / (1 - self.misfit.tail) * self.start


def proximal_point(model: RowModel, penalty: Penalty, start: Array, size: float, observer: Observer) -> Array:
    """σ is `size` over the squared column norms."""
    comm, q = model.comm, penalty.metric(model.D) / size
    proximal, residual = Proximal(penalty, q), model.b - model.forward(start)
    outliers, first = _Outliers(model, residual, size), model.misfit.influence(residual)
    y, u = first, q * start + model.adjoint(first)
    rounding = optimality.floor(len(start)) * (model.size + norm(model.D * start))

    for _ in range(_MOST_STEPS):
        observer.check()
        x, o = proximal(u), outliers.change(y)
        gap = first - y - model.forward(x - start) - o
        moved = (dot(x - start, q * (x - start)) + comm.dot(o, o) / size) ** 0.5
        if comm.norm(gap) <= max(_INEXACT * moved, rounding):
            break
        d = _direction(model, proximal, u, outliers.weights(y), gap)
        back, descent, square = model.adjoint(d), comm.dot(gap, d), comm.dot(d, d)

        def slope(t: float) -> float:
            of_rows = comm.dot(outliers.change(y + t * d) - o, d) + t * square  # noqa: B023
            value = of_rows + dot(proximal(u + t * back) - x, back) - descent  # noqa: B023
            return value if abs(value) > _INEXACT * descent else 0.0  # noqa: B023

        t = line_search.minimise(slope, -descent, 1.0) if descent > 0 else 0.0
        if t * square**0.5 <= EPS * comm.norm(y):
            break
        y, u = y + t * d, u + t * back
    return proximal(u)


def _direction(model: RowModel, proximal: Proximal, u: Array, weigh: Weights, gap: Array) -> Array:
    """d = W(gap − Bz), where (I + P′BᴴWB) z = P′BᴴW gap."""
    moving, z = proximal.moving(u), np.zeros_like(u)
    wanted = proximal.derivative(u, model.adjoint(weigh(gap))[None])[0, moving]
    z[moving] = solve_moving(proximal, u, moving, model.gram(weigh, moving), 0 * model.D, wanted, model.D)
    return weigh(gap - model.forward(z))


def solve_moving(
    proximal: Proximal,
    u: Array,
    moving: Array,
    hessian: Array,
    q: Array,
    wanted: Array,
    D: Array,
    least_norm: bool = False,
) -> Array:
    """The z with (I + P′(u)(H − q)) z = wanted, on the entries that move. It is solved for Dz, in real numbers."""
    if not len(moving):
        return wanted
    D = D[moving]
    scales = np.repeat(D, len(hessian) // len(moving))
    if (slopes := proximal.slopes(u)) is not None:
        images = hessian * (slopes[moving] * D)
        images.flat[:: len(moving) + 1] += (1 + _SHIFT - (slopes * q)[moving]) * D
    else:
        units, images = directions(np.eye(len(moving)), u), np.zeros((len(hessian), len(u)), u.dtype)
        images[:, moving] = hessian - units * q[moving]
        images = (proximal.derivative(u, images).take(moving, axis=1) + (1 + _SHIFT) * units) * D
    matrix, wanted = np.ascontiguousarray(images).view(float).T, (D * wanted).view(float)
    matrix /= scales
    try:
        z = np.linalg.lstsq(matrix, wanted, 10 * _SHIFT)[0] if least_norm else np.linalg.solve(matrix, wanted)
    except np.linalg.LinAlgError:
        z = np.zeros_like(wanted)
    return z.view(u.dtype) / D
