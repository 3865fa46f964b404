"""Cuts lines into cells."""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from gerk_cli.formats.lines.blocks import TextFile

BLANKS = " "
"""The delimiter that stands for any run of spaces and tabs."""

_USUAL_BYTES = 2 << 20
_BYTES_A_CELL = 200

# A spreadsheet's errors, such as #N/A and #DIV/0!, are cells and not comments.
_NO_ERROR = r"(?!N/?[AV]\b|[A-Z/0]+[!?])"
_COMMENT = re.compile(rf"\s*(?:%|#{_NO_ERROR})")
_LATE_COMMENT = re.compile(rf"(?<=[\d.)])\s++[#%]{_NO_ERROR}\s*+[^\W\d].*")
_TOKEN = re.compile(r'"((?:[^"]|"")*+)"(?![^ \t])|([^ \t]+)')
_INVISIBLE = str.maketrans("", "", "\N{ZERO WIDTH NO-BREAK SPACE}\N{ZERO WIDTH SPACE}")


class Record(NamedTuple):
    line: int
    cells: list[str]
    text: str

    @property
    def filled(self) -> int:
        """How many cells there are up to the last that is not empty."""
        return next((at + 1 for at in reversed(range(len(self.cells))) if self.cells[at]), 0)


def python_bytes(text: str | bytes) -> int:
    """The memory that it takes to cut text with very long lines into cells; 0 for the usual sizes."""
    if len(text) < _USUAL_BYTES:
        return 0
    data = text.encode() if isinstance(text, str) else text
    return 5 * len(data) + _BYTES_A_CELL * sum(map(data.count, b",;|\t "))


def is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None


def without_comment(line: str) -> str:
    """Without a remark that follows the numbers."""
    if ("#" in line or "%" in line) and '"' not in line and not line.lstrip()[:1].isalpha():
        return _LATE_COMMENT.sub("", line)
    return line


def records(file: TextFile, lines: Iterable[tuple[int, str]], delimiter: str) -> Iterator[Record]:
    """The lines that are neither comments nor empty. Quotes may hold delimiters and line ends."""
    rest = iter(lines)
    for number, line in rest:
        if not line or is_comment(line):
            continue
        line = without_comment(line if line.isascii() else line.translate(_INVISIBLE))
        if delimiter == BLANKS:
            cells = [inside.replace('""', '"') or bare for inside, bare in _TOKEN.findall(line.strip())]
        elif '"' in line:
            cells = _quoted_cells(
                file, number, itertools.chain([line], (text for _, text in rest)), delimiter
            )
        else:
            cells = line.split(delimiter)
        cells = [cell.strip() for cell in cells]
        # A lone "" is how pandas writes a missing value in a table of one column.
        if any(cells) or line.strip() == '""':
            yield Record(number, cells, line)


def _quoted_cells(file: TextFile, number: int, lines: Iterator[str], delimiter: str) -> list[str]:
    tight = (re.sub(rf'" ++(?={re.escape(delimiter)}|$)', '"', line) + "\n" for line in lines)
    try:
        return next(csv.reader(tight, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        problem = "a quoted cell does not end at a closing quote"
        raise file.fault(number, problem, "Correct its quotes, or remove its line breaks.") from None
