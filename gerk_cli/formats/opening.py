"""From what the user typed to a source: the file, its format, and the array in it."""

import os
from collections.abc import Iterator
from typing import Any

from gerk_cli.formats import detection, spool
from gerk_cli.formats.choice import called, choose, choose_companion
from gerk_cli.formats.contract import Candidate
from gerk_cli.formats.recognition import recognise
from gerk_cli.storage.source import Source
from gerk_cli.storage.views import Flipped
from gerk_cli.system.workspace import Workspace
from gerk_cli.wording import file_label


def split_spec(spec: str) -> tuple[str, str | None]:
    """The path and the name in `PATH:NAME`. Either may hold colons: the longest path that exists is taken."""
    if ":" not in spec or os.path.lexists(spec):
        return spec, None
    for at in reversed([at for at, letter in enumerate(spec) if letter == ":"]):
        is_file = os.path.lexists(spec[:at]) and not os.path.isdir(spec[:at])
        if spec[:at] == "-" or is_file or detection.is_zarr(spec[:at]):
            return spec[:at], spec[at + 1 :] or None
    return spec, None


def open_source(
    spec: str, role: str, workspace: Workspace, rows: int | None = None, doubtful: bool = False
) -> Source:
    """Opens `PATH`, `PATH:NAME` or `-` as "A", "b" or in another role. A vector needs `rows` values.

    With `doubtful`, a reading that only another input can bear out is not refused yet.
    """
    path, name = split_spec(spec)
    _, found = _candidates(path, workspace, name or role, exact=name is None)
    source = _open(choose(found, name, role, rows, file_label(path)), path, role, rows, workspace)
    if source.doubt and not doubtful:
        raise source.doubt
    return source


def open_companion(matrix_spec: str, workspace: Workspace, rows: int) -> Source:
    """Opens the b that A's own file holds."""
    path, name = split_spec(matrix_spec)
    _, found = describe(path, workspace)
    matrix = choose(found, name, "A", None, file_label(path))
    companion = choose_companion(found, matrix, rows, file_label(path))
    source = _open(companion, path, "b", rows, workspace)
    if (companion.name or "").rpartition("/")[2] != "b":
        source.notes += (f"b is {source.label}, the only array there that fits.",)
    return source


def dataset_source(node: Any, workspace: Workspace) -> Source:
    """The source for an open h5py data set or sparse group. The caller keeps its file open."""
    source: Source = detection.HDF5.module.node_source(node, workspace)
    return source


def understood(source: Source, role: str, rows: int | None, workspace: Workspace) -> Source:
    """What a table's headings make of it, in the reading that has `rows` if one does. A vector stands upright."""
    if source.readings is None and source.column_names is None:
        return _upright(source, role, rows)
    from gerk_cli.formats.meaning import meanings

    first, offered = _upright(next(meanings(source, None, workspace)), role, rows), source.readings

    def readings(wanted: int) -> Iterator[Source]:
        for reading in offered(wanted) if offered else [source]:
            reading.files = source.files
            if reading.facts == source.facts and first.shape[0] == wanted:
                yield first
            else:
                yield from (_upright(table, role, wanted) for table in meanings(reading, wanted, workspace))

    chosen, doubt = first, source.doubt
    if rows is not None and (first.shape[0] != rows or doubt):
        fitting = next((reading for reading in readings(rows) if reading.shape[0] == rows), None)
        chosen, doubt = (first, doubt) if fitting is None else (fitting, None)
    chosen.readings, chosen.doubt = readings, doubt
    return chosen


def _upright(source: Source, role: str, rows: int | None) -> Source:
    """A vector that was stored as a row, as a column."""
    return Flipped(source) if role != "A" and source.shape[0] == 1 < source.shape[1] and rows != 1 else source


def describe(path: str, workspace: Workspace, name: str | None = None) -> tuple[str, list[Candidate]]:
    """The name of a file's format, and the arrays that it holds: all, or those at or under `name`."""
    title, found = _candidates(path, workspace, name)
    return title, found if name is None else called(found, name, file_label(path))


def _candidates(
    path: str, workspace: Workspace, name: str | None, exact: bool = False
) -> tuple[str, list[Candidate]]:
    """Enough to choose from. An HDF5 file may hold too much to list, so `name` is tried first."""
    kind, title, readable = recognise(path, file_label(path), workspace)
    arguments = readable, file_label(path), workspace
    if name and kind is detection.HDF5:
        found = kind.module.candidates(*arguments, name.strip("/"))
        if found and (not exact or (found[0].name == name and not found[0].part)):
            return title, found
    return title, kind.module.candidates(*arguments)


def _open(candidate: Candidate, path: str, role: str, rows: int | None, workspace: Workspace) -> Source:
    source = candidate.open_as(role, rows) if candidate.open_as else candidate.open()
    # Copies in scratch are not inputs: they say nothing that lasts about the problem.
    others = [file for file in source.files if not spool.is_copy(file)]
    source.files = tuple(dict.fromkeys([path, *others] if path != "-" and os.path.isfile(path) else others))
    return _upright(source, role, rows) if candidate.part else understood(source, role, rows, workspace)
