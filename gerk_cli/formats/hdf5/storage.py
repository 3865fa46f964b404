"""Checks that the values of a data set exist: the library gives fill values in their place, and no error."""

import contextlib
import importlib
import math

import h5py

from gerk_cli.errors import InputError
from gerk_cli.formats.dense import shape_text
from gerk_cli.formats.hdf5 import external, links
from gerk_cli.formats.hdf5.chunk_index import count_chunks
from gerk_cli.formats.hdf5.item import Item
from gerk_cli.formats.hdf5.library import open_file, refuse_if_locked, translated
from gerk_cli.formats.runs import damaged
from gerk_cli.wording import printable

LARGEST_FILLING = 1 << 30
"""Beyond this many bytes, at least one value in `_SPARSEST` must have been written."""

LOCKS_SOURCES = h5py.version.hdf5_version_tuple < (1, 14, 4)
"""Whether the library insists on a lock for a virtual source, and reads fill values if it gets none."""

_SPARSEST = 1000
_DEEPEST_VIRTUAL = 8


def check(dataset: h5py.Dataset, item: Item, label: str, gaps: bool, depth: int = 0) -> int:
    """The bytes of the largest chunk that must be unpacked. With `gaps`, part of it may be fill values."""
    item.workspace.observer.check()
    if path := item.path_of(dataset):
        item.files.append(path)
    if not dataset.size:
        return 0
    if dataset.is_virtual:
        return _check_virtual(dataset, item, label, gaps, depth)
    if dataset.external:
        item.files += [segment.path for segment in external.segments(dataset, label, by_library=depth > 0)]
    elif dataset.chunks:
        return _check_chunks(dataset, item, label, gaps)
    elif not dataset.id.get_storage_size():
        raise _never_written(label)
    elif dataset.id.get_storage_size() < dataset.size * dataset.id.get_type().get_size():
        raise damaged(label, f"it claims to be {shape_text(dataset.shape)}, more than its storage holds")
    return 0


def _never_written(label: str) -> InputError:
    return InputError(f"{label} was created but never written, so it holds no values.\nRun its writer again.")


def _check_chunks(dataset: h5py.Dataset, item: Item, label: str, gaps: bool) -> int:
    needed = math.prod(-(-length // side) for length, side in zip(dataset.shape, dataset.chunks, strict=True))
    _check_share(dataset, count_chunks(dataset, label), needed, "chunks", item, label, gaps)
    plan = dataset.id.get_create_plist()
    for index in range(plan.get_nfilters()):
        code, _, _, name = plan.get_filter(index)
        if not h5py.h5z.filter_avail(code):
            _load_filter(code, name.decode(errors="replace"), label)
    return math.prod(dataset.chunks) * dataset.dtype.itemsize if plan.get_nfilters() else 0


def _load_filter(code: int, name: str, label: str) -> None:
    remedy = "Install the hdf5plugin package (gerk's `hdf5plugin` extra), which has the common ones."
    with contextlib.suppress(ImportError):
        importlib.import_module("hdf5plugin")
        remedy = "hdf5plugin does not have it. Set HDF5_PLUGIN_PATH to the folder of its plugin."
    if not h5py.h5z.filter_avail(code):
        title = f" ({printable(name.partition(';')[0])})" if name else ""
        raise InputError(f"{label} needs the HDF5 filter {code}{title}, which is not installed.\n{remedy}")


def _check_share(
    dataset: h5py.Dataset, written: int, needed: int, noun: str, item: Item, label: str, gaps: bool
) -> None:
    if written >= needed:
        return
    if not written:
        raise _never_written(label)
    fact = f"{needed - written:,} of the {needed:,} {noun} of {label} were never written"
    unfilled = dataset.id.get_create_plist().get_fill_time() == h5py.h5d.FILL_TIME_NEVER
    hollow = dataset.nbytes > LARGEST_FILLING and written * _SPARSEST < needed
    if unfilled or hollow or not gaps:
        raise InputError(f"{fact}.\nRun its writer again, or store a mostly empty matrix as a sparse one.")
    item.notes.append(f"{fact}, and were read as its fill value, {printable(str(dataset.fillvalue))}.")


def _check_virtual(dataset: h5py.Dataset, item: Item, label: str, gaps: bool, depth: int) -> int:
    if depth == _DEEPEST_VIRTUAL:
        raise damaged(label, "its virtual sources run in a circle")
    largest, mapped = 0, None
    # The library will hold all the sources open at once, and would take one too many for a missing one.
    with contextlib.ExitStack() as resources:
        files = {".": dataset.file}
        for target, file_name, name, selection in dataset.virtual_sources():
            if _is_unlimited(target):
                raise InputError(
                    f"{label} is a virtual data set of unlimited size, whose sources cannot be checked.\n"
                    "Copy it into a plain data set with `h5repack -l CONTI`."
                )
            if file_name not in files:
                path = links.locate(dataset.file, file_name.replace("%%", "%"), "HDF5_VDS_PREFIX", label)
                if LOCKS_SOURCES:
                    refuse_if_locked(path, f"{printable(path)}, a source of {label},")
                files[file_name] = resources.enter_context(
                    open_file(path, f"{printable(path)}, a source of {label},")
                )
            source_label = f"{printable(files[file_name].filename)}:{printable(name)}, a source of {label},"
            with translated(source_label):
                source = links.follow(files[file_name], name.replace("%%", "%"), source_label, resources)
                _check_selection(source, selection, target, source_label)
                largest = max(largest, check(source, item, source_label, gaps, depth + 1))
            mapped = _union(mapped, target)
    _check_share(
        dataset, mapped.get_select_npoints() if mapped else 0, dataset.size, "values", item, label, gaps
    )
    return largest


def _is_unlimited(space: h5py.h5s.SpaceID) -> bool:
    regular = space.get_select_type() == h5py.h5s.SEL_HYPERSLABS and space.is_regular_hyperslab()
    return regular and any(h5py.h5s.UNLIMITED in sizes for sizes in space.get_regular_hyperslab())


def _check_selection(
    source: object, selection: h5py.h5s.SpaceID, target: h5py.h5s.SpaceID, label: str
) -> None:
    if not isinstance(source, h5py.Dataset) or source.shape is None:
        raise InputError(f"{label} is missing.\nRestore it, or make the virtual data set again.")
    if selection.get_select_type() == h5py.h5s.SEL_HYPERSLABS:
        last = selection.get_select_bounds()[1]
        fits = len(last) == source.ndim and all(at < n for at, n in zip(last, source.shape, strict=True))
    else:
        fits = source.size == target.get_select_npoints()
    if not fits:
        raise InputError(
            f"{label} is {shape_text(source.shape)}, which does not fit the part that is taken from it.\n"
            "Restore it, or make the virtual data set again."
        )


def _union(mapped: h5py.h5s.SpaceID | None, more: h5py.h5s.SpaceID) -> h5py.h5s.SpaceID:
    """Sources may overlap, so their sizes cannot just be added."""
    if mapped is None or more.get_select_type() == h5py.h5s.SEL_ALL:
        return more
    if mapped.get_select_type() == more.get_select_type() == h5py.h5s.SEL_HYPERSLABS:
        for start, stride, count, block in _hyperslabs(more):
            mapped.select_hyperslab(start, count, stride, block, h5py.h5s.SELECT_OR)
    return mapped


def _hyperslabs(space: h5py.h5s.SpaceID) -> list[tuple[tuple[int, ...], ...]]:
    """The parts of a selection. h5py can join two selections only from version 3.16."""
    if space.is_regular_hyperslab():
        return [space.get_regular_hyperslab()]
    ones = (1,) * len(space.shape)
    return [
        (tuple(first), ones, ones, tuple(last - first + 1))
        for first, last in space.get_select_hyper_blocklist()
    ]
