"""Finds a table's delimiter and decimal mark."""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass

from gerk_cli.errors import InputError
from gerk_cli.formats.lines.blocks import TextFile, quoted
from gerk_cli.formats.text.cells import is_number, number
from gerk_cli.formats.text.records import BLANKS, Record, is_comment, without_comment

Lines = Sequence[tuple[int, str]]

_SAMPLE_BYTES, _LARGEST_SAMPLE, _SAMPLE_LINES = 1 << 16, 1 << 20, 8
_DECLARED = re.compile(r'"?sep=([\t -/:-@|])"?[,;\t]*', re.IGNORECASE)
_QUOTED = re.compile(r'"[^"]*"')
_FREE_TAB = re.compile(r"[^,;|\s] *\t\s*[^,;|\s]")
_SPACED_COMPLEX = re.compile(r" [+-] ")
_TELLING_COMMA = re.compile(r",0\d|^-0,")
_EITHER_MARK = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    doubt: InputError | None = None
    """Set if its two columns could as well be one with decimal commas."""
    first_line: int = 1
    """The line after the `sep=` with which a file may name its delimiter."""


def sample(file: TextFile) -> Lines:
    """The first lines that are not blank, with only the last of each run of comments."""
    lines: list[tuple[int, str]] = []
    seen = kept = 0
    with contextlib.closing(file.blocks(_SAMPLE_BYTES)) as blocks:
        for block in blocks:
            for place, line in block.lines() if block.data.strip() else ():
                if is_comment(line) and lines and is_comment(lines[-1][1]):
                    lines[-1] = place, line
                elif line.strip():
                    lines.append((place, line))
                    kept += len(line) + 1
            enough = _SAMPLE_BYTES // 2 if len(lines) >= _SAMPLE_LINES else _LARGEST_SAMPLE
            if kept >= enough and len(lines) > 2:
                break
            seen += len(block.data)
            file.check_filler(seen - kept, 0, block.first)
    return lines


def find_dialect(file: TextFile, lines: Lines) -> Dialect:
    if lines and (declared := _DECLARED.fullmatch(lines[0][1].strip(" "))) and declared[1] not in '".':
        return Dialect(declared[1], first_line=lines[0][0] + 1)
    content = [(place, without_comment(line)) for place, line in lines if not is_comment(line)]
    body = [(place, line) for place, line in content if _has_number(line)] or content
    # Titles come first, so the later lines say more.
    texts = [_QUOTED.sub("0", line) for _, line in body[len(body) // 2 :]]
    if _mostly([_FREE_TAB.search(text) or (text.endswith("\t") and "," not in text) for text in texts]):
        return Dialect(BLANKS if any(_aligned(line) for _, line in body) else "\t")
    for delimiter in ";|":
        if _mostly([delimiter in text for text in texts]):
            return Dialect(delimiter)
    if _mostly([_SPACED_COMPLEX.search(text) and is_number(text.strip()) for text in texts]):
        return Dialect("\t")
    if not any("," in _QUOTED.sub("0", line) for _, line in body):
        return Dialect(BLANKS)
    return _with_commas(file, lines, body, texts)


def _has_number(line: str) -> bool:
    return any(map(is_number, re.split(r'[\s,;|"]+', line[:1000])))


def _mostly(votes: Sequence[object]) -> bool:
    return 2 * sum(map(bool, votes)) >= max(1, len(votes))


def _aligned(text: str) -> bool:
    """Whether spaces part numbers as well, so that its tabs are only blank space."""
    cells = [cell for cell in map(str.strip, text.split("\t")) if " " in cell]
    return any(all(map(is_number, cell.split())) and not is_number(cell) for cell in cells)


def _with_commas(file: TextFile, lines: Lines, body: Lines, texts: list[str]) -> Dialect:
    """Tells commas between cells from commas inside numbers."""
    rows = [text.split() for text in texts]
    if all(len(row) > 1 and all(is_number(cell) and cell.strip(",") == cell for cell in row) for row in rows):
        return Dialect(BLANKS)
    start = next((at for at, (_, line) in enumerate(body) if is_number(line.strip())), len(body))
    column = [(place, line.strip()) for place, line in body[start:]]
    if not _mostly([is_number(text.strip()) for text in texts]) or not column:
        return Dialect("," if _mostly(["," in text for text in texts]) else BLANKS)
    above = [line for place, line in lines if place < column[0][0]][-1:]
    if any("," in _QUOTED.sub("", line) for line in above) or all(text.endswith(",") for _, text in column):
        return Dialect("," if any("," in text for _, text in column) else BLANKS)
    if any("," in text and not is_number(text) for _, text in column) and _mostly(["," in t for t in texts]):
        return Dialect(",")
    has_header = any(not is_comment(line) for line in above)
    if has_header or any(_TELLING_COMMA.search(text) for _, text in column):
        return Dialect(BLANKS)
    if any("," not in text for _, text in column[:-1]) or "," not in column[0][1]:
        return Dialect(BLANKS)
    doubt = file.fault(
        column[0][0],
        f"{quoted(column[0][1])} could be one number with a comma in it, or two numbers",
        "Put a first line above it: `sep=;` for one column, or `sep=,` for two.",
    )
    return Dialect(",", doubt)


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
