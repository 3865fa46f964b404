"""The kinds of problem by name."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from gerk_cli.problems.experiments import experiment_i, experiment_ii
from gerk_cli.problems.problem import Problem
from gerk_cli.problems.structured import default_rows, group_sparse, low_rank
from gerk_cli.problems.tomography import tomography

GENERATORS: dict[str, Callable[..., Problem]] = {
    "experiment-i": experiment_i,
    "experiment-ii": experiment_ii,
    "group-sparse": group_sparse,
    "low-rank": low_rank,
    "tomography": tomography,
}


def defaults(kind: str) -> dict[str, Any]:
    """The arguments that a kind takes."""
    return {name: p.default for name, p in inspect.signature(GENERATORS[kind]).parameters.items()}


def matrix_bytes(kind: str, given: Mapping[str, Any]) -> int:
    """About what A will take on disk, before any of it is made."""
    value = defaults(kind) | dict(given)
    if kind == "tomography":
        # At an average angle, a pixel is cut by 4/π rays.
        return int(12 * 1.27 * value["angles"] * value["size"] ** 2)
    if kind == "low-rank":
        value["m"] = value["m"] or default_rows(value["shape"], value["rank"])
        value["n"] = value["shape"][0] * value["shape"][1]
    return int(value["m"] * value["n"] * (16 if value["complex_data"] else 8))
