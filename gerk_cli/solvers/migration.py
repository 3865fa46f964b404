"""Reads the state of the default method from a checkpoint of format 1, of which x and the parameters carry over."""

import numpy as np

from gerk_cli.solvers.contract import State


def from_version_1(state: State, k: int) -> State:
    if not state["begun"]:
        return {}

    def of_each(name: str) -> np.ndarray:
        return np.array([state[f"rhs{rhs}.{name}"] for rhs in range(k)])

    run = {
        "x": of_each("fit.u"),
        "passes": state["passes"],
        "solved": np.zeros(k, bool),
        "stage": 1,
        "steps": "[]",
    }
    run["figures.iterations"] = of_each("iteration").astype(float)
    if np.isfinite(eps := of_each("fit.eps")).all():
        run |= {"figures.eps": eps, "figures.tau": of_each("fit.tau")}
    return {f"run:{name}": value for name, value in run.items()} | {"partial": True}
