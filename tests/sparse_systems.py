"""Sparse matrices of the kinds that a sparse factor is for."""

import numpy as np
import scipy.sparse as sp


def incidence(tails, heads, n):
    """A row for each edge of a graph, with the difference of its ends."""
    rows = np.arange(len(tails))
    entries = np.repeat([-1.0, 1.0], len(rows)), (np.r_[rows, rows], np.r_[tails, heads])
    return sp.csr_array(entries, shape=(len(rows), n))


def grid(*shape):
    """The differences between neighbours. Its null space is the constants."""
    nodes = np.arange(np.prod(shape)).reshape(shape)
    ends = [[np.delete(nodes, end, axis).ravel() for axis in range(len(shape))] for end in (-1, 0)]
    return incidence(*map(np.concatenate, ends), nodes.size)


def with_datum(A):
    return sp.vstack([A, sp.eye_array(1, A.shape[1])], format="csr")


def dummies(labels):
    return sp.csr_array((np.ones(len(labels)), (np.arange(len(labels)), labels)))


def phases(rng, A):
    """A complex matrix with the pattern and the singular values of A."""
    left, right = (sp.diags_array(np.exp(2j * np.pi * rng.random(size))) for size in A.shape)
    return sp.csr_array(left @ A @ right)


def neighbours(rng, n, count, reach):
    """Random edges between nodes that lie near each other in a plane, and a path through all of them."""
    side = int(n**0.5)
    tails = rng.integers(0, n, count)
    heads = (tails + rng.integers(-reach, reach + 1, count) * side + rng.integers(1, reach + 1, count)) % n
    return np.r_[np.arange(n - 1), tails], np.r_[np.arange(1, n), heads]


def circuit(rng, n):
    """Modified nodal analysis: conductances over nine decades, transistors, two supply rails, and voltage sources.

    The rails give dense rows and columns, and the sources give zeros on the diagonal.
    """
    tails, heads = neighbours(rng, n, n // 2, 2)
    fed = rng.choice(np.arange(2, n), n // 3, replace=False)
    edges = incidence(np.r_[tails, fed], np.r_[heads, fed % 2], n)
    G = edges.T * 10 ** rng.uniform(-9, 0, edges.shape[0]) @ edges + 1e-12 * sp.eye_array(n)
    at = rng.choice(n - 2, n // 5, replace=False)
    G += incidence(at, at + 1, n).T * 10 ** rng.uniform(-7, -2, len(at)) @ incidence(at, at + 2, n)
    at = 2 + 2 * rng.choice(n // 2 - 2, n // 50, replace=False)
    sources = sp.vstack([sp.eye_array(2, n), incidence(at, at + 1, n)])
    return sp.block_array([[G, sources.T], [sources, None]], format="csr")


def chemical_plant(rng, n):
    """Stages of 12 equations with recycles, in mixed units, and shuffled so that the diagonal is empty."""
    rows = np.repeat(np.arange(n), 4)
    columns = np.clip(rows // 12 * 12 + rng.integers(-12, 24, len(rows)), 0, n - 1)
    columns = np.where(rng.random(len(rows)) < 0.003, rng.integers(0, n, len(rows)), columns)
    values = rng.standard_normal(len(rows)) * 10 ** rng.uniform(-3, 0.5, len(rows))
    A = sp.csr_array((values, (rows, columns)), shape=(n, n)) + sp.eye_array(n)
    left, right = (sp.diags_array(10 ** rng.uniform(-2, 2, n)) for _ in range(2))
    return sp.csr_array(left @ A @ right)[rng.permutation(n)]


def reservoir(rng, n):
    """Pressure and saturation in six layers whose permeability spans five decades, with upwind flow and wells."""
    side = int((n / 12) ** 0.5)
    edges, cells = grid(side, side, 6), 6 * side**2
    logs = rng.uniform(-1, 1, (side, side, 6)) + rng.uniform(-3, 0, 6)
    flow = 2 / (abs(edges) @ 10 ** -logs.ravel())
    wells = sp.diags_array(1e-7 + 1e-2 * (rng.random(cells) < 0.002))
    pressure = edges.T * flow @ edges + wells
    upwind = edges.T * (flow * rng.random(len(flow))) @ edges.minimum(0)
    water = edges.T * (flow * rng.uniform(0.1, 0.9, len(flow))) @ edges
    blocks = [[1e-5 * pressure, 0.1 * upwind], [1e-8 * water, 1e-3 * (upwind + 0.05 * sp.eye_array(cells))]]
    return sp.block_array(blocks, format="csr")


def levelling(rng, n, datum=True):
    """Lines of 20 benchmarks between the junctions of a network, weighted by their lengths and by their class."""
    junctions = n // 35
    ends = np.transpose(neighbours(rng, junctions, (n - junctions) // 20 - junctions + 1, 1))
    between = junctions + np.arange(20 * len(ends)).reshape(-1, 20)
    lines = np.c_[ends[:, 0], between, ends[:, 1]]
    weights = 10 ** rng.uniform(-2, 1, (len(lines), 1)) / np.sqrt(rng.uniform(0.05, 3, (len(lines), 21)))
    A = sp.diags_array(weights.ravel()) @ incidence(
        lines[:, :-1].ravel(), lines[:, 1:].ravel(), lines.max() + 1
    )
    return with_datum(A) if datum else sp.csr_array(A)
