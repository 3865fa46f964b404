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
@click.option("--thorough", is_flag=True, help="Also in other units, and with blocks of 64.")
def main(instances: int, thorough: bool) -> None:
    """Prints a Markdown table. Exits 1 if one is not recovered, or the median run takes too many passes."""
    print("| experiment | recovered | median passes | largest error |")
    print("| --- " * 4 + "|")
    variants = {"": (UNITS[0], None)}
    if thorough:
        variants |= {f", in the units {units}": (units, None) for units in UNITS[1:]}
        variants[", with blocks of 64"] = UNITS[0], 64
    missed = False
    for (name, (make, g, most)), field in itertools.product(EXPERIMENTS.items(), ("real", "complex")):
        for variant, (units, block) in variants.items():
            problems = (make(complex_data=field == "complex", seed=seed) for seed in range(instances))
            recovered, passes, errors = np.transpose(
                [trial(p.A, p.b, p.x, g, units, block) for p in problems]
            )
            missed |= not recovered.all() or (not block and np.median(passes) > most)
            figures = f"{recovered.sum():.0f} | {np.median(passes):,.0f} | {errors.max():.0e}"
            print(f"| {name} {field}{variant} | {figures} |", flush=True)
    sys.exit(int(missed))


if __name__ == "__main__":
    main()
