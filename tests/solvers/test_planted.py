"""Random problems whose optimum is known exactly. THOROUGH=1 runs 2,000 of them."""

import os
from collections import Counter

import numpy as np
import pytest
import scipy.sparse
from oracle import error, normal, plant, random_matrix, run_solver

from gerk_cli.functions import MISFITS, OBJECTIVES
from gerk_cli.solvers.contract import Settings

CASES = 2000 if os.environ.get("THOROUGH") else 120


def random_case(seed):
    rng = np.random.default_rng(seed)
    m, n = (int(np.exp(rng.uniform(0, np.log(90)))) + int(rng.random() < 0.9) * 2 for _ in range(2))
    f, g = str(rng.choice(list(OBJECTIVES))), str(rng.choice(MISFITS))
    complex_b = rng.random() < 0.4
    complex_a = complex_b and rng.random() < 0.75
    if sparse := rng.random() < 0.25:
        A = normal(rng, (m, n), complex_a) * (rng.random((m, n)) < 0.3)
    else:
        rank = min(m, n) if rng.random() < 0.4 else rng.integers(1, min(m, n) + 1)
        A = random_matrix(rng, m, n, rank, 10 ** rng.uniform(0, 4), complex_a)
    if rng.random() < 0.3:
        A = A * 10 ** rng.uniform(0, 2, n)
    if rng.random() < 0.2:
        A = A * 10 ** rng.uniform(0, 1.5, (m, 1))
    values = np.linalg.svd(A, compute_uv=False)
    if ((1e-13 * values[0] < values) & (values < 1e-5 * values[0])).any():
        # Rounding b moves the optimum by ε κ², so beyond κ = 1e5 the planted x is no oracle.
        return random_case([seed, 1] if np.isscalar(seed) else [*seed, 1])
    A = A * 10 ** rng.uniform(-7, 9)
    bounds = {"lower": 0.0} if rng.random() < 0.2 and not complex_b and f != "nuclear" else {}
    relax = None if bounds else rng.choice([None, None, None, "noise", "damp"])
    planted = plant(rng, A, f, g, complex_b, relax=relax, **bounds)
    blocks = {"row_block": int(rng.integers(1, 9)), "col_block": int(rng.integers(1, 9))}
    settings = Settings(**planted.options, **(blocks | {"max_passes": 3000} if rng.random() < 0.25 else {}))
    return (scipy.sparse.csr_array(A) if sparse else A), planted, settings


def test_no_run_converges_away_from_its_optimum():
    statuses, wrong = Counter(), []
    for seed in range(CASES):
        A, planted, settings = random_case(seed)
        outcome, _ = run_solver(A, planted.b, settings)
        statuses[outcome.status, settings.row_block is not None] += 1
        if outcome.status == "converged" and off_by(A, planted, outcome.x) > 1e-5:
            wrong.append((seed, off_by(A, planted, outcome.x)))
        assert outcome.status == "converged" or outcome.notes
    print(statuses)
    assert not wrong
    free = sum(count for (_, blocks), count in statuses.items() if not blocks)
    assert statuses["converged", False] >= 0.98 * free


def off_by(A, planted, x):
    """The relative error; for a planted x of zero, the size of x in the units of b over A."""
    if planted.x.any():
        return error(x, planted.x)
    return np.linalg.norm(x) * abs(A).max() / (np.linalg.norm(planted.b) or 1)


@pytest.mark.parametrize("blocks", [None, 1, 8])
@pytest.mark.parametrize("complex_", [False, True])
@pytest.mark.parametrize("g", MISFITS)
@pytest.mark.parametrize("f", OBJECTIVES)
def test_every_pair_reaches_its_optimum(f, g, complex_, blocks):
    rng = np.random.default_rng(7)
    dense = random_matrix(rng, 60, 36, 24, 5, complex_)
    sparse = scipy.sparse.csr_array(normal(rng, (24, 60), complex_) * (rng.random((24, 60)) < 0.3))
    for A in dense, sparse:
        planted = plant(rng, A, f, g)
        settings = Settings(**planted.options, row_block=blocks, col_block=blocks, tol=1e-7)
        outcome, _ = run_solver(A, planted.b, settings)
        assert outcome.status == "converged"
        assert error(outcome.x, planted.x) < 1e-6
