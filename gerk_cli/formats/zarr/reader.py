"""The arrays of a store, with the conventions of xarray and AnnData."""

import dataclasses
import posixpath
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import zarr

from gerk_cli.errors import InputError
from gerk_cli.formats.contract import DEEPEST_NAME, MOST_NAMES, Candidate, TooMany, broken, unusable
from gerk_cli.formats.foreign import library_errors
from gerk_cli.formats.runs import damaged, is_number, working_type
from gerk_cli.formats.sparse.members import Member, array_names, infer_kind, open_sparse, stated_shape
from gerk_cli.formats.zarr import LIBRARY_BYTES, conventions
from gerk_cli.formats.zarr.chunks import KIND, ChunkRun
from gerk_cli.formats.zarr.place import Place
from gerk_cli.formats.zarr.source import ZarrSource
from gerk_cli.storage.source import Source
from gerk_cli.system.workspace import Workspace
from gerk_cli.wording import printable


def candidates(path: str, label: str, workspace: Workspace) -> list[Candidate]:
    workspace.claim("the Zarr library", LIBRARY_BYTES)
    found = []
    for candidate in _walk(Place(path, "", label, workspace)):
        found.append(candidate)
        if len(found) > MOST_NAMES:
            raise TooMany(label)
    return found


def _walk(place: Place) -> Iterator[Candidate]:
    """Folders are listed here, since the library passes over a member that it cannot read."""
    if place.key.count("/") >= DEEPEST_NAME:
        raise TooMany(place.store_label)
    place.workspace.observer.check()
    try:
        node = place.node()
        with library_errors(place.label, KIND):
            whole = _array(place, node) if isinstance(node, zarr.Array) else _encoded_group(place, node)
    except InputError as error:
        if not place.key:
            raise
        whole = broken(place.name, "damaged", error)
    if whole:
        yield whole
    else:
        for name in place.members():
            yield from _walk(place.child(name))


def _array(place: Place, array: Any) -> Candidate:
    if not is_number(array.dtype):
        kind = (
            "dates or times" if array.dtype.kind in "mM" else "records" if array.dtype.kind == "V" else "text"
        )
        return dataclasses.replace(unusable(place.name, f"an array of {kind}", place.store_label), part=True)
    coding = conventions.coding(array, place.label)
    dtype = working_type(array.dtype)
    dtype = coding.decoded(np.zeros(0, dtype)).dtype if coding else dtype
    is_axis = conventions.dimensions(array) == (posixpath.basename(place.key),)
    opener = partial(_named, partial(ZarrSource, place, array, coding), place)
    return Candidate(place.name, tuple(array.shape), dtype, "dense, in chunks", opener, part=is_axis)


def _encoded_group(place: Place, group: Any) -> Candidate | None:
    """A group that stands for one array, as AnnData marks it."""
    encoding = str(group.attrs.get("encoding-type", ""))
    if keys := array_names(place.members()) if "shape" in group.attrs else ():
        return _sparse(place, keys, stated_shape(group.attrs["shape"], place.label), encoding)
    if encoding.endswith("_matrix"):
        raise damaged(place.label, "it lacks its shape or one of its arrays")
    if encoding == "categorical":
        return _categorical(place)
    if encoding.startswith("nullable-"):
        refusal = unusable(place.name, "a column with a mask", place.store_label, "Save it as floats.")
        return dataclasses.replace(refusal, part=True)
    return None


def _categorical(place: Place) -> Candidate:
    """Codes are never taken for values: they stand for the categories, if those are numbers."""
    from gerk_cli.formats.hdf5.coding import categories

    codes, levels = place.child("codes"), place.child("categories")
    if not is_number(levels.node().dtype):
        return dataclasses.replace(unusable(place.name, "a category of text", place.store_label), part=True)
    values, array = ChunkRun(levels.chunks(levels.node())).whole(), codes.node()
    opener = partial(_named, partial(ZarrSource, codes, array, categories(values)), place)
    return Candidate(place.name, tuple(array.shape), values.dtype, "categorical", opener)


def _sparse(place: Place, keys: tuple[str, ...], shape: tuple[int, ...], encoding: str) -> Candidate:
    arrays = {key: place.child(key).node() for key in keys}
    if not all(array.ndim == 1 and is_number(array.dtype) for array in arrays.values()):
        raise damaged(place.label, "its arrays are not vectors of numbers")

    def open_matrix() -> Source:
        chunks = {key: place.child(key).chunks(array) for key, array in arrays.items()}
        members = {key: Member(part.shape, partial(ChunkRun, part)) for key, part in chunks.items()}
        kind = encoding.removesuffix("_matrix") or infer_kind(members, shape)
        source = open_sparse(kind, members, shape, place.label, place.workspace)
        source.files = tuple(file for part in chunks.values() for file in part.files)
        source.notes += tuple(note for part in chunks.values() for note in part.notes)
        return source

    data, layout = arrays["data"], f"sparse {printable(encoding.removesuffix('_matrix').upper())}, in chunks"
    opener = partial(_named, open_matrix, place)
    return Candidate(place.name, shape, working_type(data.dtype), layout, opener, int(data.size))


def _named(opener: Callable[[], Source], place: Place) -> Source:
    source = opener()
    conventions.add_names(source, place)
    return source
