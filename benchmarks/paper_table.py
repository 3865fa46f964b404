"""Repeats the experiments of Schöpfer, Lorenz, Tondji and Winkler, and prints our medians beside theirs.

    python benchmarks/paper_table.py --picture docs/images/paper_convergence.png

A count is of the entries of x above 1e-5, and an error is ‖x − x̂‖/‖x̂‖, both after 200,000 iterations.
The exit code is 1 if a count is off by more than 25%, or an error by more than a factor of 3.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np

import gerk_cli
from gerk_cli.cli.pictures import canvas
from gerk_cli.cli.pictures.logs import read_log
from gerk_cli.problems import experiment_i, experiment_ii

ITERATIONS = 200_000
COUNT_SLACK, ERROR_FACTOR = 0.25, 3.0
EXPERIMENTS = {"(i)": (experiment_i, 5.0), "(ii)": (experiment_ii, 10.0)}
METHODS = {
    "rek": {"method": "rek"},
    "srk": {"method": "srk", "f": "l1"},
    "gerk, l1 and l2": {"method": "gerk", "f": "l1"},
    "gerk, l1 and huber": {"method": "gerk", "f": "l1", "g": "huber", "eps": 1e-2, "tau": 1e-3},
}
# The median count and error of each method, in the order above.
PUBLISHED = {
    ("(i)", "real"): [(500, 0.72), (75.5, 1.39), (27, 5.7e-4)],
    ("(i)", "complex"): [(500, 0.71), (123, 1.29), (26, 3.4e-4)],
    ("(ii)", "real"): [(500, 3.11), (182.5, 2.52), (219, 2.33), (36, 1.6e-3)],
    ("(ii)", "complex"): [(500, 2.47), (287.5, 2.04), (329, 1.83), (45, 8.6e-4)],
}


def run(problem, options, lam, seed, log):
    """The count at the end, the iterations in the log, and the error at each."""
    result = gerk_cli.solve(
        problem.A, problem.b, lam=lam if "f" in options else None, stop="none", max_iter=ITERATIONS, seed=seed,
        reference=problem.x, log=log, threads=1, **options,
    )  # fmt: skip
    table = read_log(log, log)[0]
    return np.count_nonzero(np.abs(result.x) > 1e-5), table["iteration"], table["error"]


def run_setting(setting, instances, log):
    """For each method, its runs on all instances."""
    (generate, lam), methods = EXPERIMENTS[setting[0]], list(METHODS)[: len(PUBLISHED[setting])]
    runs = {name: [] for name in methods}
    for seed in range(instances):
        problem = generate(complex_data=setting[1] == "complex", seed=seed)
        for name in methods:
            runs[name].append(run(problem, METHODS[name], lam, seed, log))
    return runs


def print_rows(setting, runs):
    """Returns how many medians miss."""
    misses = 0
    for (name, own), (their_count, their_error) in zip(runs.items(), PUBLISHED[setting], strict=True):
        count, error = np.median([(count, errors[-1]) for count, _, errors in own], axis=0)
        agrees = (
            abs(count / their_count - 1) <= COUNT_SLACK
            and 1 / ERROR_FACTOR <= error / their_error <= ERROR_FACTOR
        )
        misses += not agrees
        cells = " ".join(setting), name, f"{count:g}", f"{their_count:g}", short(error), short(their_error)
        print("| " + " | ".join(cells) + " |" + " MISSED" * (not agrees), flush=True)
    return misses


def short(error):
    return f"{error:.2f}" if error > 0.1 else f"{error:.1e}".replace("e-0", "e-")


def draw(results, path):
    figure, panels = canvas.grid(len(results), 2, (3.6, 2.6), sharex=True, sharey=True)
    for panel, (setting, runs) in zip(panels, results.items(), strict=True):
        for k, (name, own) in enumerate(runs.items()):
            thousands = own[0][1] / 1000
            low, median, high = np.quantile([errors for _, _, errors in own], [0.25, 0.5, 0.75], axis=0)
            panel.fill_between(thousands, low, high, color=f"C{k}", alpha=0.2, lw=0)
            panel.semilogy(thousands, median, color=f"C{k}", label=name)
        panel.set_title("experiment " + ", ".join(setting))
        panel.grid(alpha=0.25)
    for panel in panels[2:]:
        panel.set_xlabel("thousands of iterations")
    for panel in panels[::2]:
        panel.set_ylabel("relative error in x")
    figure.legend(*panels[-1].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    canvas.save(figure, path, path.suffix)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--instances", type=int, default=50)
    parser.add_argument("--picture", type=Path, help="where to draw the errors: .png, .svg or .pdf")
    arguments = parser.parse_args()
    print(
        "| experiment | method | count | paper's | error | paper's |\n| --- | --- | ---: | ---: | ---: | ---: |"
    )
    results, misses = {}, 0
    with tempfile.TemporaryDirectory() as folder:
        for setting in PUBLISHED:
            results[setting] = run_setting(setting, arguments.instances, f"{folder}/log.csv")
            misses += print_rows(setting, results[setting])
    if arguments.picture:
        draw(results, arguments.picture)
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main())
