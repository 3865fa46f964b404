"""What one cell of a table holds."""

import re

from gerk_cli.formats.lines.numbers import TO_ASCII, real

_TRUTHS = {"true": 1.0, "false": 0.0}
_MISSING = re.compile(r"|n/?a|<na>|null|none|missing|[-–—?.]|--|#[a-z/0]+[!?]|#n/?[av]|#{3,}", re.IGNORECASE)
_NUMBER_START = re.compile(r"[-+−($€£<>]*\s*[.,]?\d")
_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}\b|\d\d?:\d\d|\d{4}(-\d\d|-?Q\d)$")
_LETTER = re.compile(r"[^\W\d_deDE]")
_QUANTITY = re.compile(r"[-+−($€£<>]*\s*[.,]?\d[\d.,]*+(?:[eE][-+]?\d+)?\s*[^\d\s_]{0,5}")
_UNIT = re.compile(r"1\s*/\s*\(?[^\W\d]|(?:10+|10\^?[-−]?\d+|10[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+|1e[-+]?\d+)[ *·×/]+[^\W\d]")
_SPACES = " '’\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}"
_GROUPED = {
    point: re.compile(
        rf"[-+]?[1-9]\d{{0,2}}([{other}{_SPACES}])\d{{3}}(?:\1\d{{3}})*(?:[{point}]\d*)?", re.ASCII
    )
    for point, other in (".,", ",.")
}
_PART = r"(?:[\d.,]++(?:[ed][+-]?\d++)?|nan|inf)"
# NumPy before 1.14 wrote 1+-2j, and Julia writes 1 + 2im.
_COMPLEX = re.compile(
    rf"(?:([+-]?{_PART}) *(?:\+(?=-)|(?=[+-])))?([+-]?) *({_PART})\*?(?:im|[ij])", re.IGNORECASE
)


def number(cell: str, point: str) -> float | complex | None:
    """The value of a cell whose decimal mark is `point`; None if it is not a number."""
    cell = cell if cell.isascii() else cell.translate(TO_ASCII)
    if (value := _plain(cell, point)) is not None:
        return value
    if grouped := _GROUPED[point].fullmatch(cell):
        return _plain(cell.replace(grouped[1], ""), point)
    bare = cell[1:-1].strip() if cell.startswith("(") and cell.endswith(")") else cell
    if parts := _COMPLEX.fullmatch(bare):
        x, y = _plain(parts[1] or "0", point), _plain(parts[2] + parts[3], point)
        return None if x is None or y is None else complex(x, y)
    return _TRUTHS.get(cell.lower())


def _plain(cell: str, point: str) -> float | None:
    if point == ".":
        return real(cell)
    return None if "." in cell else real(cell.replace(",", "."))


def is_number(cell: str) -> bool:
    """Whether it is a number with either decimal mark."""
    return number(cell, ".") is not None or number(cell, ",") is not None


def is_missing(cell: str) -> bool:
    """Whether it is empty, or how some program writes that there is no value."""
    return _MISSING.fullmatch(cell) is not None


def is_word(cell: str) -> bool:
    """Whether it is a name or a date, and not a number that is missing, damaged or has a unit."""
    if _is_value(cell):
        return False
    return _NUMBER_START.match(cell) is None or _DATE.match(cell) is not None


def is_text(cell: str) -> bool:
    """Whether it is a word, or a name such as 5S_rRNA that only starts like a number."""
    return is_word(cell) or bool(
        _LETTER.search(cell) and not _QUANTITY.fullmatch(cell) and not _is_value(cell)
    )


def is_unit(cell: str) -> bool:
    """Whether it is a unit that starts with a digit, such as 1/s or 10^3 kg."""
    return _UNIT.match(cell) is not None and not is_number(cell)


def _is_value(cell: str) -> bool:
    return is_missing(cell) or is_number(cell)
