"""The spellings of a real number that every text format accepts."""

import math
import re

# Fortran writes D or Q for E, and drops the letter before an exponent of three digits.
_REAL = re.compile(
    r"([+-]?(?:\d++\.?\d*+|\.\d++))(?:[edq]([+-]?\d++))?|([+-]?\d*+\.\d{3,}+)([+-][1-3]\d\d)",
    re.ASCII | re.IGNORECASE,
)
_NOT_FINITE = re.compile(r"[+-]?(?:nan(?:\(\w*\))?|inf(?:inity)?|∞|1\.#(?:inf|ind|qnan)\d*)", re.IGNORECASE)

TO_ASCII = str.maketrans("−－＋．，０１２３４５６７８９", "--+.,0123456789")
"""The typographic minus, and what East Asian keyboards type."""


def real(text: str) -> float | None:
    """The nearest double, which may be NaN or infinite; None if the text is not a number."""
    if text.isascii() and "_" not in text:
        try:
            return float(text)
        except ValueError:
            pass
    if parts := _REAL.fullmatch(text.translate(TO_ASCII)):
        return float(f"{parts[1] or parts[3]}e{parts[2] or parts[4] or 0}")
    return math.nan if _NOT_FINITE.fullmatch(text) else None
