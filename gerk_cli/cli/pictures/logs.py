"""Reads a convergence log back, also while a run is still writing it."""

import csv
import json
import math
import re
from collections.abc import Iterator
from typing import Any, TextIO

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.run.log import COLUMNS
from gerk_cli.wording import printable

Table = dict[str, Array]
"""Each column of a log, with NaN for what is not known."""

_NAMES = (*COLUMNS, "error", "rhs")
_HEAD_BYTES = 4096


def is_log(path: str) -> bool:
    with open(path, "rb") as file:
        first_line = file.readline(_HEAD_BYTES)
    return {b"iteration", b"passes"} <= set(re.findall(rb"[a-z_]+", first_line)) and b"\0" not in first_line


def read_log(path: str, label: str) -> dict[int, Table]:
    """The rows of each right-hand side."""
    with open(path, encoding="utf-8-sig", errors="replace") as file:
        rows = [
            [_number(row.get(name), name, label, line) for name in _NAMES] for line, row in _rows(file, label)
        ]
    if not rows:
        raise InputError(f"{label} has no rows yet.\nWait until the run has taken a step.")
    values = np.array(rows)
    sides = np.nan_to_num(values[:, -1], posinf=0, neginf=0)
    return {int(rhs): dict(zip(_NAMES, values[sides == rhs].T, strict=True)) for rhs in np.unique(sides)}


def _rows(file: TextIO, label: str) -> Iterator[tuple[int, dict[str, Any]]]:
    header: list[str] = []
    for number, line in enumerate(file, 1):
        if not line.strip():
            continue
        try:
            if line.startswith("{"):
                yield number, json.loads(line)
            elif header:
                yield number, dict(zip(header, next(csv.reader([line])), strict=True))
            else:
                header = [name.strip() for name in next(csv.reader([line]))]
        except (ValueError, csv.Error, RecursionError):
            # A last line with no end is one that the run has not finished writing.
            if line.endswith("\n"):
                raise InputError(
                    f"Line {number:,} of {label} is not a whole row of the log.\nCorrect it or remove it."
                ) from None


def _number(value: Any, name: str, label: str, line: int) -> float:
    try:
        return math.nan if value in (None, "") else float(value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f'Line {line:,} of {label} has "{printable(str(value))}" for {name}, which is no number.\n'
            "Correct it, or leave it empty."
        ) from None
