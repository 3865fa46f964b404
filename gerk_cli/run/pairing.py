"""Finds the way of reading A and b in which they fit each other."""

import itertools
from collections.abc import Iterator, Sequence

from gerk_cli.errors import InputError
from gerk_cli.formats.selection import Selection
from gerk_cli.run.names import Match
from gerk_cli.storage.source import Source
from gerk_cli.storage.subsets import columns_of
from gerk_cli.storage.views import Flipped
from gerk_cli.system.workspace import Workspace
from gerk_cli.wording import printable

_MOST_LISTED = 20
_MOST_READINGS = 6
"""Of one file. More than these come only from further columns of text that might name the rows."""


def settle(matrix: Source, b: Source, transpose: bool, workspace: Workspace) -> tuple[Source, Source, Match]:
    """The first readings of A and b whose names or lengths agree, and else the usual ones."""
    matches: dict[tuple[object, ...], Match] = {}
    for one, other in _pairs(matrix, b, transpose):
        one, other = _with_shared_key(one, other, workspace) if not transpose else (one, other)
        match = Match(Flipped(one) if transpose else one, other, workspace)
        # Names that disagree are not overruled by a count of the rows beside them.
        if match.exact and not (any(earlier.disagrees for earlier in matches.values()) and match.only_counts):
            return one, other, match
        matches.setdefault((one.facts, other.facts), match)
    if matrix.doubt:
        raise matrix.doubt
    matrix, b = _with_shared_key(matrix, b, workspace) if not transpose else (matrix, b)
    return (
        matrix,
        b,
        matches.get((matrix.facts, b.facts)) or Match(Flipped(matrix) if transpose else matrix, b, workspace),
    )


def _pairs(matrix: Source, b: Source, transpose: bool) -> Iterator[tuple[Source, Source]]:
    # The length of b says nothing about a line of the transpose, so its reading stays.
    if transpose and matrix.doubt:
        raise matrix.doubt
    for one in [matrix] if transpose else _readings(matrix, b.shape[0]):
        for other in _readings(b, one.shape[transpose]):
            yield one, other


def _readings(source: Source, rows: int) -> Iterator[Source]:
    return itertools.islice(source.readings(rows), _MOST_READINGS) if source.readings else iter([source])


def _with_shared_key(matrix: Source, b: Source, workspace: Workspace) -> tuple[Source, Source]:
    if matrix.column_names is None and b.column_names is None:
        return matrix, b
    from gerk_cli.formats.keys import with_shared_keys

    return with_shared_keys(matrix, b, workspace)


def find_target(table: Source, target: str) -> tuple[Source, int]:
    """The reading of the table that has this column, and its place."""
    for reading in itertools.chain([table], _readings(table, table.shape[0])):
        headings = _headings(reading)
        alike = [at for at, heading in enumerate(headings) if heading.casefold() == target.casefold()]
        if target in headings or len(alike) == 1:
            return reading, headings.index(target) if target in headings else alike[0]
    headings = _headings(table)
    listed = ", ".join(map(printable, headings[:_MOST_LISTED])) + ", …" * (len(headings) > _MOST_LISTED)
    raise InputError(
        f"{table.label} has no column of numbers named {printable(target)}.\nGive --target one of: {listed}"
    )


def _headings(table: Source) -> list[str]:
    """Columns without names count from 1."""
    if table.column_names is not None:
        return list(table.column_names)
    if isinstance(table, Selection) and all(table.headings.values()):
        return list(table.headings.values())
    return [str(at + 1) for at in range(table.shape[1])]


def without_columns(table: Source, target: int, others: Sequence[str]) -> Source:
    """All but the target, and but the columns that other inputs name, perhaps after a sheet or a group."""
    names = {end.casefold() for name in others for end in (name, name.rpartition("/")[2])}
    kept = [at for at, name in enumerate(_headings(table)) if at != target and name.casefold() not in names]
    if not kept:
        raise InputError(f"{table.label} has no column of numbers left for A.\nGive A and b as two files.")
    return columns_of(table, kept)
