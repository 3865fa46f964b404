"""Cross-validated lassos, each in five folds on all cores. They read A.h5 and b.npy, and write x.npy.

adelie needs NumPy 1, so another interpreter runs it, and this file imports nothing of gerk.
"""

import os
import sys

import h5py
import numpy as np


def lasso_cv(A, b):
    from sklearn.linear_model import LassoCV

    return LassoCV(fit_intercept=False, n_jobs=-1).fit(A, b).coef_


def adelie(A, b):
    import adelie

    A, model = np.asfortranarray(A), adelie.glm.gaussian(b)
    settings = {"intercept": False, "progress_bar": False, "n_threads": len(os.sched_getaffinity(0))}
    return adelie.cv_grpnet(A, model, seed=0, **settings).fit(A, model, **settings).betas[-1].toarray()[0]


if __name__ == "__main__":
    np.save("x.npy", globals()[sys.argv[1]](h5py.File("A.h5")["A"][()], np.load("b.npy")))
