"""The scripts that the sparse factor is compared with. Each solves the normal equations of A.npz and b.npy."""

import sys

import numpy as np
import scipy.sparse


def superlu(gram, g):
    """With the fastest settings that we found: no pivoting, a symmetric ordering, and narrow panels."""
    from scipy.sparse.linalg import splu

    return splu(gram, "MMD_AT_PLUS_A", 0, relax=1, panel_size=4, options={"SymmetricMode": True}).solve(g)


def cholmod(gram, g):
    from sksparse import cholmod

    if hasattr(cholmod, "cho_factor"):
        return cholmod.cho_factor(gram).solve(g)
    return cholmod.cholesky(scipy.sparse.csc_matrix(gram))(g)


if __name__ == "__main__":
    A = scipy.sparse.load_npz("A.npz")
    np.save("x.npy", globals()[sys.argv[1]]((A.T @ A).tocsc(), A.T @ np.load("b.npy")))
