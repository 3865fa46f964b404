"""The peers for fits within bounds. Each reads A.npy and b.npy, and writes x.npy."""

import sys

import numpy as np
import scipy.optimize


def nnls(A, b):
    return scipy.optimize.nnls(A, b, maxiter=10**6)[0]


def nnls_in_a_loop(A, B):
    return np.transpose([nnls(A, b) for b in np.ascontiguousarray(B.T)])


if __name__ == "__main__":
    np.save("x.npy", globals()[sys.argv[1]](np.load("A.npy"), np.load("b.npy")))
