"""Reads `--basis`: the name of a transform, or a matrix with a row for each entry of x."""

import dataclasses
import math
import os
from typing import Any

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.operators.bases import make_basis
from gerk_cli.run.inputs import Inputs, arithmetic_type, mismatch, path_of, spec_of
from gerk_cli.run.labels import open_labels
from gerk_cli.run.outline import Outline
from gerk_cli.solvers.contract import Outcomes, Settings
from gerk_cli.storage.array_source import array_source
from gerk_cli.storage.reading import FREE_BYTES, share_pieces
from gerk_cli.storage.source import Source
from gerk_cli.wording import count, printable

_ENTRY_BYTES = 64
"""Of a sparse matrix while it is put together."""


def read_basis(outline: Outline) -> Any:
    """None, a name, or a dense or sparse array. A complex one makes the problem complex."""
    given = outline.request["basis"]
    if given is None:
        return None
    if (name := _name(given)) is not None:
        return name
    source = outline.per_column(given, "D")
    if source.shape[0] != outline.n or not source.shape[1]:
        columns = f"{outline.label} has {count(outline.n, 'column')}"
        raise mismatch(
            source, columns, "--basis needs a row for each entry of x, and its vectors as columns."
        )
    if source.dtype.kind == "c" and outline.request["real"]:
        raise InputError(
            f"--real needs a real basis, but {source.label} is complex.\n"
            "Give its real and imaginary parts as columns of their own."
        )
    outline.dtype = arithmetic_type(outline, source)
    return _dense(source, outline.inputs) if source.nonzeros is None else _sparse(source, outline.inputs)


def count_unknowns(outline: Outline, basis: Any) -> int:
    """The entries that f acts on."""
    return outline.n if basis is None else make_basis(basis, outline.x_shape or (outline.n,)).size


def read_groups(outline: Outline, size: int) -> Array:
    """The number of its group for each coefficient, where these are not as many as the entries of x."""
    inputs = outline.inputs
    source = open_labels(outline.request["groups"], "groups", array_source(np.zeros(size, bool), "c"), inputs)
    if source.shape != (size, 1):
        columns = f"the basis has {count(size, 'column')}"
        raise mismatch(source, columns, "Give --groups one label for each coefficient.")
    return inputs.read(source, dtype=np.int64)[0]


def with_coefficients(outcomes: Outcomes, settings: Settings) -> Outcomes:
    """A run that was cut short has only its latest x. That gives c if the basis is orthonormal."""
    found = outcomes.arrays.get("coefficients")
    if settings.basis is None or (found is not None and not np.isnan(found).any()):
        return outcomes
    basis = make_basis(settings.basis, settings.f.shape or outcomes.x.shape[1:])
    if not basis.orthonormal or settings.standardize:
        note = "The coefficients are not known, since the run was cut short. A resumed run gives them."
        lacking = np.ones(len(outcomes.x), bool) if found is None else np.isnan(found).any(axis=1)
        return dataclasses.replace(outcomes, notes=outcomes.notes | {note: lacking})
    c = basis.analyse(outcomes.x)
    c = c if found is None else np.where(np.isnan(found), c, found)
    return dataclasses.replace(outcomes, arrays=outcomes.arrays | {"coefficients": c})


def _name(given: Any) -> str | None:
    spec = spec_of(given)
    if spec is None or not isinstance(given, str):
        return None
    if spec.lower() == "dct":
        return "dct"
    if os.sep in spec or spec == "-" or os.path.exists(path_of(spec) or spec):
        return None
    import pywt

    if spec.lower() in pywt.wavelist(kind="discrete"):
        return spec.lower()
    raise InputError(
        f"--basis {printable(spec)} is neither a file nor the name of a transform.\nGive dct, a file with a matrix, "
        "or a discrete wavelet of PyWavelets, such as haar, db4, sym8, coif2 or bior4.4."
    )


def _dense(source: Source, inputs: Inputs) -> Any:
    inputs.workspace.claim("the basis", math.prod(source.shape) * (arithmetic_type(source).itemsize + 1))
    return inputs.read(source).T


def _sparse(source: Source, inputs: Inputs) -> Any:
    import scipy.sparse

    workspace, dtype = inputs.workspace, arithmetic_type(source)
    workspace.claim("the basis", _ENTRY_BYTES * (source.nonzeros or 0))
    pieces = share_pieces(source, range(source.shape[0]), FREE_BYTES // 2, workspace.observer, "reading")
    parts = [[np.array(part) for part in piece] for piece in pieces] or [[np.zeros(0, int)] * 3]
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    if len(bad := np.flatnonzero(~np.isfinite(values))):
        place = f"row {rows[bad[0]] + 1:,}, column {columns[bad[0]] + 1:,} (counted from 1)"
        raise InputError(f"{source.label} has {values[bad[0]]} in {place}.\nEvery value must be finite.")
    matrix = scipy.sparse.csr_array((values.astype(dtype), (rows, columns)), source.shape)
    workspace.claim("the basis", matrix.data.nbytes + matrix.indices.nbytes + matrix.indptr.nbytes)
    return matrix
