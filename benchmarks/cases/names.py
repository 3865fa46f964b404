"""Matching the rows of two tables by name takes time in proportion to their number."""

import sys

import numpy as np

from benchmarks.processes import fastest, run_once
from benchmarks.table import Row, Table, bounded

_MOST_GROWTH = 12
_PANDAS = """
import numpy, pandas
A, b = (pandas.read_csv(name, index_col=0) for name in ("A.csv", "b.csv"))
numpy.save("x.npy", numpy.linalg.lstsq(A, b.loc[A.index, "y"])[0])
"""


def matching(bench):
    few, many = (bench.scaled(100_000) * factor for factor in (1, 10))
    small, large = (_solve(bench, m) for m in (few, many))
    peer = fastest(lambda: run_once([sys.executable, "-c", _PANDAS], bench.folder), least=2, most=3)
    rows = [
        Row(f"`gerk solve`, {few:,} names", small),
        bounded(f"`gerk solve`, {many:,} names", large, small, _MOST_GROWTH),
        Row(
            f"pandas and `lstsq`, {many:,} names",
            peer,
            f"{peer.seconds / large.seconds:.2f} × as long as gerk",
        ),
    ]
    return Table("A of 3 columns and b as CSV files, with the same names in a random order.", rows)


def _solve(bench, m):
    import pandas as pd

    rng = np.random.default_rng(0)
    matrix = pd.DataFrame(
        rng.standard_normal((m, 3)).round(6), [f"ENSG{i:011}" for i in range(m)], list("pqr")
    )
    bench.reference = rng.standard_normal(3)
    matrix.to_csv(bench.folder / "A.csv")
    (matrix @ bench.reference).rename("y").iloc[rng.permutation(m)].to_csv(bench.folder / "b.csv")
    return bench.gerk("A.csv", "b.csv", runs=3)
