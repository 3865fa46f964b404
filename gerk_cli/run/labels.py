"""Opens labels, which may be words: the groups of A's columns, or the folds of its rows."""

import contextlib
from typing import Any

import numpy as np

from gerk_cli.run.inputs import Inputs, spec_of
from gerk_cli.run.names import hold
from gerk_cli.storage.array_source import array_source
from gerk_cli.storage.frames import is_frame
from gerk_cli.storage.source import Source


def open_labels(data: Any, role: str, labelled: Source, inputs: Inputs) -> Source:
    """Whole numbers from 0 for the rows of `labelled`, with the names that they have themselves."""
    length = labelled.shape[0]
    if (spec := spec_of(data)) is not None:
        from gerk_cli.formats.text.labels import text_labels

        with contextlib.ExitStack() as stack:
            names = hold(labelled.row_names or (), inputs.workspace, stack)
            if source := text_labels(spec, inputs.workspace, length, role, names):
                return inputs.adopt(source)
    elif is_frame(data) and data.ndim == 1:
        codes = data.factorize(sort=True)[0]
        data = type(data)(np.where(codes < 0, np.nan, codes), data.index)
    elif isinstance(data, list | tuple | np.ndarray) and np.asarray(data).dtype.kind in "USO":
        data = np.unique(np.asarray(data, str), return_inverse=True)[1]
    given = inputs.open(data, role, length)
    # Whole numbers are read as they are, since float64 would merge long labels.
    with inputs.workspace.borrow(f"the labels of the {role}", 48 * given.shape[0] * given.shape[1]):
        labels = inputs.read(given, dtype=given.dtype).T
        codes = np.unique(labels, return_inverse=True)[1].reshape(given.axes or labels.shape)
    source = array_source(codes, given.label)
    source.name_rows_like(given)
    return source
