"""A pandas frame or series as a source with names, without importing pandas."""

import copy
from typing import Any, NamedTuple

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.storage.blocks import HeldArray
from gerk_cli.storage.lazy_names import LazyNames
from gerk_cli.storage.source import Source
from gerk_cli.wording import count, printable


class _Key(NamedTuple):
    """The index, or a column of text, as the names of the rows."""

    cells: Any
    heading: str
    guessed: bool


def is_frame(values: Any) -> bool:
    return hasattr(values, "iloc") and any(
        kind.__module__.startswith("pandas") for kind in type(values).__mro__
    )


def frame_source(data: Any, label: str) -> Source:
    frame = data.to_frame() if data.ndim == 1 else data
    frame = frame.infer_objects() if any(dtype.kind == "O" for dtype in frame.dtypes) else frame
    headings = [_name(heading) for heading in frame.columns]
    text = [at for at, dtype in enumerate(frame.dtypes) if _is_text(frame, at, dtype)]
    numbers = sorted(set(range(len(headings))).difference(text))
    if not numbers and text:
        raise InputError(f"{label} has no column of numbers.\nConvert its columns, as with astype(float).")
    values = _values(frame.iloc[:, numbers] if text else frame, label)
    source = HeldArray(values.reshape(-1) if data.ndim == 1 else values, label)
    if data.ndim > 1 or data.name is not None:
        source.column_names = [headings[at] for at in numbers]
    if text:
        listed = printable(", ".join(headings[at] for at in text))
        source.notes = (f"Skipped {count(len(text), 'column')} of text in {label}: {listed}.",)
    keys = [
        _Key(frame.iloc[:, at], headings[at], at > numbers[0]) for at in text if frame.iloc[:, at].is_unique
    ]
    if numbers and numbers[0] and not keys:
        leading = frame.iloc[:, : numbers[0]]
        keys = [_Key(list(leading.itertuples(index=False)), "/".join(headings[: numbers[0]]), True)]
    index = _index(frame.index)
    keys.insert(len(keys) if index.guessed else 0, index)
    named = _named(source, keys[0])
    named.readings = lambda rows: (_named(source, key) for key in keys)
    return named


def _index(index: Any) -> _Key:
    counted = index.name is None and index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index)))
    return _Key(index, "" if index.name is None else str(index.name), counted)


def _named(source: Source, key: _Key) -> Source:
    named = copy.copy(source)
    named.row_names = LazyNames(len(key.cells), lambda: map(_name, key.cells))
    named.row_heading, named.names_guessed = key.heading, key.guessed
    return named


def _name(key: Any) -> str:
    """As the same key reads from a CSV file."""
    if isinstance(key, tuple):
        return "/".join(map(_name, key))
    return str(key).removesuffix(" 00:00:00") if hasattr(key, "year") else str(key)


def _is_text(frame: Any, column: int, dtype: Any) -> bool:
    """Among names that all differ, a few may look like numbers. Elsewhere a word among numbers is a fault."""
    if dtype.kind != "O":
        return bool(dtype.kind not in "biufc")
    cells = frame.iloc[:, column].dropna()
    numbers = sum(map(_is_number, cells))
    return not numbers or (2 * numbers < len(cells) and bool(cells.is_unique))


def _is_number(cell: Any) -> bool:
    try:
        complex(cell)
    except (TypeError, ValueError):
        return False
    return True


def _values(frame: Any, label: str) -> Array:
    kinds = {dtype.kind for dtype in frame.dtypes}
    if len(set(frame.dtypes)) == 1 and "O" not in kinds and isinstance(frame.dtypes.iloc[0], np.dtype):
        return np.asarray(frame)
    try:
        return np.asarray(frame.to_numpy(complex if "c" in kinds else float, na_value=np.nan))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{label} has a column that is only partly numbers: {printable(str(error))}"
        ) from None
