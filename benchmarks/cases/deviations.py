"""Least absolute deviations in radar interferometry, against HiGHS. Their x is not unique, so misfits are compared."""

from dataclasses import replace

import numpy as np
import scipy.sparse

from benchmarks.table import Row, Table, slower

_DATES, _SHARE = 25, 5
_PATIENCE = 1.2
"""A peer is stopped after this many times the time that its target ratio allows it."""


def _misfits(bench, A, b):
    x = np.load(bench.folder / "x.npy")
    return np.abs(A @ x - (b if b.ndim == 1 else b[:, : x.shape[1]])).sum(axis=0)


def network(bench):
    rng, k, days = np.random.default_rng(0), bench.scaled(20_000), np.eye(_DATES)
    A = np.concatenate([days[gap:] - days[:-gap] for gap in (1, 2, 3)])[:, 1:]
    B = A @ rng.standard_normal((_DATES - 1, k)).cumsum(axis=0) + rng.normal(0, 0.1, (len(A), k))
    B += 2 * np.pi * rng.choice([-1, 0, 1], B.shape, p=[0.025, 0.95, 0.025])
    np.save(bench.folder / "A.npy", A)
    np.save(bench.folder / "b.npy", B)
    warm = bench.peer("highs_from_the_last_basis", module="robust_peers", runs=1)
    best = _misfits(bench, A, B)
    ours = bench.gerk("A.npy", "b.npy", "--g", "l1", summary=False)
    ours = replace(ours, error=float(np.abs(_misfits(bench, A, B) / best - 1).max()))
    start, part = (
        bench.peer("highs_in_a_loop", str(count), module="robust_peers", runs=1) for count in (1, k // _SHARE)
    )
    loop = replace(part, seconds=start.seconds + _SHARE * (part.seconds - start.seconds))
    return Table(
        f"A network of {len(A)} pairs of {_DATES} dates, for {k:,} pixels with 5% of cycle slips. The error is the "
        f"largest excess of a misfit over HiGHS's. SciPy's loop is timed on one pixel in {_SHARE}.",
        [
            Row("`gerk solve --g l1`", ours),
            slower("HiGHS in a loop, by SciPy's `linprog`", loop, ours, 15),
            slower("HiGHS in a loop, by `highspy` from the last basis", warm, ours, 1),
        ],
    )


def unwrapping(bench):
    rng, size = np.random.default_rng(0), bench.scaled(256, 0.5)
    grid, identity = np.linspace(-1, 1, size), scipy.sparse.eye_array(size)
    phase = 25 * size / 256 * np.exp(-3 * (grid[:, None] ** 2 + grid**2)) + rng.normal(0, 0.8, (size, size))
    step = scipy.sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(size - 1, size))
    A = scipy.sparse.vstack(
        [scipy.sparse.kron(step, identity), scipy.sparse.kron(identity, step)], format="csr"
    )
    A.eliminate_zeros()
    scipy.sparse.save_npz(bench.folder / "A.npz", A, compressed=False)
    np.save(bench.folder / "b.npy", np.angle(np.exp(1j * (A @ phase.ravel()))))
    ours = bench.gerk("A.npz", "b.npy", "--g", "l1")
    peer = bench.peer("highs", module="robust_peers", limit=_PATIENCE * 30 * ours.seconds, runs=1)
    return Table(
        f"A phase of {size} × {size} from its wrapped differences, with 0.8 rad of noise.",
        [Row("`gerk solve --g l1`", ours), slower("HiGHS, by SciPy's `linprog`", peer, ours, 30)],
    )
