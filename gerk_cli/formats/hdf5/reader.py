"""Lists the matrices in an HDF5 file, each in the dialect of the program that wrote it."""

import contextlib
import dataclasses
import itertools
import os
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from typing import Any

import h5py

from gerk_cli.errors import InputError
from gerk_cli.formats.contract import DEEPEST_NAME, MOST_NAMES, Candidate, TooMany, broken
from gerk_cli.formats.hdf5 import (
    anndata,
    coding,
    dense,
    dialects,
    dimensions,
    frame,
    links,
    names,
    netcdf,
    pandas_layout,
    sparse,
)
from gerk_cli.formats.hdf5.heaps import DamagedHeap
from gerk_cli.formats.hdf5.item import Item
from gerk_cli.formats.hdf5.library import (
    Unreadable,
    attribute,
    name_of,
    open_file,
    refuse_if_locked,
    translated,
    whole_number,
)
from gerk_cli.formats.hdf5.types import has_numpy_type
from gerk_cli.formats.hdf5.writer import VERSION, VERSION_KEY
from gerk_cli.formats.names import COLUMNS_KEY, ROWS_KEY
from gerk_cli.storage.source import Source
from gerk_cli.system.workspace import Workspace
from gerk_cli.wording import printable


def candidates(path: str, label: str, workspace: Workspace, only: str | None = None) -> list[Candidate]:
    """With `only`, just what lies at or under that name. The file is closed again on return."""
    try:
        found = _list(path, label, workspace, only, check_heaps=True)
    except (DamagedHeap, TooMany, frame.NoSuchColumn):
        raise
    except InputError:
        found = []
    # Only the library's own driver reaches other files, and a file that this process is writing.
    if found and not any(c.broken for c in found):
        return found
    try:
        found = _list(path, label, workspace, only, check_heaps=False)
    except Unreadable:
        refuse_if_locked(path, label)
        raise
    if not (found or only) or any(c.broken and c.layout == "damaged" for c in found):
        refuse_if_locked(path, label)
    return found


def node_source(node: Any, workspace: Workspace) -> Source:
    """The source for a data set or sparse group of a file that the caller keeps open."""
    if not node.id.valid:
        raise InputError("The HDF5 data set belongs to a closed file.\nKeep the file open during the call.")
    item = Item(node, name_of(node), printable(str(node.file.filename)), workspace)
    with item.resources, translated(item.label):
        _check_version(item)
        candidate = _classify(item)
        if candidate is None:
            raise InputError(f"{item.label} is a group, not a matrix.\nPass one of its data sets.")
        if isinstance(node, h5py.Dataset) and candidate.layout.startswith("dense, by columns"):
            item.notes.append(f"{item.label} was read as its writer meant it: the transpose of h5py's view.")
        return _opened(item, candidate)


def _root(
    path: str, label: str, workspace: Workspace, resources: ExitStack, check_heaps: bool = False
) -> Item:
    file = resources.enter_context(open_file(path, label, check_heaps))
    item = Item(file["/"], None, label, workspace, path if file.driver == "fileobj" else None, resources)
    _check_version(item)
    return item


def _check_version(item: Item) -> None:
    version = whole_number(attribute(item.node.file, VERSION_KEY, VERSION), VERSION_KEY, item.file_label)
    if version > VERSION:
        raise InputError(
            f"{item.file_label} has version {version} of gerk's HDF5 layout, but this gerk reads up to "
            f"version {VERSION}.\nUpgrade gerk."
        )


def _open(
    path: str, label: str, workspace: Workspace, name: str | None, role: str = "", rows: int | None = None
) -> Source:
    with ExitStack() as resources, translated(label):
        for item, candidate in _walk(_root(path, label, workspace, resources), (), name or ""):
            if candidate.name == name or candidate.broken:
                return _opened(item, candidate, role, rows)
    raise InputError(f"{label} changed while it was being read.\nRun again once it is written.")


def _opened(item: Item, candidate: Candidate, role: str = "", rows: int | None = None) -> Source:
    def open_named() -> Source:
        source = candidate.open_as(role, rows) if candidate.open_as else candidate.open()
        lists, source.dimensions = _naming(item, candidate)
        source.row_names = source.row_names or names.names_in(lists[0], item, source.shape[0])
        source.column_names = source.column_names or names.names_in(lists[1], item, source.shape[1])
        return source

    return item.opened(open_named)


def _naming(item: Item, candidate: Candidate) -> tuple[tuple[Any, ...], tuple[str, ...] | None]:
    """The data sets that name its rows and columns, in gerk's layout or AnnData's, and its dimensions."""
    node, lists = item.node, (None, None)
    with contextlib.suppress(links.Unreachable):
        if VERSION_KEY in node.file.attrs:
            rows, columns = (key + "_" * (key == item.name) for key in (ROWS_KEY, COLUMNS_KEY))
            lists = item.child(node.file, rows), item.child(node.file, columns)
        else:
            lists = anndata.index_nodes(item)
    plain = isinstance(node, h5py.Dataset) and candidate.layout.startswith("dense, by rows")
    return lists, dimensions.of_source(node, candidate.shape) if plain else None


def _list(
    path: str, label: str, workspace: Workspace, only: str | None, check_heaps: bool
) -> list[Candidate]:
    with ExitStack() as resources, translated(label):
        root = _root(path, label, workspace, resources, check_heaps)
        found = [(c, partial(_open, path, label, workspace, c.name)) for _, c in _walk(root, (), only)]
    return [dataclasses.replace(c, open=again, open_as=c.open_as and again) for c, again in found]


def _walk(item: Item, above: tuple[Any, ...], only: str | None) -> Iterator[tuple[Item, Candidate]]:
    """Everything at or under an item, or only what lies along the path `only`."""
    item.workspace.observer.check()
    if len(above) > DEEPEST_NAME or next(item.visits) > MOST_NAMES:
        raise TooMany(item.file_label)
    if isinstance(item.node, h5py.Datatype) or item.node.id in above:
        return
    with translated(item.label):
        if isinstance(item.node, h5py.Dataset) and netcdf.is_bare_dimension(item.node):
            return
        if only and (table := pandas_layout.frame_of(item)) and _spells_columns(only, table, item):
            yield item, frame.candidate(table, item, only)
            return
        candidate = _classify(item)
        if candidate and candidate.usable and not only:
            _naming(item, candidate)  # Only a listing checks the heaps in which these attributes lie.
        group, keys = _members(item, candidate, only)
    if candidate and not only:
        yield item, candidate
    for key in keys:
        child = item.at(None, f"{item.name}/{key}" if item.name else key)
        try:
            with translated(child.label):
                child.node = child.child(group, key)
            if child.node is not None:
                yield from _walk(child, (*above, item.node.id), only and only.partition("/")[2])
        except (DamagedHeap, TooMany, frame.NoSuchColumn):
            raise
        except InputError as error:
            kind = "a broken link" if isinstance(error, links.Unreachable) else "damaged"
            yield child, broken(child.name, kind, error)


def _spells_columns(name: str, table: frame.Frame, item: Item) -> bool:
    """The data sets inside a pandas frame can be named too."""
    return name in (column.name for column in table.columns) or not item.child(item.node, name)


def _members(item: Item, candidate: Candidate | None, only: str | None) -> tuple[Any, list[str]]:
    """The group that holds an item's own variables, and their names."""
    group = item.node
    hidden: tuple[str, ...] = dialects.BOOKKEEPING if item.name is None else ()
    if not isinstance(group, h5py.Group):
        return None, []
    if candidate and not (hidden := sparse.own_names(item)) and not (only and _is_column_group(group)):
        return None, []
    if dialects.octave_type(item):
        group = item.child(group, "value")
    if only:
        return group, [only.partition("/")[0]]
    keys = (key.decode(errors="surrogateescape") for key in itertools.islice(group.id, MOST_NAMES + 1))
    return group, [key for key in keys if key not in hidden]


def _is_column_group(group: h5py.Group) -> bool:
    """One that is listed as a whole, although its members can be named."""
    return "pandas_type" in group.attrs or "encoding-type" in group.attrs


def _classify(item: Item) -> Candidate | None:
    """None for a group that only holds other things."""
    node = item.node
    if isinstance(node, h5py.Dataset) and not has_numpy_type(node):
        return item.unusable("an array of a type that NumPy does not have")
    if "MATLAB_class" in node.attrs:
        return dialects.matlab(item)
    if column := anndata.column(item):
        return column
    if isinstance(node, h5py.Group):
        if kind := dialects.octave_type(item):
            return None if kind == "scalar struct" else dialects.octave(item, kind)
        if table := pandas_layout.frame_of(item):
            return frame.candidate(table, item)
        return sparse.scipy_candidate(item)
    header = _user_block(item)
    if header.startswith(dialects.JULIA_HEADERS):
        return dialects.julia(item)
    if header.startswith(b"MATLAB 7.3") or _is_octave_value(node):
        return dense.candidate(node, item, by_rows=False)
    if netcdf.is_variable(node) and not h5py.check_enum_dtype(node.dtype):
        candidate = netcdf.candidate(item)
    else:
        candidate = dense.candidate(node, item, by_rows=True, paired="__complex__" in node.attrs)
        if candidate.usable and (codes := coding.coding_of(node)):
            candidate = coding.decoded(candidate, item, codes)
    return dataclasses.replace(candidate, part=dimensions.is_scale(node))


def _is_octave_value(node: h5py.Dataset) -> bool:
    """The data set inside an Octave variable, where that is passed from Python or linked to."""
    group, _, key = (name_of(node) or "").rpartition("/")
    return (
        key == "value"
        and "OCTAVE_NEW_FORMAT" in node.file[f"/{group}".encode(errors="surrogateescape")].attrs
    )


def _user_block(item: Item) -> bytes:
    path = item.node.file.userblock_size and item.path_of(item.node)
    if not path:
        return b""
    with open(path, "rb") as file:
        return os.pread(file.fileno(), 32, 0)
