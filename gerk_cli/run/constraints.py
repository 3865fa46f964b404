"""Reads the bounds and the sum, and refuses those that no x can meet."""

import math
from typing import Any

import numpy as np

from gerk_cli.arrays import EPS, Array
from gerk_cli.errors import InputError
from gerk_cli.options import rules
from gerk_cli.run.inputs import mismatch
from gerk_cli.run.outline import Outline
from gerk_cli.wording import count


def read_constraints(outline: Outline) -> dict[str, Any]:
    """Fields of `ObjectiveSpec`."""
    given_lower, given_upper = rules.bounds(outline.request)
    lower, upper = _read(outline, given_lower, "lower"), _read(outline, given_upper, "upper")
    lowest, highest = np.broadcast_to(lower, outline.n), np.broadcast_to(upper, outline.n)
    _require_room(outline, lowest, highest)
    if (total := outline.request["sum"]) is not None:
        _require_reach(total, lowest, highest)
    return {"lower": lower, "upper": upper, "total": total}


def _read(outline: Outline, given: Any, role: str) -> float | Array:
    if isinstance(given, float):
        return given
    source = outline.per_column(given, role)
    if source.shape != (outline.n, 1):
        raise mismatch(
            source,
            f"{outline.label} has {count(outline.n, 'column')}",
            f"Give --{role} one bound for each column of A. In a table, name their column, as in FILE:COLUMN.",
        )
    if source.dtype.kind == "c":
        raise InputError(f"{source.label} is complex, and complex numbers have no order.\nGive real bounds.")
    return outline.inputs.read(source, infinite=True)[0]


def _require_room(outline: Outline, lower: Array, upper: Array) -> None:
    empty = np.flatnonzero((lower > upper) | (lower == math.inf) | (upper == -math.inf))
    if not len(empty):
        return
    at = int(empty[0])
    others = f" So it is with {count(len(empty) - 1, 'other entry', 'other entries')}." * (len(empty) > 1)
    raise InputError(
        f"No value for {_entry(outline, at)} lies between its lower bound {_exact(lower[at])} and its upper bound "
        f"{_exact(upper[at])}.{others}\nCorrect the bounds. A lower one of -inf, or an upper one of inf, is none."
    )


def _require_reach(total: float, lower: Array, upper: Array) -> None:
    """Bounds that add up to the sum in decimal digits may miss it by their rounding."""
    for bounds, sign, side, limit in ((lower, 1, "lower", "at least"), (upper, -1, "upper", "at most")):
        with np.errstate(over="ignore", invalid="ignore"):
            reach, rounding = bounds.sum(), 4 * EPS * np.abs(bounds).sum()
        if sign * (reach - total) > rounding:
            raise InputError(
                f"No x meets --sum {_exact(total)}: within the {side} bounds, its entries add up to {limit} "
                f"{reach:.15g}.\nChange --sum or the bounds."
            )


def _entry(outline: Outline, at: int) -> str:
    matrix = outline.matrix
    names = matrix.row_names if outline.request["transpose"] else matrix.column_names
    if names is None:
        return f"entry {at + 1:,} of x (counted from 1)"
    return f'entry {at + 1:,} of x ("{names[at]}")'


def _exact(value: float) -> str:
    """With all the digits that tell it from its neighbours."""
    return repr(float(value)).removesuffix(".0")
