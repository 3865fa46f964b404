"""The programs that gerk is compared with. Each reads its input from the current folder and writes x.npy.

Each imports only what it needs, as a user's own script would.
"""

import json
import sys

import numpy as np

_BLOCK_BYTES = 4 << 20


def counted(shape, forward, backward):
    """An operator, and a list that grows by one with each product."""
    from scipy.sparse.linalg import LinearOperator

    products = []

    def counting(product):
        return lambda vector: products.append(None) or product(vector)

    return LinearOperator(shape, counting(forward), counting(backward), dtype=float), products


def in_memory(A):
    return counted(A.shape, A.dot, A.T.dot)


def dataset():
    import h5py

    return h5py.File("A.h5")["A"]


def lsqr(operator, b, **stopping):
    import scipy.sparse.linalg

    settings = {"atol": 0, "btol": 0, "conlim": 0, "iter_lim": 10**6} | stopping
    return scipy.sparse.linalg.lsqr(operator, b, **settings)[0]


def row_blocks(A, nbytes):
    """Read into one buffer, in whole chunks if A has any."""
    unit = A.chunks[0] if A.chunks else 1
    buffer = np.empty((max(1, nbytes // (8 * A.shape[1] * unit)) * unit, A.shape[1]))
    for start in range(0, len(A), len(buffer)):
        rows = slice(start, min(start + len(buffer), len(A)))
        block = buffer[: rows.stop - start]
        A.read_direct(block, rows)
        yield rows, block


def lsqr_streamed(b, iterations):
    """Its blocks stay in the processor's cache."""
    A = dataset()
    operator, products = counted(
        A.shape,
        lambda x: np.concatenate([block @ x for _, block in row_blocks(A, _BLOCK_BYTES)]),
        lambda y: sum(y[rows] @ block for rows, block in row_blocks(A, _BLOCK_BYTES)),
    )
    return lsqr(operator, b, iter_lim=int(iterations)), len(products)


def normal_equations(b):
    """Its blocks are large enough for BLAS to reach its full speed."""
    import scipy.linalg

    A = dataset()
    gram, moments = np.zeros((A.shape[1],) * 2), np.zeros(A.shape[1])
    for rows, block in row_blocks(A, 8 * _BLOCK_BYTES):
        gram += block.T @ block
        moments += b[rows] @ block
    return scipy.linalg.cho_solve(scipy.linalg.cho_factor(gram), moments), 1


def lsqr_sparse(b, residual):
    import scipy.sparse

    operator, products = in_memory(scipy.sparse.load_npz("A.npz"))
    return lsqr(operator, b, btol=residual), len(products)


def lsmr_sparse(b, residual):
    """With columns of norm 1."""
    import scipy.sparse.linalg

    A = scipy.sparse.load_npz("A.npz")
    sizes = np.sqrt(np.bincount(A.indices, A.data**2, A.shape[1]))
    scale, transposed = 1 / np.where(sizes > 0, sizes, 1), A.T
    operator, products = counted(A.shape, lambda x: A @ (scale * x), lambda y: scale * (transposed @ y))
    x = scipy.sparse.linalg.lsmr(operator, b, atol=0, btol=residual, conlim=0, maxiter=10**6)[0]
    return scale * x, len(products)


def lstsq(b):
    return np.linalg.lstsq(dataset()[()], b)[0], None


def basis_pursuit(operator, b, tolerance):
    """spgl1's tolerances are absolute, so b is brought to norm 1."""
    import spgl1

    size = np.linalg.norm(b)
    tolerances = dict.fromkeys(("opt_tol", "bp_tol", "ls_tol"), tolerance)
    return size * spgl1.spg_bp(operator, b / size, iter_lim=10**5, **tolerances)[0]


def spgl1(b, tolerance):
    operator, products = in_memory(dataset()[()])
    return basis_pursuit(operator, b, tolerance), len(products)


def lsqr_then_spgl1(b, tolerance):
    """After a looser LSQR, its fit is off by more than the tolerance, and spgl1 takes many times as long."""
    operator, products = in_memory(dataset()[()])
    explained = operator @ lsqr(operator, b, atol=1e-4 * tolerance)
    return basis_pursuit(operator, explained, tolerance), len(products)


def huber(b):
    from sklearn.linear_model import HuberRegressor

    return HuberRegressor(alpha=0, fit_intercept=False, max_iter=1000).fit(dataset()[()], b).coef_, None


if __name__ == "__main__":
    x, passes = globals()[sys.argv[1]](np.load("b.npy"), *map(float, sys.argv[2:]))
    np.save("x.npy", x)
    print(json.dumps({"passes": passes}))
