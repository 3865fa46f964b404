"""Minimise the dual φ of stage 2 by preconditioned nonlinear conjugate gradients (Hestenes and Stiefel 1952).

For `--f l2` this is Craig's method. Without the momentum β it is the linearised Bregman iteration.

    repeat
        x = ∇f*(v),   h = −∇φ(y),   z = Ph                     one pass, which gives Aᴴz too
        β = max(0, ⟨z, h − h₋⟩ / ⟨p, h₋ − h⟩)
        p = z + βp
        t = argmin φ(y + tp)                                   on vectors alone
        y = y + tp,   v = v + t Aᴴp
"""

from collections.abc import Iterator

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.solvers.iterate import Iterate
from gerk_cli.solvers.methods.dual import Dual


def dual_cg(dual: Dual, target: Array, start: Iterate) -> Iterator[Iterate]:
    it, rhs, dots = start, start.rhs, dual.A.dots
    if it.optimality is None:
        point = dual.at(rhs, target, it.parameters["y"], it.parameters["v"])
        state = {
            "h": point.h,
            "p": point.z,
            "image": point.image,
            "fresh": point.at_kink,
            "beta": 0 * point.shift,
        }
        yield (it := point.iterate.replace(recurrences=state))
    while True:
        h, p, image, fresh, beta = (it.recurrences[name] for name in ("h", "p", "image", "fresh", "beta"))
        t = dual.lengths(rhs, it, h, p, image)
        point = dual.at(
            rhs, target, it.parameters["y"] + t[:, None] * p, it.parameters["v"] + t[:, None] * image
        )
        exhausted, change = (t == 0) & (beta == 0), h - point.h
        curvature = dots(p, change)
        beta = np.where((curvature > 0) & ~fresh, np.maximum(-dots(point.z, change) / curvature, 0), 0)
        beta[dots(point.z, point.h) + beta * dots(p, point.h) <= 0] = 0
        state = {"h": point.h, "p": point.z + beta[:, None] * p, "image": point.image + beta[:, None] * image}
        state |= {"fresh": point.at_kink, "beta": beta}
        yield (it := point.iterate.replace(exhausted=exhausted, recurrences=state))
