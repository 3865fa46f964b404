"""Small systems on disk, for the tests of whole runs."""

import csv

import numpy as np
from oracle import normal, random_matrix

from gerk_cli.run.monitor import Monitor

METHODS = ("accelerated", "gerk")


def save(**arrays):
    """Each as NAME.npy in the current folder."""
    for name, values in arrays.items():
        np.save(name, values)


def easy(m=40, n=12, complex_=False, seed=0):
    """An inconsistent system of full column rank, and its least-squares solution."""
    rng = np.random.default_rng(seed)
    A, b = normal(rng, (m, n), complex_), normal(rng, m, complex_)
    return A, b, np.linalg.lstsq(A, b)[0]


def slow(seed=0):
    """Saves a system on which both methods keep working, and gives the arguments for that."""
    rng = np.random.default_rng(seed)
    A = random_matrix(rng, 150, 100, rank=90, condition=1e3)
    b = A @ (normal(rng, 100) * (rng.random(100) < 0.2)) + 1e-3 * normal(rng, 150)
    b[::25] += 5
    save(A=A, b=b)
    return [
        "A.npy",
        "b.npy",
        "--f",
        "l1",
        "--g",
        "huber",
        "--row-block",
        10,
        "--col-block",
        10,
        "--stop",
        "none",
    ]


def log_rows(path="x.log.csv", without=()):
    with open(path, newline="") as file:
        return [{key: row[key] for key in row if key not in without} for row in csv.DictReader(file)]


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


class StopAt(Monitor):
    """Gets a signal at the n-th look for one after the solve has begun, which is mostly within a step."""

    def __init__(self, looks):
        super().__init__()
        self.looks = looks

    def check(self):
        self.looks -= self.solving and not self.saving
        self.signal = 15 if self.looks <= 0 else 0
        super().check()
