"""Finds a table's decimal mark."""

import re
from collections.abc import Sequence

from gerk_cli.formats.lines.blocks import TextFile, quoted
from gerk_cli.formats.text.cells import number
from gerk_cli.formats.text.records import Record

_EITHER_MARK = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")


def find_point(file: TextFile, rows: Sequence[Record], delimiter: str) -> str | None:
    """The decimal mark of these rows; None if they show none. In 1,234 the mark could as well group digits."""
    unclear: tuple[int, str] | None = None
    unmarked = False
    for row in rows:
        for cell in row.cells:
            if "." not in cell and "," not in cell:
                unmarked = unmarked or cell.lstrip("+-").isdecimal()
            elif _EITHER_MARK.fullmatch(cell):
                unclear = unclear or (row.line, cell)
            elif marks := [point for point in ".," if number(cell, point) is not None]:
                return marks[0]
    if unclear is None:
        return None
    line, cell = unclear
    mark = "," if "," in cell else "."
    if (mark == "," and delimiter != ";") or (unmarked and delimiter == ";"):
        raise file.fault(
            line,
            f"{quoted(cell)} could be {cell.replace(mark, '')} or {cell.replace(mark, '.')}, "
            "and no other value shows which",
            "Save the numbers without thousands separators, and with more or fewer than three decimals.",
        )
    return mark
