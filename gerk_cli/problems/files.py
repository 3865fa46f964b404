"""Writes the matrix of a problem as HDF5, a block of rows at a time."""

from collections.abc import Callable, Iterable
from itertools import chain
from typing import Any

import numpy as np

from gerk_cli.problems.problem import Problem

_MARK = "made_by"


def write_matrix(problem: Problem, path: str, command: str, wrote: Callable[[int], None]) -> None:
    """A contiguous data set `A`, or a CSR group `A` as anndata lays it out. `wrote` hears each block's bytes."""
    import h5py

    blocks = problem.row_blocks()
    first = next(blocks)
    with h5py.File(path, "w", locking=False) as file:
        file.attrs[_MARK] = command
        write = _write_dense if isinstance(first, np.ndarray) else _write_sparse
        write(file, problem, chain([first], blocks), wrote)


def is_generated(path: str) -> bool:
    """Whether `write_matrix` wrote the file, so that the command in it can make it again."""
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            return str(file.attrs.get(_MARK)).startswith("gerk generate")
    except OSError:
        return False


def _write_dense(file: Any, problem: Problem, blocks: Iterable[Any], wrote: Callable[[int], None]) -> None:
    dataset = file.create_dataset("A", problem.shape, problem.x.dtype)
    row = 0
    for block in blocks:
        dataset[row : row + len(block)] = block
        row += len(block)
        wrote(block.nbytes)


def _write_sparse(file: Any, problem: Problem, blocks: Iterable[Any], wrote: Callable[[int], None]) -> None:
    # Contiguous data sets need their length beforehand, and making A twice is cheaper than repacking it.
    pointers = np.concatenate([[0], *(np.diff(block.indptr) for block in problem.row_blocks())]).cumsum()
    group = file.create_group("A")
    group.attrs.update({"encoding-type": "csr_matrix", "encoding-version": "0.1.0", "shape": problem.shape})
    group["indptr"] = pointers
    index_type = np.int32 if problem.shape[1] < 1 << 31 else np.int64
    indices = group.create_dataset("indices", (pointers[-1],), index_type)
    values = group.create_dataset("data", (pointers[-1],), problem.x.dtype)
    start = 0
    for block in blocks:
        indices[start : start + block.nnz] = block.indices
        values[start : start + block.nnz] = block.data
        start += block.nnz
        wrote(block.data.nbytes + block.indices.nbytes)
