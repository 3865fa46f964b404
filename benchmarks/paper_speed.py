"""Times single-row iterations on experiment (i) against the same iterations in a plain NumPy loop.

    python benchmarks/paper_speed.py

gerk's time is that of a whole `solve` call, with its set-up, checks and log. Each figure is the best of several
runs on one thread. The exit code is 1 if the target is missed.
"""

import argparse
import sys
import time

import kaczmarz
import numpy as np
from threadpoolctl import threadpool_limits

import gerk_cli
from gerk_cli.problems import experiment_i

TARGET = 10.0
LAM = 5.0


def numpy_gerk(A, b, iterations):
    """Algorithm 1 for f = l1 and g* = l2, with contiguous rows and columns, and norms and draws made ahead."""
    rng = np.random.default_rng(0)
    columns = np.ascontiguousarray(A.T)
    row_squares, column_squares = (A * A).sum(axis=1), (A * A).sum(axis=0)
    z, dual, x = b.copy(), np.zeros(A.shape[1]), np.zeros(A.shape[1])
    for i, j in rng.integers(A.shape, size=(iterations, 2)).tolist():
        column, row = columns[j], A[i]
        z -= (column @ z) / column_squares[j] * column
        dual -= (row @ x - b[i] + z[i]) / row_squares[i] * row
        x = np.sign(dual) * np.maximum(np.abs(dual) - LAM, 0)
    return x


def numpy_rk(A, b, iterations):
    squares, x = (A * A).sum(axis=1), np.zeros(A.shape[1])
    for i in np.random.default_rng(0).integers(len(A), size=iterations).tolist():
        row = A[i]
        x -= (row @ x - b[i]) / squares[i] * row
    return x


def peer_rk(A, b, iterations):
    """`tol=None` spares it a full residual after every step."""
    np.random.seed(0)
    return kaczmarz.UniformRandom.solve(A, b, tol=None, maxiter=iterations)


def ours(**options):
    def run(A, b, iterations):
        return gerk_cli.solve(A, b, stop="none", max_iter=iterations, threads=1, **options).x

    return run


def race(title, contenders, A, b, reference, iterations, repeats):
    """Prints a table, and returns how many times as fast the first contender is as the second."""
    best, errors = dict.fromkeys(contenders, np.inf), {}
    for _ in range(repeats):
        for name, run in contenders.items():
            start = time.process_time()
            x = run(A, b, iterations)
            best[name] = min(best[name], time.process_time() - start)
            errors[name] = np.linalg.norm(x - reference) / np.linalg.norm(reference)
    first, second, *_ = best.values()
    print(f"\n| {title} | µs an iteration | times gerk's | error |\n| --- | ---: | ---: | ---: |")
    for name, seconds in best.items():
        print(f"| {name} | {1e6 * seconds / iterations:.2f} | {seconds / first:.1f} | {errors[name]:.1e} |")
    return second / first


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--iterations", type=int, default=200_000)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    size = arguments.iterations, arguments.repeats
    problem = experiment_i()
    A, clean = problem.A, problem.A @ problem.x
    with threadpool_limits(1):
        contenders = {"`--method gerk`": ours(method="gerk", f="l1", lam=LAM), "NumPy loop": numpy_gerk}
        speedup = race("experiment (i)", contenders, A, problem.b, problem.x, *size)
        contenders = {
            "`--method rk`": ours(method="rk"),
            "NumPy loop": numpy_rk,
            "kaczmarz-algorithms": peer_rk,
        }
        race("the same A, no noise", contenders, A, clean, np.linalg.lstsq(A, clean)[0], *size)
    print(f"\nTarget: {TARGET:g} times the NumPy loop on experiment (i). Measured: {speedup:.1f}.")
    return int(speedup < TARGET)


if __name__ == "__main__":
    sys.exit(main())
