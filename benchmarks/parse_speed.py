"""Times the parsing of clean text files against scipy.io.mmread, and of a CSV file against numpy.loadtxt.

    python benchmarks/parse_speed.py

Both sides read from the page cache with the same number of threads, and keep every value in memory. gerk also
checks counts and indices. Each figure is the best of several runs, so it leaves out the one compilation of the
kernel. The exit code is 1 if the target is missed.
"""

import argparse
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import scipy.io
import scipy.io._fast_matrix_market as fast_matrix_market
import scipy.sparse

from gerk_cli import formats
from gerk_cli.storage.source import Patch
from gerk_cli.system.limits import default_threads
from gerk_cli.system.workspace import Workspace

TARGET = 0.5
"""The least speed, as a part of mmread's."""


def cases(entries):
    """Each name, with the matrix and the settings that write it."""
    rng = np.random.default_rng(0)
    places = tuple(rng.integers(0, entries // 10, (2, entries)))
    real = rng.standard_normal(entries)
    yield "coordinate real", scipy.sparse.coo_array((real, places)), {}
    yield "coordinate real, 6 digits", scipy.sparse.coo_array((real, places)), {"precision": 6}
    yield "coordinate complex", scipy.sparse.coo_array((real + 1j * real[::-1], places)), {}
    yield "coordinate integer", scipy.sparse.coo_array((rng.integers(1, 1000, entries), places)), {}
    yield "coordinate pattern", scipy.sparse.coo_array((real, places)), {"field": "pattern"}
    yield "array real", real[: entries // 500 * 500].reshape(-1, 500), {}


def gerk_read(path, threads):
    """A dense matrix, or the rows, columns and values of a sparse one."""
    with Workspace(threads=threads) as workspace:
        source = formats.open_source(str(path), "A", workspace)
        if source.nonzeros is None:
            whole = np.empty(source.shape, source.dtype, order="F" if path.suffix == ".mtx" else "C")
        else:
            whole = [np.empty(source.nonzeros, kind) for kind in (np.int32, np.int32, source.dtype)]
        done = 0
        for piece in source.pieces(64 << 20):
            if isinstance(piece, Patch):
                height, width = piece.values.shape
                whole[piece.row : piece.row + height, piece.column : piece.column + width] = piece.values
            else:
                for target, part in zip(whole, piece, strict=True):
                    target[done : done + len(part)] = part
                done += len(piece.values)
        return whole


def race(name, path, peer, threads, repeats):
    """Prints a row of the table, and returns the peer's time over gerk's."""
    best, results = [np.inf, np.inf], [None, None]
    for _ in range(repeats):
        for side, reader in enumerate([partial(gerk_read, path, threads), partial(peer, path)]):
            start = time.perf_counter()
            results[side] = reader()
            best[side] = min(best[side], time.perf_counter() - start)
    ours, theirs = results
    np.testing.assert_equal(ours, [*theirs.coords, theirs.data] if scipy.sparse.issparse(theirs) else theirs)
    megabytes = path.stat().st_size / 1e6
    rates = " | ".join(f"{megabytes / seconds:.0f}" for seconds in best)
    print(f"| {name} | {megabytes:.0f} | {threads} | {rates} | {best[1] / best[0]:.2f} |", flush=True)
    return best[1] / best[0]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--entries", type=int, default=5_000_000)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--scratch", help="the folder for the files")
    options, ratios = parser.parse_args(), []
    print("| file | MB | threads | gerk, MB/s | peer, MB/s | ratio |\n" + "| --- " * 6 + "|")
    with tempfile.TemporaryDirectory(dir=options.scratch) as folder:
        path = Path(folder, "A.mtx")
        for name, matrix, settings in cases(options.entries):
            scipy.io.mmwrite(path, matrix, symmetry="general", **settings)
            for threads in sorted({1, default_threads()}):
                fast_matrix_market.PARALLELISM = threads
                ratios.append(race(name, path, scipy.io.mmread, threads, options.repeats))
        np.savetxt(path := path.with_suffix(".csv"), matrix, "%.17g", ",")
        race("CSV, against numpy.loadtxt", path, partial(np.loadtxt, delimiter=","), 1, options.repeats)
    print(f"\nThe lowest ratio to mmread is {min(ratios):.2f}, and the target is {TARGET}.")
    return int(min(ratios) < TARGET)


if __name__ == "__main__":
    sys.exit(main())
