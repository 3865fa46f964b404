"""Small matrices with the structures that measured problems have."""

import numpy as np
import scipy.sparse

from gerk_cli.problems import tomography


def dummies(rng):
    """One or two sets of dummies beside a few dense columns, of which one has a large mean."""
    m = int(rng.integers(30, 150))
    counts = rng.integers(2, 12, rng.integers(1, 3))
    sets = [np.eye(count)[rng.permutation(np.arange(m) % count)] for count in counts]
    columns = rng.standard_normal((m, rng.integers(1, 4)))
    columns[:, 0] += 10 ** rng.uniform(0, 3)
    return scipy.sparse.csr_array(np.hstack([*sets, columns]))


def grid(rng):
    """Weighted differences of the heights on a grid, with or without one fixed height."""
    rows, columns = rng.integers(2, 9, 2)
    down, across = (np.diff(np.eye(size), axis=0) for size in (rows, columns))
    A = np.vstack([np.kron(down, np.eye(columns)), np.kron(np.eye(rows), across)])
    A = np.vstack([A * 10 ** rng.uniform(-2, 0, (len(A), 1)), np.eye(rng.integers(2), rows * columns)])
    return scipy.sparse.csr_array(A)


def blur(rng):
    """Gaussian, up to 1.6 times as wide as the coarser spacing, which gives a condition of up to about 1e5."""
    m, n = rng.integers(10, 80, 2)
    width = rng.uniform(0.3, 1.6) / min(m, n)
    return np.exp(-0.5 * (np.subtract.outer(np.linspace(0, 1, m), np.linspace(0, 1, n)) / width) ** 2)


def polynomial(rng):
    points = rng.uniform(0, 1, rng.integers(12, 80)) * 10 ** rng.uniform(-0.5, 0.5)
    return np.vander(points, rng.integers(2, 8))


def scan(rng):
    return scipy.sparse.csr_array(tomography(int(rng.integers(4, 9)), angles=int(rng.integers(3, 14))).A)


STRUCTURES = (dummies, grid, blur, polynomial, scan)
