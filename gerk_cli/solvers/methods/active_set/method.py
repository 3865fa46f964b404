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
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.operators.operator import Operator
from gerk_cli.solvers import optimality
from gerk_cli.solvers.feasible import Feasible
from gerk_cli.solvers.iterate import Iterate
from gerk_cli.solvers.stopping import SAFETY
from gerk_cli.system.threads import deal

_SLICES = 4
"""Of a block, for each thread, so that hard right-hand sides are spread over all of them."""


class Solved(NamedTuple):
    x: Array
    free: Array
    pinned: Array
    unique: Array
    doubt: Array
    """A Newton step from x, which shows what rounding may hide."""

    @staticmethod
    def at(x: Array, free: Array) -> "Solved":
        """For a kernel to work in. It takes over x."""
        x, free = np.ascontiguousarray(x), np.array(free, order="C")
        return Solved(x, free, np.empty_like(free), np.empty(len(x), bool), np.empty_like(x))

    def buffers(self) -> tuple[Array, ...]:
        """All of it, as a kernel takes it."""
        return self.x, *(marks.view(np.uint8) for marks in (self.free, self.pinned, self.unique)), self.doubt

    def scaled(self, scale: Array) -> "Solved":
        return self._replace(x=self.x * scale, doubt=self.doubt * scale)


@dataclass
class Model(ABC):
    """In its methods, `rhs` numbers the right-hand sides that the blocks belong to, and `sizes` is their ‖b‖."""

    A: Operator
    region: Feasible
    threads: int
    """0 where the caller is itself one of several threads."""

    @abstractmethod
    def solve(self, x: Array, g: Array, free: Array, sizes: Array, rhs: Array) -> Solved:
        """From a feasible x with the gradient g and a guess of the `free` entries, to about a feasible one."""

    def gradient(self, x: Array, b: Array, rhs: Array) -> Array:
        return self.A.gradient(x, b)[1] if x.any() else self.A.adjoint(b)

    def measured(self, x: Array, b: Array, sizes: Array, rhs: Array) -> Iterate:
        fit, g = self.A.gradient(x, b)
        return Iterate(x, self.region.optimality(x, g, sizes), None, self.A.norms(b - fit), fit, g)

    def unseen(self, measure: Array, unique: Array) -> Array | float:
        """The error that may hide from the model in an x with this optimality."""
        return 0.0

    def in_threads(self, k: int, worker: Callable[[], Callable[[int, int], object]], most: int) -> None:
        """Runs a kernel on k rows, `most` at a time. `worker` makes the call, with scratch memory, for one thread."""
        if not self.threads:
            call = worker()
            for first in range(0, k, most):
                call(first, min(first + most, k))
            return
        observer, calls = self.A.observer, [worker() for _ in range(min(self.threads, k))]
        length = min(-(-k // (_SLICES * len(calls))), most)

        def work(thread: int, first: int) -> None:
            observer.check()
            calls[thread](first, min(first + length, k))

        with self.A.comm.together():
            # An empty slice loads the kernel, or has it compiled, on the thread that may wait for that.
            calls[0](0, 0)
            observer.begin("solving")
            observer.wait(lambda: deal(range(0, k, length), len(calls), work))


def active_set(model: Model, b_norms: Array, warm: bool, b: Array, start: Iterate) -> Iterator[Iterate]:
    """The start is feasible. If it is `warm`, about the right entries are at their bounds."""
    region, D, rhs, sizes = model.region, model.region.column_norms, start.rhs, b_norms[start.rhs]

    def solved(x: Array, g: Array, free: Array) -> Solved:
        found = model.solve(x, g, free, sizes, rhs)
        return found._replace(x=region.restored(found.x))

    state = start.recurrences
    if start.optimality is None:
        first = solved(start.x, model.gradient(start.x, b, rhs), region.inside(start.x) & warm)
        unknown = np.full(len(b), np.inf)
        state = {"x": first.x, "free": first.free, "step": unknown, "residual": unknown}
    while True:
        it = model.measured(x := state["x"], b, sizes, rhs)
        after = solved(x, it.gradient, state["free"])
        step = optimality.distance(after.x - x, x, D)
        error = SAFETY * np.maximum(step, optimality.distance(after.doubt, x, D))
        error = np.maximum(error, model.unseen(it.optimality, after.unique))
        gains = (step < state["step"] / 2) | (it.residual < state["residual"] * (1 - optimality.floor(1)))
        state = {"x": after.x, "free": after.free, "step": step, "residual": it.residual}
        yield it.replace(
            error=optimality.unless_negligible(error, it.optimality, x, D, sizes),
            exhausted=~gains | (step == 0),
            parameters={"pinned": after.pinned & (after.x == x), "unique": after.unique},
            recurrences=state,
        )


def powers_of_two(sizes: Array) -> Array:
    """The nearest ones. Scaling by them leaves an entry at its bound exactly."""
    return np.ldexp(1.0, np.rint(np.log2(sizes)).astype(int))
