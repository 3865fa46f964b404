"""Systems whose optimum is known exactly, and a way to run a solver on them in this process."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import scipy.linalg
import scipy.sparse

from gerk_cli.functions import ObjectiveSpec, make_objective
from gerk_cli.operators.stored import Stored
from gerk_cli.solvers.contract import FIGURES, STATUSES, Settings
from gerk_cli.solvers.registry import solver_class
from gerk_cli.storage.array_source import array_source
from gerk_cli.storage.opening import open_store
from gerk_cli.system.workspace import Workspace


def normal(rng, shape, complex_=False):
    return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if complex_ else 0)


def random_matrix(rng, m, n, rank=None, condition=10.0, complex_=False):
    """Singular values fall geometrically from 1 to 1 / condition."""
    rank = rank or min(m, n)
    u, v = (np.linalg.qr(normal(rng, (size, rank), complex_))[0] for size in (m, n))
    return (u * np.geomspace(1, 1 / condition, rank)) @ v.conj().T


@dataclass
class Planted:
    b: np.ndarray
    x: np.ndarray
    options: dict
    """The fields of `Settings` that define the problem."""


def plant(rng, A, f="l2", g="l2", complex_=False, lower=-np.inf, upper=np.inf, relax=None):
    """x = ∇f*(Aᴴy) is the optimum for b = Ax + z*, where Aᴴ∇g*(z*) = 0.

    With `relax`, "noise" or "damp", b also holds a multiple of y.
    """
    A = A.toarray() if scipy.sparse.issparse(A) else A
    (m, n), complex_ = A.shape, complex_ or np.iscomplexobj(A)
    y = normal(rng, m, complex_)
    v = A.conj().T @ y
    size = np.median(np.abs(v)) or 1.0
    rows = max(r for r in range(1, int(n**0.5) + 1) if n % r == 0)
    spec = {
        "l2": {},
        "l1": {"lam": 0.9 * size},
        "l1-split": {"lam": 0.6 * size},
        "group": {"lam": 0.9 * size, "groups": np.arange(n) // 3},
        "nuclear": {"lam": 0.5 * np.linalg.norm(v.reshape(rows, -1), 2), "shape": (rows, n // rows)},
        "huber": {"eps": 0.1 * size, "tau": 1 / size},
    }[f]
    spec = ObjectiveSpec(f, lower=lower, upper=upper, **spec)
    x = make_objective(spec).primal(v / size if f == "huber" else v)
    fit = A @ x
    spread = np.linalg.norm(fit) / np.sqrt(m) or 1.0
    norms = np.linalg.norm(A, axis=0)
    null = scipy.linalg.null_space((A / np.where(norms, norms, 1)).conj().T, rcond=1e-12)
    z = null @ normal(rng, null.shape[1], complex_)
    options = {"f": spec}
    y = (y - null @ (null.conj().T @ y)) / (size if f == "huber" else 1)
    if relax and A.any():
        delta = 10 ** rng.uniform(-3, 0) * spread
        fit = fit + delta * y / np.linalg.norm(y)
        options[relax] = delta if relax == "noise" else np.sqrt(delta / np.linalg.norm(y))
    if g == "l2":
        return Planted(fit + spread * z, x, options)
    eps, tau = 0.3 * spread, 0.05 / spread
    z *= 1.3 / (np.abs(z).max() or 1.0)
    inside = np.abs(z) <= 1 + tau * eps
    misfit = np.where(inside, z / (1 / eps + tau), (1 - 1 / np.maximum(np.abs(z), 1)) / tau * z)
    return Planted(fit + misfit, x, options | {"g": "huber", "eps": eps, "tau": tau})


def make_operator(A, weights=None, **workspace):
    space = Workspace(**workspace)
    return Stored(open_store(array_source(A, "A"), space), space, weights)


def make_solver(A, b, settings=None, weights=None, **workspace):
    settings = settings or Settings()
    operator = make_operator(A, weights, **workspace)
    rows = np.atleast_2d(np.asarray(b).T) * (1.0 if weights is None else weights)
    rows = np.ascontiguousarray(rows, np.result_type(rows, operator.dtype))
    return solver_class(settings.method)(operator, rows, settings)


def run_solver(A, b, settings=None, weights=None, **workspace):
    """The outcome (a list of them for a two-dimensional b) and the count of passes."""
    solver = make_solver(A, b, settings, weights, **workspace)
    solver.run(lambda rows: None)
    found = outcomes(solver)
    return (found if np.ndim(b) == 2 else found[0]), solver.operator.counter.count


def outcomes(solver, interrupted=False):
    """For each right-hand side: x, status, notes, steps and the figures, with None for what is not known."""
    every = solver.finish(interrupted)
    figures = {name: every.figures.get(name, np.full(len(every.x), np.nan)) for name in FIGURES}
    return [
        SimpleNamespace(
            x=x,
            status=STATUSES[every.status[rhs]],
            notes=tuple(note for note, about in every.notes.items() if about[rhs]),
            steps=every.steps,
            **{name: None if np.isnan(values[rhs]) else values[rhs] for name, values in figures.items()},
        )
        for rhs, x in enumerate(every.x)
    ]


def error(x, reference):
    return np.linalg.norm(x - reference) / (np.linalg.norm(reference) or 1.0)
