"""What the headings of a table's columns say about them, in any format."""

import re
from collections.abc import Sequence

_IDENTIFIER = re.compile(r"(?i:(.*[\W_])?(id|name|key)s?|id[\W_].*|gene)|.*[a-z]I[dD]")
# What pandas, R and readr call an index column that had no name.
NO_NAME = re.compile(r"|row\.?names|Unnamed: ?\d+(?:\.\d+)*|\.\.\.1")
_RESET = re.compile(r"index|level_\d")
_REMARKS = re.compile(r"(description|comment|remark|note)s?", re.IGNORECASE)
_COUNTER = re.compile(r"index|idx|row|no\.?|nr\.?|obs|#", re.IGNORECASE)
_REAL = re.compile(r"(?P<before>|.*[\W_])(?:real|re)(?P<after>|[\W_].*)", re.IGNORECASE)
_IMAGINARY = re.compile(r"(?P<before>|.*[\W_])(?:imaginary|imag|im)(?P<after>|[\W_].*)", re.IGNORECASE)
_ROW = re.compile(r"i|rows?(?:[\W_]?(?:index|idx|ind|id))?", re.IGNORECASE)
_COLUMN = re.compile(r"j|col(?:umn)?s?(?:[\W_]?(?:index|idx|ind|id))?", re.IGNORECASE)
_VALUE = re.compile(r"val(?:ue)?s?|v|x|a|a_?ij|data|entry", re.IGNORECASE)


def is_identifier(heading: str) -> bool:
    """Whether it heads the names of the rows, as `id` and `sample_id` do."""
    return _IDENTIFIER.fullmatch(heading) is not None


def is_index(heading: str) -> bool:
    """Whether it is what a data frame's index is called once it has become a column."""
    return bool(heading) and bool(NO_NAME.fullmatch(heading) or _RESET.fullmatch(heading))


def is_remarks(heading: str) -> bool:
    return _REMARKS.fullmatch(heading) is not None


def is_counter(heading: str) -> bool:
    """Whether it may head the numbers of the rows, although `NO` and `index` may be data too."""
    return _COUNTER.fullmatch(heading) is not None


def complex_name(real: str, imaginary: str) -> str | None:
    """`z` for the headings `z_re` and `z_im`, and empty for `real` and `imag`. None if they are no such pair."""
    one, other = _REAL.fullmatch(real), _IMAGINARY.fullmatch(imaginary)
    if not one or not other or one.groups() != other.groups():
        return None
    return re.sub(r"\A[\W_]+|[\W_]+\Z", "", one["before"] + one["after"])


def triplet_places(headings: Sequence[str]) -> tuple[int, int, int] | None:
    """Where the row, the column and the value are, in a table of three columns that has the first two."""
    if len(headings) != 3:
        return None
    rows, columns = ([at for at in range(3) if kind.fullmatch(headings[at])] for kind in (_ROW, _COLUMN))
    return (rows[0], columns[0], 3 - rows[0] - columns[0]) if len(rows) == len(columns) == 1 else None


def is_value(heading: str) -> bool:
    """Whether it is a usual heading for the entries of a sparse matrix."""
    return not heading or _VALUE.fullmatch(heading) is not None
