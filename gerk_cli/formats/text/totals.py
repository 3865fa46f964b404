"""Finds a row of totals, which passes for data where rows have names."""

import re
from collections.abc import Sequence

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.formats.text.cells import number
from gerk_cli.formats.text.layout import Layout
from gerk_cli.formats.text.records import Record

LAST_ROWS = 8
"""A block of summaries may hold a count, a mean, a spread and the five quantiles."""

_TOTAL = re.compile(r"((grand )?totals?|sum|summe|gesamt|mean|average):?", re.IGNORECASE)
_SUMMARY = re.compile(
    r"|(all|overall|avg|suma|somme|totale|totaal|mittel(wert)?|moyenne|σ|∑)\b.*|(total|sum|mean)\W.*",
    re.IGNORECASE,
)
"""These may be true names, so the values must bear them out."""
_ROUNDING = 0.01


def find_total(layout: Layout, point: str, last: Sequence[Record], rows: int, sums: Array) -> Record | None:
    """`last` are the last rows, and `sums` those of the columns over all `rows`."""
    data = list(layout.columns.data)
    if rows < 3 or not last or not (layout.columns.first or layout.columns.text):
        return None
    if any(map(_TOTAL.fullmatch, _names(layout, last[-1]))):
        return last[-1]
    top, above = layout.rows[0], sums[data]
    values = _values(top, data, point)
    if _is_summary(layout, top) and _sums_up(values, above - values, rows - 1):
        return top
    for count, record in zip(range(rows - 1, 1, -1), reversed(last), strict=False):
        values = _values(record, data, point)
        above = above - values
        if _is_summary(layout, record) and _sums_up(values, above, count):
            return record
    return None


def _names(layout: Layout, record: Record) -> list[str]:
    places = [*range(layout.columns.margin, layout.columns.first), *layout.columns.text]
    return [record.cells[at] for at in places if record.cells[at]] or [""]


def _is_summary(layout: Layout, record: Record) -> bool:
    return any(_TOTAL.fullmatch(name) or _SUMMARY.fullmatch(name) for name in _names(layout, record))


def _values(record: Record, data: list[int], point: str) -> Array:
    return np.array([number(record.cells[at], point) for at in data], complex).real


def _sums_up(values: Array, sums: Array, count: int) -> bool:
    """Whether most of the values are the sums or the means of the other rows, as far as rounding shows."""
    close = np.isclose(values, sums, rtol=_ROUNDING) | np.isclose(values, sums / count, rtol=_ROUNDING)
    return bool(np.mean(close) > 0.5)
