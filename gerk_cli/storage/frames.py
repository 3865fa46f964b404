"""The numbers and names of a pandas frame or series, without importing pandas."""

from typing import Any, NamedTuple

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.storage.lazy_names import LazyNames
from gerk_cli.storage.source import Source
from gerk_cli.wording import count, printable


class Frame(NamedTuple):
    values: Array
    headings: list[str] | None
    keys: Any
    """The index, or the column of text that names the rows."""
    key_heading: str
    guessed: bool
    skipped: list[str]

    def name(self, source: Source) -> Source:
        source.column_names, source.row_heading, source.names_guessed = (
            self.headings,
            self.key_heading,
            self.guessed,
        )
        source.row_names = LazyNames(len(self.keys), lambda: map(_name, self.keys))
        if self.skipped:
            listed = printable(", ".join(self.skipped))
            source.notes += (
                f"Skipped {count(len(self.skipped), 'column')} of text in {source.label}: {listed}.",
            )
        return source


def is_frame(values: Any) -> bool:
    return any(kind.__module__.startswith("pandas") for kind in type(values).__mro__) and hasattr(
        values, "iloc"
    )


def take_apart(data: Any, label: str) -> Frame:
    frame = data.to_frame() if data.ndim == 1 else data
    frame = frame.infer_objects() if any(dtype.kind == "O" for dtype in frame.dtypes) else frame
    headings = [_name(heading) for heading in frame.columns]
    text = [at for at, dtype in enumerate(frame.dtypes) if _is_text(frame, at, dtype)]
    numbers = sorted(set(range(len(headings))).difference(text))
    if not numbers and text:
        raise InputError(f"{label} has no column of numbers.\nConvert its columns, as with astype(float).")
    values = _values(frame.iloc[:, numbers] if text else frame, label)
    index = frame.index
    counted = index.name is None and index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index)))
    keys, heading, guessed = index, "" if index.name is None else str(index.name), counted
    if counted and (key := next((at for at in text if frame.iloc[:, at].is_unique), None)) is not None:
        keys, heading, guessed = frame.iloc[:, key], headings[key], key > numbers[0]
    nameless = data.ndim == 1 and data.name is None
    return Frame(
        values.reshape(-1) if data.ndim == 1 else values,
        None if nameless else [headings[at] for at in numbers],
        keys,
        heading,
        guessed,
        [headings[at] for at in text],
    )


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
