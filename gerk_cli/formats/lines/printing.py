"""Numbers as text with 17 significant digits, which read back as the same doubles."""

from collections.abc import Iterator

import numpy as np

from gerk_cli.arrays import Array

REAL = "%.16e"

_NUMBERS_AT_ONCE = 1 << 15


def as_reals(values: Array) -> Array:
    """A table of doubles, in which a complex entry takes two columns."""
    table = np.ascontiguousarray(values, complex if values.dtype.kind == "c" else float)
    return table.reshape(len(table), -1).view(float)


def formatted(table: Array, cells: list[str], delimiter: str) -> Iterator[str]:
    """The lines of a table, in pieces of bounded size. `cells` are formats that take one row between them."""
    if table.shape[1] <= _NUMBERS_AT_ONCE:
        line, step = delimiter.join(cells) + "\n", _NUMBERS_AT_ONCE // table.shape[1]
        for start in range(0, len(table), step):
            part = table[start : start + step]
            yield line * len(part) % tuple(part.ravel().tolist())
        return
    step = _NUMBERS_AT_ONCE // 2
    for row in table.reshape(len(table), len(cells), -1):
        for start in range(0, len(cells), step):
            text = delimiter.join(cells[start : start + step]) % tuple(
                row[start : start + step].ravel().tolist()
            )
            yield text + (delimiter if start + step < len(cells) else "\n")
