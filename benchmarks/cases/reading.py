"""The formats of machine learning and data science: the speed of LIBSVM, and Parquet and Zarr under the cap."""

import sys

import numpy as np
import scipy.sparse

from benchmarks.bench import CAP, CAP_BYTES, GERK
from benchmarks.processes import fastest, run_once
from benchmarks.table import Row, Table, capped, slower
from gerk_cli.wording import size_text

_WIDTH = 256
_ROWS = 4 * CAP_BYTES // (8 * _WIDTH)
_SCIKIT_LEARN = """
import scipy.sparse
from sklearn.datasets import load_svmlight_file
scipy.sparse.save_npz("A.npz", load_svmlight_file("train")[0], compressed=False)
"""


def libsvm(bench):
    from sklearn.datasets import dump_svmlight_file

    rng, m, n, rows = np.random.default_rng(0), bench.scaled(200_000), 20_000, []
    matrix = scipy.sparse.random_array((m, n), density=50 / n, format="csr", rng=rng)
    for kind, values in (("16 digits", matrix.data), ("ones", np.ones(matrix.nnz))):
        matrix.data = values
        dump_svmlight_file(matrix, rng.choice([-1, 1], m), str(bench.folder / "train"), zero_based=False)
        ours, theirs = (
            fastest(lambda command=command: run_once(command, bench.folder), least=2, most=3)
            for command in ([*GERK, "convert", "train", "A.npz"], [sys.executable, "-c", _SCIKIT_LEARN])
        )
        size = size_text((bench.folder / "train").stat().st_size)
        rows += [
            Row(f"`gerk convert`, {kind} ({size})", ours),
            slower("`load_svmlight_file`", theirs, ours, 1),
        ]
    return Table(f"Sparse {m:,} × {n:,} with {matrix.nnz:,} entries, from LIBSVM text to npz.", rows)


def parquet(bench):
    """One row group, as pyarrow and pandas write up to 2²⁰ rows, is the hardest case."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    matrix = _system(bench)
    pq.write_table(
        pa.table({f"x{at}": column for at, column in enumerate(matrix.T)}), bench.folder / "A.parquet"
    )
    del matrix
    return _under_the_cap(bench, "A.parquet", "Parquet with pyarrow's defaults")


def zarr(bench):
    import zarr

    zarr.create_array(bench.folder / "A.zarr", data=_system(bench))
    return _under_the_cap(bench, "A.zarr", "Zarr 3 with zarr-python's defaults")


def _system(bench):
    rng = np.random.default_rng(0)
    matrix, bench.reference = (
        rng.standard_normal((_WIDTH, bench.scaled(_ROWS))).T,
        rng.standard_normal(_WIDTH),
    )
    np.save(bench.folder / "b.npy", matrix @ bench.reference)
    return matrix


def _under_the_cap(bench, name, kind):
    m = bench.scaled(_ROWS)
    row = capped("`gerk solve --memory 512M`", bench.gerk(name, "b.npy", *CAP, runs=1))
    return Table(f"Dense {m:,} × {_WIDTH} ({size_text(8 * m * _WIDTH)}) in {kind}.", [row])
