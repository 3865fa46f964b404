"""Lists the matrices in an HDF5 file."""

from functools import partial
from typing import Any

import h5py

from gerk_cli.blocks.source import Extent
from gerk_cli.blocks.workspace import Workspace
from gerk_cli.formats.contract import Candidate, named
from gerk_cli.formats.dense import DenseSource
from gerk_cli.formats.runs import FileRun


def candidates(path: str, label: str, workspace: Workspace) -> list[Candidate]:
    found = []

    def visit(name: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset) and node.id.get_offset() is not None:
            run = FileRun(Extent(path, node.id.get_offset(), node.dtype, node.size), label)
            opener = partial(DenseSource, run, node.shape, True, named(label, name))
            found.append(Candidate(name, node.shape, run.dtype, "dense, by rows", opener))

    with h5py.File(path, "r") as file:
        file.visititems(visit)
    return found
