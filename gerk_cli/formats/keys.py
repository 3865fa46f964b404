"""Columns of numbers that tell a table's rows apart, such as ids or wavelengths, and so are not data."""

import itertools
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.formats.headings import is_identifier, is_index
from gerk_cli.formats.selection import Selection
from gerk_cli.storage.lazy_names import LazyNames
from gerk_cli.storage.reading import read_dense
from gerk_cli.storage.source import Source
from gerk_cli.storage.subsets import columns_of
from gerk_cli.system.workspace import Workspace
from gerk_cli.wording import printable

_EXACT, _EXACT_DIGITS = 2**53, 16
_MOST_KEYS = 4
"""More columns than these are data, such as the indicators id_1 to id_9."""
_SAMPLE = 1 << 14


def without_ids(table: Source, workspace: Workspace) -> Source:
    """Without its columns of distinct whole numbers that are headed as ids or as an index."""
    headings = [name for name in table.column_names or () if is_identifier(name) or is_index(name)]
    if len(headings) > min(_MOST_KEYS, table.shape[1] - 1) or table.shape[0] < 3:
        return table
    for heading in headings:
        at = _headings(table).index(heading)
        values = _read(table, [at], workspace)
        if not (_are_whole(values) and _differ(values)):
            continue
        counted = is_index(heading) and np.array_equal(values[0] - values[0, 0], np.arange(values.size))
        if _has_names(table) or counted or (is_index(heading) and table.row_heading):
            table = _without(table, [at], "skipped, as ids")
        else:
            table = _named(table, [at], values, workspace)
    return table


def with_shared_keys(one: Source, other: Source, workspace: Workspace) -> tuple[Source, Source]:
    """Columns under headings that both have name the rows, if they hold whole numbers or an ordered axis.

    They join names that repeat, as a replicate's number does its site.
    """
    if _has_names(other):
        one = _like(one, other, workspace)
    elif one.row_names is not None:
        other = _like(other, one, workspace)
    our_places, their_places = _places(one), _places(other)
    shared = [heading for heading in our_places if heading in their_places]
    if not shared or len(shared) >= min(one.shape[1], other.shape[1]):
        return one, other
    ours, theirs = ([places[heading] for heading in shared] for places in (our_places, their_places))
    if len(shared) <= _MOST_KEYS and not (_has_distinct_words(one) or _has_distinct_words(other)):
        our_values, their_values = _read(one, ours, workspace), _read(other, theirs, workspace)
        extend = bool(one.row_heading) and one.row_heading.casefold() == other.row_heading.casefold()
        distinct = extend or (_differ(our_values) and _differ(their_values))
        if distinct and all(map(_is_key, our_values, their_values)):
            return _named(one, ours, our_values, workspace, extend), _named(
                other, theirs, their_values, workspace, extend
            )
    heading = printable(_headings(one)[ours[0]])
    note = f'{one.label} and {other.label} both have a column "{heading}", which was read as data in both.'
    one.notes += (note,) * (note not in one.notes)
    return one, other


def _has_names(table: Source) -> bool:
    return table.row_names is not None and not table.names_guessed


def _has_distinct_words(table: Source) -> bool:
    """A frame's index of numbers says less than a key that both tables have."""
    first = list(itertools.islice(table.row_names or (), _SAMPLE))
    numbered = not table.row_heading and all(map(str.isdecimal, first))
    return _has_names(table) and not numbered and len(set(first)) == len(first)


def _is_key(ours: Array, theirs: Array) -> bool:
    return _are_whole(ours) or _is_ordered(ours) or _is_ordered(theirs)


def _like(table: Source, other: Source, workspace: Workspace) -> Source:
    """Named by its column that has the heading of the other's names or, without headings, those very names."""
    if _has_names(table) or table.shape[1] < 2:
        return table
    if (at := _places(table).get(other.row_heading.casefold())) is not None:
        return _named(table, [at], _read(table, [at], workspace), workspace)
    names = other.row_names or ()
    if (
        table.column_names is not None
        or not isinstance(table, Selection)
        or table.shape[0] != len(names)
        or len(names) < 3
    ):
        return table
    if not all(name.isdecimal() and len(name) < _EXACT_DIGITS for name in names):
        return table
    values, ids = _read(table, [0], workspace), np.fromiter(map(int, names), np.int64)
    same = np.array_equal(np.sort(values[0]), np.sort(ids))
    return _named(table, [0], values, workspace) if same else table


def _places(table: Source) -> dict[str, int]:
    """Headings that only count the columns say nothing."""
    headings = enumerate(table.column_names or ())
    return {heading.casefold(): at for at, heading in headings if heading and not heading.isdecimal()}


def _read(table: Source, columns: Sequence[int], workspace: Workspace) -> Array:
    """A row for each column."""
    source = columns_of(table, columns)
    source.allow_missing = source.allow_infinite = True
    return read_dense(source, workspace).T


def _are_whole(values: Array) -> bool:
    return bool(np.all((abs(values) < _EXACT) & (values == np.round(values.real))))


def _is_ordered(column: Array) -> bool:
    rising, falling = column[1:] > column[:-1], column[1:] < column[:-1]
    return column.dtype.kind != "c" and len(column) > 2 and bool(rising.all() or falling.all())


def _differ(values: Array) -> bool:
    ordered = values[:, np.lexsort(values.real)]
    return bool((ordered[:, 1:] != ordered[:, :-1]).any(axis=0).all())


def _headings(table: Source) -> list[str]:
    return list(table.column_names or map(str, range(1, table.shape[1] + 1)))


def _without(table: Source, columns: Sequence[int], fate: str) -> Source:
    source = columns_of(table, [at for at in range(table.shape[1]) if at not in columns])
    headings = _headings(table)
    source.notes += tuple(
        f'Column "{printable(headings[at])}" of {table.label} was {fate}.' for at in columns
    )
    return source


def _named(
    table: Source, columns: Sequence[int], values: Array, workspace: Workspace, extend: bool = False
) -> Source:
    workspace.claim(f"the ids of {table.label}", values.nbytes)
    source, headings = (
        _without(table, columns, "taken as the names of the rows"),
        _headings(table),
    )
    levels = [table.row_names or (), *values.real] if extend else list(values.real)
    source.row_names, source.names_guessed = LazyNames(table.shape[0], partial(_spelt, levels)), False
    source.row_heading = "/".join([table.row_heading] * extend + [headings[at] for at in columns])
    return source


def _spelt(levels: Sequence[Sequence[str] | Array]) -> Iterator[str]:
    texts = [map(_text, level) if isinstance(level, np.ndarray) else level for level in levels]
    return map("/".join, zip(*texts, strict=True))


def _text(number: np.generic) -> str:
    return str(number).removesuffix(".0")
