"""Reads the value of one option, from text or from Python. Each reader raises ValueError with what it expects."""

import math
import operator
import os
import re
from collections.abc import Callable
from typing import Any

Reader = Callable[[Any], Any]

_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_AMOUNT = r"(\d+\.?\d*|\.\d+)(e[-+]?\d+)?"


def _number(value: Any) -> float:
    """NaN, which fails every comparison, for what is no number."""
    try:
        return math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _expect(value: Any, holds: bool, expected: str) -> Any:
    if not holds:
        raise ValueError(expected)
    return value


def finite(value: Any) -> float:
    return _expect(_number(value), math.isfinite(_number(value)), "a finite number")


def number_or_nan(value: Any) -> float:
    spelt_out = str(value).strip().lower() == "nan"
    return _expect(_number(value), spelt_out or not math.isnan(_number(value)), "a number, or nan")


def positive(value: Any) -> float:
    return _expect(_number(value), 0 < _number(value) < math.inf, "a number above 0")


def non_negative(value: Any) -> float:
    return _expect(_number(value), 0 <= _number(value) < math.inf, "a number from 0 up")


def fraction(value: Any) -> float:
    return _expect(_number(value), 0 < _number(value) < 1, "a number between 0 and 1, such as 1e-6")


def _whole(value: Any, least: int) -> int:
    try:
        number = int(value) if isinstance(value, str) else operator.index(value)
    except (TypeError, ValueError):
        number = int(_number(value)) if _number(value).is_integer() else -1
    fits = least <= number < 2**63 and not isinstance(value, bool)
    return _expect(number, fits, f"a whole number from {least} up")


def natural(value: Any) -> int:
    return _whole(value, 0)


def counting(value: Any) -> int:
    return _whole(value, 1)


def or_auto(read: Reader) -> Reader:
    def read_or_auto(value: Any) -> Any:
        try:
            return "auto" if isinstance(value, str) and value.lower() == "auto" else read(value)
        except ValueError as expected:
            raise ValueError(f"{expected}, or auto") from None

    return read_or_auto


def size(value: Any) -> int:
    """Bytes, from a number or from text such as 512M or 1.5GiB. The units are binary."""
    match = re.fullmatch(rf"({_AMOUNT}) ?(?P<unit>[kmgt]?)(i?b)?", str(value).strip().lower())
    nbytes = float(match[1]) * 1024 ** " kmgt".index(match["unit"] or " ") if match else 0
    return int(_expect(nbytes, 1 <= nbytes < 2**63, "a size such as 512M or 8G"))


def duration(value: Any) -> float:
    """Seconds, from a number or from text such as 90s, 10m or 1h30m."""
    text, part = str(value).strip().lower(), rf"({_AMOUNT})(ms|min|s|m|h|d)"
    seconds = _number(value)
    if re.fullmatch(f"({part})+", text):
        seconds = sum(float(found[0]) * _SECONDS[found[-1]] for found in re.findall(part, text))
    return _expect(seconds, 0 < seconds < math.inf, "a time such as 90s, 10m or 2h")


def shape(value: Any) -> tuple[int, ...]:
    try:
        first, *others = re.split("[xX×,]", value) if isinstance(value, str) else value
        return tuple(map(counting, (first, *others)))
    except (TypeError, ValueError):
        raise ValueError("the lengths of the axes, such as 64x48 or 32x32x16") from None


def name(value: Any) -> str:
    return _expect(str(value), str(value) != "", "the name of a column")


def switch(value: Any) -> bool:
    return bool(_expect(value, isinstance(value, int) or type(value).__name__ == "bool", "True or False"))


def path(value: Any) -> str:
    text = os.fspath(value) if isinstance(value, os.PathLike) else value
    return _expect(text, isinstance(text, str) and text != "" and "\0" not in text, "a path")


def data(value: Any) -> Any:
    """A file or an array, which is checked when it is opened."""
    return path(value) if isinstance(value, str | os.PathLike) else value


def number_or_data(value: Any) -> Any:
    if isinstance(value, os.PathLike | list | tuple) or getattr(value, "ndim", 0) > 0:
        return data(value)
    if isinstance(value, str) and math.isnan(_number(value)) and value.strip().lower() != "nan":
        return path(value)
    return _expect(_number(value), not math.isnan(_number(value)), "a number or a file")


def size_or_data(value: Any) -> Any:
    is_size = not math.isnan(_number(value)) if isinstance(value, str) else not getattr(value, "shape", ())
    return counting(value) if is_size and not isinstance(value, os.PathLike | list | tuple) else data(value)


def switch_or_path(value: Any) -> bool | str:
    return value if isinstance(value, bool) else path(value)
