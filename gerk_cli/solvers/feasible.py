"""The x that meet the bounds and the sum, in the geometry in which the columns of A have equal norms.

Vectors are blocks. g is the direction of steepest descent, Aᵀψ(b − Ax).
"""

from dataclasses import replace

import numpy as np

from gerk_cli.arrays import Array, norms, ratios, reciprocal
from gerk_cli.functions import ObjectiveSpec
from gerk_cli.functions.summed import projected
from gerk_cli.solvers.optimality import floor


class Feasible:
    def __init__(self, spec: ObjectiveSpec, column_norms: Array) -> None:
        """The norms may differ from row to row of the blocks."""
        self.spec, self.column_norms = spec, column_norms
        used = column_norms[column_norms > 0]
        self.D = np.where(column_norms > 0, column_norms, used.min() if len(used) else 1.0)
        self.lower, self.upper, self.w = (
            np.broadcast_to(np.asarray(v, float), self.D.shape[-1])
            for v in (spec.lower, spec.upper, spec.summands)
        )
        self.summed = spec.total is not None

    def nearest(self, v: Array) -> Array:
        return projected(v, self.spec, self.D)[0]

    def start(self, given: Array | None, k: int) -> Array:
        """A feasible block: near the `given` one, or else at a corner."""
        return np.tile(self._corner(), (k, 1)) if given is None else self.restored(given)

    def _corner(self) -> Array:
        """An x near 0, with as few entries as possible moved to meet the sum."""
        x = np.clip(0.0, self.lower, self.upper)
        if not self.summed:
            return x
        lacking = self.spec.total - x @ self.w
        ends = self.upper if lacking > 0 else self.lower
        filled = np.cumsum(np.abs(ends - x) * self.w)
        last = min(int(np.searchsorted(filled, abs(lacking))), len(x) - 1)
        x[:last] = ends[:last]
        x[last] += (self.spec.total - x @ self.w) / self.w[last]
        return x.clip(self.lower, self.upper)

    def inside(self, x: Array) -> Array:
        return (x > self.lower) & (x < self.upper)

    def rebalanced(self, x: Array) -> Array:
        """Rids the sum of the errors that steps have left in it. Entries at a bound stay there."""
        if not self.summed:
            return x
        rates = self.inside(x) * np.abs(x)
        lacking = (self.spec.total - x @ self.w) * reciprocal(rates @ self.w)
        return (x + lacking[:, None] * rates).clip(self.lower, self.upper)

    def restored(self, v: Array) -> Array:
        """A feasible x near v. Entries on their bounds stay there, if the others can meet the sum."""
        x = self.rebalanced(v.clip(self.lower, self.upper))
        if self.summed:
            off = np.abs(x @ self.w - self.spec.total) > floor(len(self.w)) * (np.abs(x) @ self.w)
            x[off] = self.nearest(v[off])
        return x

    def on_columns(self, chosen: Array) -> "Feasible":
        """For steps in these entries alone."""
        return Feasible(self.spec.on_columns(chosen), self.D[chosen])

    def step(self, x: Array, p: Array) -> Array:
        """P(x + p) − x, without the rounding of that sum."""
        return self._within(p, self.lower - x, self.upper - x)[0]

    def steepest(self, x: Array, g: Array) -> tuple[Array, Array]:
        """The best direction that x can take, and the entries that are free along it."""
        low, high = x <= self.lower, x >= self.upper
        z = self._within(g / self.D / self.D, np.where(low, 0, -np.inf), np.where(high, 0, np.inf))[0]
        return z, (z != 0) | ~(low | high)

    def along(self, d: Array, free: Array) -> Array:
        """The part of d that changes only the `free` entries, and not the sum."""
        d = d * free
        if not self.summed:
            return d
        rates = free * (self.w / self.D / self.D)
        return d - ratios(d @ self.w, rates @ self.w)[:, None] * rates

    def room(self, x: Array, d: Array) -> Array:
        """The multiple of d at which x meets a bound."""
        return self._rooms(x, d).min(axis=1, initial=np.inf)

    def moved(self, x: Array, d: Array, s: Array) -> Array:
        """x + sd, for a column of lengths s. An entry that meets its bound equals it exactly."""
        return np.where(self._rooms(x, d) <= s, np.where(d > 0, self.upper, self.lower), x + s * d).clip(
            self.lower, self.upper
        )

    def optimality(self, x: Array, g: Array, size: Array) -> Array:
        """‖D(P(x + D⁻²g) − x)‖ / (`size` + ‖Dx‖). Far from the bounds it is `optimality.misfit_gradient`."""
        return ratios(norms(self.D * self.step(x, g / self.D / self.D)), size + norms(self.column_norms * x))

    def gains(self, x: Array, g: Array) -> Array:
        """How steeply the misfit falls as each entry moves, in the units of b. At a bound, minus the multiplier."""
        mu = self._within(g / self.D / self.D, self.lower - x, self.upper - x)[1]
        force = (g - mu[:, None] * self.w) / self.D
        return np.maximum(np.where(x < self.upper, force, -np.inf), np.where(x > self.lower, -force, -np.inf))

    def multipliers(self, x: Array, g: Array) -> Array:
        """How hard each entry presses on its bound; 0 for one that is at none."""
        return np.maximum(-self.gains(x, g), 0)

    def _within(self, p: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
        steps = replace(self.spec, lower=lower, upper=upper, total=0.0 if self.summed else None)
        return projected(p, steps, self.D)

    def _rooms(self, x: Array, d: Array) -> Array:
        gaps = np.where(d > 0, self.upper, self.lower) - x
        return np.divide(gaps, d, out=np.full(d.shape, np.inf), where=d != 0)
