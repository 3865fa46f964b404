"""From what the user typed to a source: the file, its format, and the array in it."""

import os
from typing import Any

from gerk_cli.blocks.source import Source
from gerk_cli.blocks.workspace import Workspace
from gerk_cli.formats import compression, detection, spool
from gerk_cli.formats.choice import choose, choose_companion
from gerk_cli.formats.column import RowAsColumn
from gerk_cli.formats.contract import Candidate
from gerk_cli.wording import printable


def split_spec(spec: str) -> tuple[str, str | None]:
    """The path and the name in `PATH:NAME`. Either may hold colons: the longest path that exists is taken."""
    if ":" not in spec or os.path.lexists(spec):
        return spec, None
    for at in reversed([at for at, letter in enumerate(spec) if letter == ":"]):
        if spec[:at] == "-" or (os.path.lexists(spec[:at]) and not os.path.isdir(spec[:at])):
            return spec[:at], spec[at + 1 :] or None
    return spec, None


def open_source(spec: str, role: str, workspace: Workspace, rows: int | None = None) -> Source:
    """Opens `PATH`, `PATH:NAME` or `-` as "A", as "b" or in another role. `rows` is the length a vector needs."""
    path, name = split_spec(spec)
    _, found = describe(path, workspace)
    return _open(choose(found, name, role, rows, _label(path)), path, role, rows)


def open_companion(matrix_spec: str, workspace: Workspace, rows: int) -> Source:
    """Opens the b that A's own file holds."""
    path, name = split_spec(matrix_spec)
    _, found = describe(path, workspace)
    matrix = choose(found, name, "A", None, _label(path))
    return _open(choose_companion(found, matrix, rows, _label(path)), path, "b", rows)


def dataset_source(node: Any, workspace: Workspace) -> Source:
    """The source for an open h5py data set or sparse group. The caller keeps its file open."""
    source: Source = detection.HDF5.module.node_source(node, workspace)
    return source


def describe(path: str, workspace: Workspace) -> tuple[str, list[Candidate]]:
    """The name of a file's format, and the arrays that it holds."""
    label = _label(path)
    readable = spool.regular_file(path, label, workspace)
    with compression.open_bytes(readable, label) as stream:
        head = stream.read(detection.HEAD_BYTES)
    kind = detection.identify(head, label)
    if (kind is None or kind is detection.TEXT) and detection.has_late_hdf5_signature(readable):
        kind = detection.HDF5
    if kind is None:
        raise detection.unknown_format(head, label)
    packing = compression.kind_of(readable)
    if packing and kind.binary:
        readable = spool.unpacked(readable, label, workspace)
    return kind.title + (f", {packing}" if packing else ""), kind.module.candidates(
        readable, label, workspace
    )


def _label(path: str) -> str:
    return "standard input" if path == "-" else printable(path)


def _open(candidate: Candidate, path: str, role: str, rows: int | None) -> Source:
    source = candidate.open()
    # Copies in scratch are not inputs: they say nothing that lasts about the problem.
    others = [file for file in source.files if not file.startswith(("/proc/self/fd/", "/dev/fd/"))]
    source.files = tuple(dict.fromkeys([path, *others] if path != "-" and os.path.isfile(path) else others))
    if role != "A" and source.shape[0] == 1 < source.shape[1] and rows != 1:
        return RowAsColumn(source)
    return source
