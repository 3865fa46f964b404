"""Least absolute deviations by HiGHS, on the dual problem, which is the faster form: max bᵀy with Aᵀy = 0, |y| ≤ 1."""

import sys

import numpy as np
import scipy.sparse


def _linprog(constraints, b, method):
    from scipy.optimize import linprog

    zeros = np.zeros(constraints.shape[0])
    options = {"presolve": method != "highs-ds"}
    return -linprog(
        -b, A_eq=constraints, b_eq=zeros, bounds=(-1, 1), method=method, options=options
    ).eqlin.marginals


def highs():
    return _linprog(scipy.sparse.load_npz("A.npz").T, np.load("b.npy"), "highs-ipm")


def highs_in_a_loop(count):
    constraints = scipy.sparse.csc_array(np.load("A.npy").T)
    return np.transpose([_linprog(constraints, b, "highs-ds") for b in np.load("b.npy").T[: int(count)]])


def highs_from_the_last_basis():
    """One model, of which only the costs change."""
    import highspy

    A = scipy.sparse.csr_array(np.load("A.npy"))
    (m, n), solver = A.shape, highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.addRows(n, np.zeros(n), np.zeros(n), 0, [], [], [])
    solver.addCols(m, np.zeros(m), -np.ones(m), np.ones(m), A.nnz, A.indptr[:-1], A.indices, A.data)
    every, xs = np.arange(m, dtype=np.int32), []
    for b in np.ascontiguousarray(np.load("b.npy").T):
        solver.changeColsCost(m, every, -b)
        solver.run()
        xs.append(solver.getSolution().row_dual)
    return -np.transpose(xs)


if __name__ == "__main__":
    np.save("x.npy", globals()[sys.argv[1]](*sys.argv[2:]))
