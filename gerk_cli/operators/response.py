"""What a pass does between its two products: w = scale · ψ(target − Ax)."""

from typing import Any, NamedTuple

import numpy as np

from gerk_cli.arrays import Array


class Influence(NamedTuple):
    """ψ has slope 1 up to `threshold` and slope `tail` beyond. Both have the shape (k, 1)."""

    threshold: Array
    tail: Array
    paired: bool = False
    """Whether real rows come in pairs (re, im), on whose modulus ψ acts."""


class Response(NamedTuple):
    """For a block of k vectors. What is missing is zero for `target`, one for `scale`, and the identity for ψ."""

    target: Array | None = None
    scale: Array | None = None
    """Of shape (rows,), or (k, rows) to give each vector its own row weights, as for held-out rows."""
    psi: Influence | None = None

    def __call__(self, forward: Array | None) -> Array:
        if self.target is None:
            assert forward is not None
            w = -forward
        else:
            w = self.target if forward is None else self.target - forward
        w = w if self.psi is None else soften(w, *self.psi)
        return w if self.scale is None else self.scale * w

    def of_rows(self, rows: slice) -> "Response":
        target, scale = (None if array is None else array[..., rows] for array in self[:2])
        return Response(target, scale, self.psi)


def joined(v: Array, paired: bool) -> Array:
    """Paired real rows as the complex numbers that they are; any other rows as they are."""
    return np.ascontiguousarray(v).view(complex) if paired and not np.iscomplexobj(v) else v


def moduli(v: Array, paired: bool = False) -> Array:
    """|v|, in the shape of v. Both rows of a pair have its modulus."""
    numbers = joined(v, paired)
    return np.abs(v) if numbers is v else np.repeat(np.abs(numbers), 2, axis=-1)


def softening(v: Array, threshold: Any, tail: Any, paired: bool = False) -> Array:
    """ψ(v) / v: 1 up to |v| = threshold, and falling towards `tail` beyond."""
    return (1 - tail) * threshold / np.maximum(moduli(v, paired), threshold) + tail


def soften(v: Array, threshold: Any, tail: Any, paired: bool = False) -> Array:
    """ψ(v), the gradient of the Huber misfit divided by its Lipschitz constant."""
    if np.all(np.isinf(threshold)):
        return v
    if paired or np.iscomplexobj(v):
        return softening(v, threshold, tail, paired) * v
    soft = np.clip(v, -threshold, threshold)
    soft *= 1 - tail
    soft += tail * v
    return soft
