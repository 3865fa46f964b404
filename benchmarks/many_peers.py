"""The peers for many right-hand sides. Each reads A.npy and b.npy, and writes x.npy."""

import sys

import numpy as np


def lstsq(A, B):
    return np.linalg.lstsq(A, B)[0]


def lstsq_in_a_loop(A, B):
    columns = np.ascontiguousarray(B.T)
    seen = ~np.isnan(columns)
    return np.transpose([np.linalg.lstsq(A[rows], b[rows])[0] for b, rows in zip(columns, seen, strict=True)])


if __name__ == "__main__":
    np.save("x.npy", globals()[sys.argv[1]](np.load("A.npy"), np.load("b.npy")))
