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
