"""Reads a file in every way that a source offers, and checks the source's promises on the way."""

import contextlib
import os

import numpy as np
import pytest

from gerk_cli import formats
from gerk_cli.errors import InputError
from gerk_cli.storage.source import DenseLayout, Extent, Patch
from gerk_cli.system.workspace import Workspace

THOROUGH = bool(os.environ.get("THOROUGH"))

MATRIX = np.array([[1.5, 0, 2], [0, -3, 0], [4, 0, 0], [5, 6, 7.25]])
SQUARE = MATRIX[:3]


@contextlib.contextmanager
def opened(spec, role="A", rows=None, **means):
    with (
        Workspace(**means) as workspace,
        contextlib.closing(formats.open_source(str(spec), role, workspace, rows)) as source,
    ):
        yield source


def read(spec, role="A", rows=None):
    with opened(spec, role, rows) as source:
        return content(source)


def content(source):
    """The matrix, which must be the same in large pieces, small ones, a share of rows and its layout."""
    whole = assemble(source, 1 << 22)
    np.testing.assert_array_equal(assemble(source, max(200, whole.size // 2)), whole)
    share = range(len(whole) // 3, len(whole) - len(whole) // 4)
    np.testing.assert_array_equal(assemble(source, 1000, share)[share], whole[share])
    if (layout := source.layout()) is not None:
        np.testing.assert_array_equal(from_layout(layout, source.shape), whole)
    return whole


def assemble(source, max_bytes, rows=None):
    whole, covered, triplets = np.zeros(source.shape, source.dtype), np.zeros(source.shape, int), 0
    for piece in source.pieces(max_bytes, rows):
        assert piece.values.dtype == source.dtype
        if isinstance(piece, Patch):
            height, width = piece.values.shape
            place = np.s_[piece.row : piece.row + height, piece.column : piece.column + width]
            whole[place] = piece.values
            covered[place] += 1
        else:
            assert piece.rows.min(initial=0) >= 0 and piece.columns.min(initial=0) >= 0
            np.add.at(whole, (piece.rows, piece.columns), piece.values)
            triplets += len(piece.values)
    if source.nonzeros is None:
        assert (covered[slice(None) if rows is None else rows] == 1).all()
    else:
        assert triplets <= source.nonzeros
    return whole


def from_layout(layout, shape):
    def numbers(place):
        if isinstance(place, Extent):
            return np.fromfile(place.path, place.dtype, place.length, offset=place.offset)
        return place

    values = numbers(layout.values)
    if isinstance(layout, DenseLayout):
        return values.reshape(shape, order="C" if layout.by_rows else "F")
    whole = np.zeros(shape, values.dtype)
    lines = np.repeat(np.arange(len(layout.pointers) - 1), np.diff(layout.pointers))
    np.add.at(whole if layout.by_rows else whole.T, (lines, numbers(layout.indices)), values)
    return whole


def refusal(spec, role="A", rows=None, **means):
    with pytest.raises(InputError) as caught, opened(spec, role, rows, **means) as source:
        for _ in source.pieces(1 << 20):
            pass
    return str(caught.value)


def random_matrix(rng, dtype="f8", shape=None, density=1.0):
    """Values that use the whole precision or range of the type."""
    dtype, shape = np.dtype(dtype), shape or tuple(rng.integers(1, 14, 2))
    if dtype.kind in "iu":
        limits = np.iinfo(dtype)
        values = rng.integers(limits.min, limits.max, shape, dtype.newbyteorder("=").str, endpoint=True)
    else:
        values = rng.standard_normal(shape) * 10.0 ** rng.integers(-2, 3, shape)
        values = values + 1j * rng.standard_normal(shape) if dtype.kind == "c" else values
    return np.where(rng.random(shape) < density, values > 0 if dtype.kind == "b" else values, 0).astype(dtype)
