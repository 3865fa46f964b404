"""What a solver asks of one pass over A."""

import math
from collections.abc import Generator
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from gerk_cli.arrays import Array, multiply


@dataclass(frozen=True)
class Probe:
    """Asks for e = Ax and then, while each row is still in cache, for Aᴴw with w = scale · ψ(target − e).

    ψ is `soften` with `threshold` and `tail`, the identity by default. A missing x or target is zero.
    `scale` holds a number for each row or, in three dimensions, a matrix for each block of rows.
    """

    x: Array | None = None
    target: Array | None = None
    scale: Array | None = None
    threshold: float = math.inf
    tail: float = 0.0
    back: bool = True
    """Whether Aᴴw is wanted."""

    def of_rows(self, rows: slice) -> "Probe":
        """The probe for some rows, the first of which starts a block of `scale`."""
        scale = self.scale
        if scale is not None:
            size = 1 if scale.ndim == 1 else scale.shape[1]
            scale = scale[rows.start // size : -(-rows.stop // size)]
        target = None if self.target is None else self.target[rows]
        return Probe(self.x, target, scale, self.threshold, self.tail, self.back)


class Echo(NamedTuple):
    """The answer to a probe. What was not asked for is empty."""

    forward: Array
    """Ax, for this process's rows."""
    back: Array
    """Aᴴw, summed over the ranks."""


T = TypeVar("T")
Asking = Generator[Probe, Echo, T]
"""Work that yields a probe whenever it needs a pass, so that right-hand sides can share it."""


def softening(v: Array, threshold: float, tail: float) -> Array:
    """ψ(v) / v: 1 up to |v| = threshold, and falling towards `tail` beyond."""
    return (1 - tail) * threshold / np.maximum(np.abs(v), threshold) + tail


def soften(v: Array, threshold: float, tail: float) -> Array:
    """ψ(v), the gradient of the Huber misfit divided by its Lipschitz constant."""
    if threshold == math.inf:
        return v
    if np.iscomplexobj(v):
        return softening(v, threshold, tail) * v
    soft = np.clip(v, -threshold, threshold)
    soft *= 1 - tail
    soft += tail * v
    return soft


def apply_scale(scale: Array | None, v: Array) -> Array:
    """Multiplies v by a diagonal, or by a block diagonal whose last block may reach past the end of v."""
    if scale is None or not len(v):
        return v
    if scale.ndim == 1:
        return scale * v
    padded = np.zeros(scale.shape[0] * scale.shape[1], v.dtype)
    padded[: len(v)] = v
    return multiply(padded.reshape(len(scale), 1, -1), scale.swapaxes(1, 2)).ravel()[: len(v)]
