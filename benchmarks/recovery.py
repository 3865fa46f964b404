"""How often, and in how many passes, the default method recovers x in the paper's experiments.

Run: python -m benchmarks.recovery
"""

import itertools
import sys

import click
import numpy as np

from gerk_cli import solve
from gerk_cli.problems import experiment_i, experiment_ii

EXPERIMENTS = {"(i)": (experiment_i, "l2", 7), "(ii)": (experiment_ii, "huber", 47)}
UNITS = [(1, 1), (1e-7, 1e-7), (1e-7, 1e9), (1e9, 1e-7), (1e9, 1e9), (1e3, 1e-2)]
"""The factors of A and b."""


def trial(A, b, x_true, g, units, block):
    result = solve(A * units[0], b * units[1], f="l1", g=g, row_block=block, col_block=block)
    x = result.x * units[0] / units[1]
    error = np.linalg.norm(x - x_true) / np.linalg.norm(x_true)
    recovered = result.success and error < 1e-5 and np.array_equal(x != 0, x_true != 0)
    return recovered, result.passes, error


@click.command()
@click.option("--instances", default=50, show_default=True)
def main(instances: int) -> None:
    """Prints a Markdown table. Exits 1 if one is not recovered, or the median run takes too many passes."""
    print("| experiment | recovered | median passes | largest error | in other units | with blocks of 64 |")
    print("| --- " * 6 + "|")
    missed = False
    for (name, (make, g, most)), field in itertools.product(EXPERIMENTS.items(), ("real", "complex")):
        runs = []
        for seed in range(instances):
            problem = make(complex_data=field == "complex", seed=seed)
            system = problem.A, problem.b, problem.x, g
            runs.append([trial(*system, units, None) for units in UNITS] + [trial(*system, (1, 1), 64)])
        recovered, passes, errors = np.array(runs).T
        counts, medians = recovered.sum(axis=1), np.median(passes, axis=1)
        missed |= counts.min() < instances or medians[:-1].max() > most
        print(
            f"| {name} {field} | {counts[0]:.0f} | {medians[0]:.0f} | {errors[0].max():.0e} "
            f"| {counts[1:-1].min():.0f} in {medians[1:-1].max():.0f} passes "
            f"| {counts[-1]:.0f} in {medians[-1]:,.0f} passes |",
            flush=True,
        )
    sys.exit(int(missed))


if __name__ == "__main__":
    main()
