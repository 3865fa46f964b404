"""`--alpha` for least squares and `--f l2`. One decomposition serves every α and every right-hand side."""

import dataclasses
import functools

import numpy as np

from gerk_cli.arrays import Array, multiply, ratios, reciprocal
from gerk_cli.operators import gram
from gerk_cli.solvers import plan, validation
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.iterate import Iterate, Record
from gerk_cli.solvers.methods import golub_kahan
from gerk_cli.solvers.methods.spectral_ridge import spectral_ridge
from gerk_cli.solvers.penalised.spectrum import Choice, Measure, Spectrum, alphas_for, choose
from gerk_cli.solvers.problem import Problem
from gerk_cli.solvers.stages import ridge

_DECADES = {"singular value decomposition": 16, "eigenvalues of AᴴA": 13}
"""How far below σ₁² each resolves α."""
_SVD, _GRAM = _DECADES
_SVD_FLOP, _EIGEN_FLOP = 40, 25
"""Their time over the short side squared and the long side, and over the cube of the columns."""
_FIRST_STEPS, _MOST_STEPS = 24, 1536
"""Of the bidiagonalisation, which doubles its length until the α that it gives is resolved."""
_PROBES = 4
_BEYOND = 12
"""The α's below the best that must be resolved too: one and a half decades."""
_AGREEMENT = 1e-2


def solve(problem: Problem, driver: Driver) -> Iterate:
    settings = problem.settings
    if settings.alpha is not None:
        return _damped(problem, driver, settings.alpha).having(alpha=np.full(problem.k, settings.alpha))
    name, nbytes = _decomposition_for(problem)
    if name is None:
        return _by_bidiagonalisation(problem, driver)
    with problem.A.workspace.borrow("a decomposition of A", nbytes):
        return _by_decomposition(problem, driver, name)


def _decomposition_for(problem: Problem) -> tuple[str | None, int]:
    """The most accurate that is cheap, or else the cheapest that costs no more than a long bidiagonalisation."""
    A, short = problem.A, min(problem.A.m, problem.A.n)
    spare, item = -A.comm.largest(-A.workspace.spare), A.dtype.itemsize
    svd = (_SVD_FLOP * A.m * A.n * short, _SVD, (5 * A.m * A.n + 5 * short**2) * item)
    eigen = (gram.gram_flop(A) + _EIGEN_FLOP * A.n**3, _GRAM, gram.gram_bytes(A) + 5 * A.n**2 * item)
    fitting = [option for option in (svd, eigen) if option[2] <= spare]
    if svd in fitting and svd[0] <= 10 * plan.cheap_flop(A):
        return svd[1:]
    worth = _MOST_STEPS * plan.iteration_flop(A) * problem.k**0.5
    return min((option for option in fitting if option[0] <= worth), default=(0, None, 0))[1:]


def _by_decomposition(problem: Problem, driver: Driver, name: str) -> Iterate:
    A, b = problem.A, problem.b
    driver.report.used("empirical Bayes and Newton steps", name, "one decomposition serves every α")
    parts = driver.once("decomposition", lambda: _svd(problem) if name == _SVD else _eigen(problem))
    squares, Vh, beta = parts["squares"], parts["Vh"], parts["beta"]
    nodes, alphas = np.r_[squares, 0], alphas_for(squares.max(initial=0.0), _DECADES[name])
    counts = np.r_[np.ones(len(squares)), max(_rows(problem) - len(squares), 0)]
    spectrum = Spectrum(Measure(nodes, np.c_[np.abs(beta) ** 2, parts["rest"]]), Measure(nodes, counts))
    figures = _reported(problem, driver, alphas, choose(spectrum, alphas, np.iscomplexobj(b)))
    x = multiply(beta * np.sqrt(squares) / (squares + figures["alpha"][:, None]), Vh.conj())
    method, start = functools.partial(spectral_ridge, A, squares, Vh), Iterate(x, parameters=figures)
    return driver.converge("ridge", method, b, start, problem.goal(), problem.b_norms)


def _svd(problem: Problem) -> Record:
    A, b = problem.A, problem.A.gather(problem.b)
    matrix = A.toarray()
    A.observer.begin("factoring")
    U, values, Vh = A.observer.wait(lambda: np.linalg.svd(matrix, full_matrices=False))
    # Centring and rows without weight leave directions in which b has no noise, and these must not count.
    kept = slice(min(_rows(problem), np.count_nonzero(values)))
    beta = multiply(b, U[:, kept].conj())
    rest = (np.abs(b - multiply(beta, U[:, kept].T)) ** 2).sum(axis=1)
    return {"squares": values[kept] ** 2, "Vh": Vh[kept], "beta": beta, "rest": rest}


def _eigen(problem: Problem) -> Record:
    A, least = problem.A, 10.0 ** -(_DECADES[_GRAM] + 1)
    matrix = gram.column_gram(A)
    squares, V = A.observer.wait(lambda: np.linalg.eigh(matrix))
    squares = np.where(squares > least * squares[-1], squares, 0.0)
    kept = np.flatnonzero(squares)[-_rows(problem) :]
    beta = multiply(problem.correlations(), V[:, kept].conj()) * reciprocal(np.sqrt(squares[kept]))
    rest = np.maximum(problem.b_norms**2 - (np.abs(beta) ** 2).sum(axis=1), least * problem.b_norms**2)
    return {
        "squares": squares[kept],
        "Vh": np.ascontiguousarray(V[:, kept].T.conj()),
        "beta": beta,
        "rest": rest,
    }


def _by_bidiagonalisation(problem: Problem, driver: Driver) -> Iterate:
    driver.report.used("empirical Bayes", "Golub–Kahan quadrature", "no decomposition of A fits or pays")
    found = driver.once("quadrature", lambda: _quadrature(problem, driver))
    figures = _reported(problem, driver, found["alphas"], Choice(*(found[name] for name in Choice._fields)))

    def step(it: Iterate) -> Iterate:
        alpha = figures["alpha"][it.parameters["waiting"]].max()
        rhs = np.flatnonzero(figures["alpha"] == alpha)
        with driver.report.viewing(rhs), driver.journal.apart():
            return it.put(
                rhs, _damped(problem.take(rhs), driver, alpha).having(waiting=np.zeros(len(rhs), bool))
            )

    first = Iterate(problem.zeros()).having(waiting=np.ones(problem.k, bool))
    return driver.repeat("each α", first, step, lambda it: not it.parameters["waiting"].any()).having(
        **figures
    )


def _quadrature(problem: Problem, driver: Driver) -> Record:
    """Random signs go along with b, and count the singular values (Hutchinson 1990)."""
    A, k = problem.A, problem.k
    signs = A.share(np.random.default_rng(problem.settings.seed).choice([-1.0, 1.0], (_PROBES, A.m)))
    block = np.r_[problem.b, signs * (problem.used_rows | problem.b.any(axis=0))]
    with A.workspace.borrow("the probes", _PROBES * 8 * (A.n + A.rows) * block.itemsize):
        state, length = driver.once("start", lambda: golub_kahan.started(A, block)), _FIRST_STEPS
        while True:
            reached = functools.partial(lambda least, own: own["alphas"].shape[1] >= least, length)
            state = driver.repeat("steps", state, functools.partial(golub_kahan.step, A), reached)
            length = state["alphas"].shape[1]
            found, resolved = A.observer.wait(functools.partial(_from_rules, state, k, _rows(problem)))
            if resolved or length >= _MOST_STEPS:
                return found
            length *= 2


def _from_rules(state: Record, k: int, rows: int) -> tuple[Record, bool]:
    """The choice among the α's at which the two rules agree, and whether it lies well among them."""
    upper = [golub_kahan.rule(state, row) for row in range(k + _PROBES)]
    squares, weights = (np.concatenate(parts) for parts in zip(*upper[k:], strict=True))
    counts, alphas = (
        Measure(squares, weights * rows / weights.sum()),
        alphas_for(squares.max(), _DECADES[_GRAM]),
    )
    choices, usable = [], []
    for row, data in enumerate(upper[:k]):
        choice = choose(
            Spectrum(data._replace(weights=data.weights[None]), counts), alphas, np.iscomplexobj(state["u"])
        )
        lower = golub_kahan.rule(state, row, radau=False)
        least = (alphas[:, None] / (lower.squares + alphas[:, None])) ** 2 @ lower.weights
        usable.append(np.logical_and.accumulate(least >= (1 - _AGREEMENT) * choice.residuals[0] ** 2).sum())
        choices.append(choice)
    choice, ends = Choice(*map(np.concatenate, zip(*choices, strict=True))), np.maximum(usable, 1)
    resolved = bool(np.all(np.minimum(choice.best + _BEYOND, len(alphas)) <= ends))
    residuals = np.where(np.arange(len(alphas)) < ends[:, None], choice.residuals, np.nan)
    choice = choice._replace(best=np.minimum(choice.best, ends - 1), residuals=residuals)
    return choice._asdict() | {"alphas": alphas}, resolved


def _rows(problem: Problem) -> int:
    """Those that hold data, less one for the intercept."""
    rows = problem.A.comm.total(int(np.count_nonzero(problem.used_rows | problem.b.any(axis=0))))
    return max(int(rows) - (problem.settings.constant is not None), 1)


def _reported(problem: Problem, driver: Driver, alphas: Array, choice: Choice) -> dict[str, Array]:
    """Gives the notes and the path, and returns the figures. A residual that is NaN marks an α that is left out."""
    ends = np.isfinite(choice.residuals).sum(axis=1)
    validation.note_ends(driver, choice.useless | (choice.best == 0), choice.best == ends - 1)
    if problem.settings.path:
        residuals, tables = ratios(choice.residuals, problem.b_norms[:, None]), []
        for errors, own, best, end in zip(choice.errors, residuals, choice.best, ends, strict=True):
            spreads, nnz = np.full(end, np.nan), np.full(end, problem.size[1])
            tables.append(validation.table(alphas[:end], errors[:end], spreads, nnz, own[:end], best))
        validation.publish(problem, driver, np.array(tables))
    return {
        "alpha": alphas[choice.best],
        "validation_error": choice.errors[np.arange(problem.k), choice.best],
    }


def _damped(problem: Problem, driver: Driver, alpha: float) -> Iterate:
    settings = dataclasses.replace(problem.settings, alpha=None, alpha_auto=False, damp=alpha**0.5)
    return ridge.solve(problem.replace(settings=settings), driver)
