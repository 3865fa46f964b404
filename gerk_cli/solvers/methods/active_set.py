"""Minimise ‖b − Ax‖ within bounds and a sum, by an active-set method on a model of A in memory.

Lawson and Hanson (1974, chapter 23), with two bounds as in Stark and Parker (1995). The model is the Gram matrix or a
QR factor. Each solve on it starts from a gradient of A itself, so the next one polishes x and measures its error.

    repeat
        g = Aᵀ(b − Ax)                                    a pass
        repeat, on the model
            free the entries along which the misfit falls most steeply
            go towards the minimum over the free entries; hold each that meets a bound, until none does

The parameter "pinned" marks entries with a positive multiplier. These are at their bound in every best fit, so x is
"unique" if the other columns are independent.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.operators.operator import Operator
from gerk_cli.solvers import optimality
from gerk_cli.solvers.feasible import Feasible
from gerk_cli.solvers.iterate import Iterate
from gerk_cli.solvers.stopping import SAFETY
from gerk_cli.system.threads import deal

_SLICES = 8
"""Of a block, for each thread, so that hard right-hand sides are spread over all of them."""


class Solved(NamedTuple):
    x: Array
    free: Array
    pinned: Array
    unique: Array
    doubt: Array
    """A Newton step in all entries that are not pinned, which shows what rounding may hide."""

    @staticmethod
    def at(x: Array, free: Array) -> "Solved":
        """For a kernel to work in. It takes over x."""
        x = np.ascontiguousarray(x)
        return Solved(
            x, np.array(free, order="C"), np.empty(x.shape, bool), np.empty(len(x), bool), np.empty_like(x)
        )

    def buffers(self) -> tuple[Array, ...]:
        """All but x, as a kernel takes them."""
        return (*(marks.view(np.uint8) for marks in (self.free, self.pinned, self.unique)), self.doubt)

    def scaled(self, scale: Array) -> "Solved":
        return self._replace(x=self.x * scale, doubt=self.doubt * scale)


class Model(ABC):
    region: Feasible

    def unseen(self, measure: Array, unique: Array) -> Array | float:
        """The error that may hide from the model in an x with this optimality."""
        return 0.0

    @abstractmethod
    def solve(self, x: Array, g: Array, free: Array, sizes: Array, rhs: Array) -> Solved:
        """From a feasible x with the gradient g and a guess of the `free` entries. `sizes` is ‖b‖ of the rows `rhs`."""


def active_set(
    A: Operator, model: Model, b_norms: Array, warm: bool, b: Array, start: Iterate
) -> Iterator[Iterate]:
    """The start is feasible. If it is `warm`, about the right entries are at their bounds."""
    region, sizes, D = model.region, b_norms[start.rhs], model.region.column_norms

    def solved(x: Array, g: Array, free: Array) -> Solved:
        found = model.solve(x, g, free, sizes, start.rhs)
        return found._replace(x=region.rebalanced(found.x))

    state = start.recurrences
    if start.optimality is None:
        x, unknown = start.x, np.full(len(b), np.inf)
        g = A.gradient(x, b)[1] if x.any() else A.adjoint(b)
        first = solved(x, g, region.inside(x) & warm)
        state = {"x": first.x, "free": first.free, "step": unknown, "residual": unknown}
    while True:
        x = state["x"]
        fit, g = A.gradient(x, b)
        after, residual, measure = (
            solved(x, g, state["free"]),
            A.norms(b - fit),
            region.optimality(x, g, sizes),
        )
        step = optimality.distance(after.x - x, x, D)
        error = SAFETY * np.maximum(step, optimality.distance(after.doubt, x, D))
        error = np.maximum(error, model.unseen(measure, after.unique))
        gains = (step < state["step"] / 2) | (residual < state["residual"] * (1 - optimality.floor(1)))
        state = {"x": after.x, "free": after.free, "step": step, "residual": residual}
        found = start.parameters | {"pinned": after.pinned & (after.x == x), "unique": after.unique}
        error = optimality.unless_negligible(error, measure, x, D, sizes)
        yield Iterate(x, measure, error, residual, fit, g, ~gains | (step == 0), found, state)


def powers_of_two(sizes: Array) -> Array:
    """The nearest ones. Scaling by them leaves an entry at its bound exactly."""
    return np.ldexp(1.0, np.rint(np.log2(sizes)).astype(int))


def in_threads(A: Operator, k: int, threads: int, worker: Callable[[], Callable[[int, int], object]]) -> None:
    """Runs a kernel on slices of k rows. `worker` makes the call, with scratch memory, for one thread."""
    calls = [worker() for _ in range(min(threads, k))]
    ends = np.unique(np.linspace(0, k, _SLICES * len(calls) + 1).astype(int))

    def work(thread: int, at: int) -> None:
        A.observer.check()
        calls[thread](ends[at], ends[at + 1])

    with A.comm.together():
        # An empty slice loads the kernel, or has it compiled, on the thread that may wait for that.
        calls[0](0, 0)
        A.observer.begin("solving")
        A.observer.wait(lambda: deal(range(len(ends) - 1), len(calls), work))
