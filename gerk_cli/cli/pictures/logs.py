"""Reads a log or a table of `--path` back, also while a run is still writing it."""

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
from gerk_cli.solvers.validation import PATH_COLUMNS
from gerk_cli.wording import printable

Table = dict[str, Array]
"""Each column of a log, with NaN for what is not known."""

LOG, PATH = "a log", "a table of --path"
_COLUMNS = {LOG: (*COLUMNS, "error"), PATH: PATH_COLUMNS}
_MARKS = {LOG: {b"iteration", b"passes"}, PATH: {b"alpha", b"validation_error"}}
_HEAD_BYTES = 4096
_SUMMED_UP = -1


def kind_of(path: str) -> str | None:
    """`LOG`, `PATH`, or None for any other file."""
    with open(path, "rb") as file:
        first_line = file.readline(_HEAD_BYTES)
    words = set() if b"\0" in first_line else set(re.findall(rb"[a-z_]+", first_line))
    return next((kind for kind, marks in _MARKS.items() if marks <= words), None)


def read_tables(path: str, kind: str, label: str, title: str) -> list[tuple[str, Table]]:
    """The rows of each right-hand side, under the title of their curve."""
    names, rows = _COLUMNS[kind], dict[int, list[list[float]]]()
    with open(path, encoding="utf-8-sig", errors="replace") as file:
        for line, row in _rows(file, label):
            # An empty rhs marks a row that sums up many. A log without that column has only one.
            rhs = _number(row.get("rhs", 0), "rhs", label, line)
            values = [_number(row.get(name), name, label, line) for name in names]
            rows.setdefault(int(rhs) if math.isfinite(rhs) else _SUMMED_UP, []).append(values)
    if not rows:
        raise InputError(f"{label} has no rows yet.\nWait until the run has taken a step.")
    return [
        (title + _about(rhs, len(rows)), dict(zip(names, np.transpose(rows[rhs]), strict=True)))
        for rhs in sorted(rows)
    ]


def _about(rhs: int, sides: int) -> str:
    if rhs == _SUMMED_UP:
        return ", the worst column of b"
    return f", column {rhs + 1} of b" if sides > 1 else ""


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
                    f"Line {number:,} of {label} is not a whole row.\nCorrect it or remove it."
                ) from None


def _number(value: Any, name: str, label: str, line: int) -> float:
    try:
        return math.nan if value in (None, "") else float(value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f'Line {line:,} of {label} has "{printable(str(value))}" for {name}, which is no number.\n'
            "Correct it, or leave it empty."
        ) from None
