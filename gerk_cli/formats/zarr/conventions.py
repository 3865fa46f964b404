"""What xarray and AnnData keep in attributes: packing, gaps, and the names of axes, rows and columns."""

import base64
import posixpath
from typing import TYPE_CHECKING, Any

import numpy as np

from gerk_cli.formats.foreign import library_errors
from gerk_cli.formats.zarr.chunks import KIND
from gerk_cli.formats.zarr.place import Place
from gerk_cli.storage.source import Source

if TYPE_CHECKING:
    from gerk_cli.formats.hdf5.coding import Coding

_CF_MARKS = {
    "scale_factor",
    "add_offset",
    "_FillValue",
    "missing_value",
    "valid_range",
    "valid_min",
    "valid_max",
}
_BYTES_A_NAME = 128
_ANNDATA_AXES = {
    "X": ("obs", "var"),
    "layers": ("obs", "var"),
    "obs": ("obs", None),
    "obsm": ("obs", None),
    "var": ("var", None),
    "varm": ("var", None),
}


def dimensions(array: Any) -> tuple[str, ...] | None:
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    listed = isinstance(names, list | tuple) and len(names) == array.ndim
    return tuple(names) if listed and all(isinstance(name, str) for name in names) else None


def coding(array: Any, label: str) -> "Coding | None":
    """The CF conventions, as in NetCDF. In version 2, xarray keeps `_FillValue` as the array's own fill value."""
    marks = dict(array.attrs)
    if "_ARRAY_DIMENSIONS" in marks and array.fill_value:
        marks.setdefault("_FillValue", array.fill_value)
    if isinstance(marks.get("_FillValue"), str) and array.dtype.kind == "f":
        marks["_FillValue"] = np.frombuffer(base64.b64decode(marks["_FillValue"]), "<f8")
    if not _CF_MARKS & marks.keys():
        return None
    from gerk_cli.formats.hdf5.netcdf import Marks

    return Marks(marks, array.dtype, label)


def add_names(source: Source, place: Place) -> None:
    """AnnData's indices of `obs` and `var`, or xarray's coordinates of text."""
    if source.axes or not place.key:
        return
    with library_errors(place.label, KIND):
        top = place._replace(key="")
        if top.node().attrs.get("encoding-type") == "anndata":
            frames = _ANNDATA_AXES.get(place.key.partition("/")[0], ())
            lists = [_index(top, frame) for frame in frames]
        else:
            lists = [_member(place.parent, name) for name in source.dimensions or ()]
        rows, columns, *_ = *map(_texts, lists, source.shape), None, None
    source.row_names, source.column_names = rows, columns
    if source.shape[1] == 1 and rows is not None and columns is None:
        source.column_names = [posixpath.basename(place.key)]


def _member(group: Place | None, name: str | None) -> Place | None:
    return group.child(name) if group and name and name in group.members() else None


def _index(top: Place, key: str | None) -> Place | None:
    frame = _member(top, key)
    index = frame and _member(frame, frame.node().attrs.get("_index"))
    return _member(index, "values") or index


def _texts(place: Place | None, length: int) -> list[str] | None:
    array: Any = place and place.node()
    if not place or getattr(array, "shape", None) != (length,) or array.dtype.kind not in "OSTU":
        return None
    place.chunks(array)  # It refuses pickles.
    place.workspace.claim(f"the names in {place.label}", _BYTES_A_NAME * length)
    return [name.decode(errors="replace") if isinstance(name, bytes) else name for name in array[:].tolist()]
