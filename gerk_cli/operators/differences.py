"""∇: the forward differences of an array along each axis, with zero at the far edge."""

import math

import numpy as np

from gerk_cli.arrays import Array


class Differences:
    """x is flat, in C order. A field such as ∇x has a row for each axis, and is zero at that axis's far edge."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = tuple(length for length in shape if length > 1) or (1,)
        self.n, self.axes = math.prod(self.shape), len(self.shape)
        self.strides = np.array([math.prod(self.shape[axis + 1 :]) for axis in range(self.axes)])
        inside = np.ones((self.axes, *self.shape), np.uint8)
        for axis in range(self.axes):
            np.moveaxis(inside[axis], axis, 0)[-1] = 0
        self.inside = inside.reshape(self.axes, self.n)
        """1 where an entry has a next one along the axis."""

    def forward(self, x: Array) -> Array:
        field = np.zeros((self.axes, self.n), x.dtype)
        for row, stride in zip(field, self.strides, strict=True):
            np.subtract(x[stride:], x[:-stride], out=row[:-stride])
        field *= self.inside
        return field

    def adjoint(self, field: Array) -> Array:
        x = -field.sum(axis=0)
        for row, stride in zip(field, self.strides, strict=True):
            x[stride:] += row[:-stride]
        return x

    def largest_next(self, sizes: Array) -> Array:
        """For each entry, the largest size among those that follow it along an axis."""
        following = np.array([np.roll(sizes, -stride) for stride in self.strides])
        return (following * self.inside).max(axis=0)


def lengths(field: Array) -> Array:
    """The Euclidean length of a field at each entry. That of ∇x adds up to the total variation."""
    return np.sqrt(np.einsum("ij,ij->j", field, field.conj()).real)
