"""Random problems whose optimum is known exactly. THOROUGH=1 runs 5,000 of them, and none is drawn again."""

import os
from collections import Counter

import numpy as np
import pytest
import scipy.sparse
from oracle import error, normal, plant, random_matrix, run_solver
from structures import STRUCTURES

from gerk_cli.solvers.contract import Settings

CASES = 5000 if os.environ.get("THOROUGH") else 120
OBJECTIVES = ("l2", "l1", "l1-split", "group", "nuclear", "huber")
MISFITS = ("l2", "huber")
EPS = np.finfo(float).eps


def unstructured(rng, complex_):
    m, n = (int(np.exp(rng.uniform(0, np.log(90)))) + int(rng.random() < 0.9) * 2 for _ in range(2))
    if sparse := rng.random() < 0.25:
        A = normal(rng, (m, n), complex_) * (rng.random((m, n)) < 0.3)
    else:
        rank = min(m, n) if rng.random() < 0.4 else rng.integers(1, min(m, n) + 1)
        A = random_matrix(rng, m, n, rank, 10 ** rng.uniform(0, 4), complex_)
    if rng.random() < 0.3:
        A = A * 10 ** rng.uniform(0, 2, n)
    if rng.random() < 0.2:
        A = A * 10 ** rng.uniform(0, 1.5, (m, 1))
    return scipy.sparse.csr_array(A) if sparse else A


def random_case(seed):
    """Odd seeds have a structured A. A tenth of the cases rule out a factor."""
    rng = np.random.default_rng(seed)
    f, g, complex_b = str(rng.choice(OBJECTIVES)), str(rng.choice(MISFITS)), rng.random() < 0.3
    if seed % 2:
        A = STRUCTURES[rng.integers(len(STRUCTURES))](rng)
    else:
        A = unstructured(rng, complex_b and rng.random() < 0.75)
    A = A * 10 ** rng.uniform(-7, 9)
    bounds = {"lower": 0.0} if rng.random() < 0.2 and not complex_b and f != "nuclear" else {}
    relax = None if bounds else rng.choice([None, None, None, "noise", "damp"])
    planted = plant(rng, A, f, g, complex_b, relax=relax, **bounds)
    blocks = {
        "row_block": int(rng.integers(1, 9)),
        "col_block": int(rng.integers(1, 9)),
        "max_passes": 10_000,
    }
    return A, planted, Settings(**planted.options, **(blocks if rng.random() < 0.1 else {}))


def allowed(A, planted):
    """Ten times the tolerance, and what the rounding of A and b does to the optimum (Wedin's bound)."""
    A = A.toarray() if scipy.sparse.issparse(A) else A
    values = np.linalg.svd(A, compute_uv=False)
    if not values[0] or not planted.x.any():
        return 1e-5
    condition = values[0] / values[values > 4 * EPS * values[0]].min()
    slant = np.linalg.norm(planted.b - A @ planted.x) / (values[0] * np.linalg.norm(planted.x))
    return 1e-5 + 10 * EPS * condition * (1 + condition * slant)


def off_by(A, planted, x):
    """The relative error; for a planted x of zero, the size of x in the units of b over A."""
    if planted.x.any():
        return error(x, planted.x)
    return np.linalg.norm(x) * abs(A).max() / (np.linalg.norm(planted.b) or 1)


def test_no_run_converges_away_from_its_optimum():
    statuses, wrong = Counter(), []
    for seed in range(CASES):
        A, planted, settings = random_case(seed)
        outcome, _ = run_solver(A, planted.b, settings)
        statuses[outcome.status] += 1
        if outcome.status == "converged" and not off_by(A, planted, outcome.x) <= allowed(A, planted):
            wrong.append((seed, off_by(A, planted, outcome.x)))
        assert outcome.status == "converged" or outcome.notes
    print(statuses)
    assert not wrong
    # A short run may hold a few more of the rare cases than its share.
    assert CASES - statuses["converged"] <= max(0.01 * CASES, 3)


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


def assert_reaches_its_optimum(seed):
    A, planted, settings = random_case(seed)
    outcome, _ = run_solver(A, planted.b, settings)
    assert outcome.status == "converged" and off_by(A, planted, outcome.x) <= allowed(A, planted)


@pytest.mark.parametrize("seed", [2139, 2593, 3457, 3609, 4769, 8937])
def test_stage_two_does_not_amplify_a_hidden_error(seed):
    """The support has nearly dependent columns, or Huber's fit converges more slowly than its duality gap."""
    assert_reaches_its_optimum(seed)


@pytest.mark.parametrize("seed", [248, 305, 1716, 1720])
def test_iterating_on_rounding_errors_does_not_blow_x_up(seed):
    assert_reaches_its_optimum(seed)


def test_blocks_of_nearly_dependent_columns_do_not_lead_into_the_null_space():
    for seed in range(0, 200, 2):
        rng = np.random.default_rng(seed)
        m, n = rng.integers(4, 25, 2)
        A = random_matrix(rng, m, n, rng.integers(1, min(m, n)), 10 ** rng.uniform(1, 4), rng.random() < 0.5)
        planted = plant(rng, A, "l1")
        blocks = {"row_block": int(rng.integers(1, 4)), "col_block": int(rng.integers(2, 5))}
        outcome, _ = run_solver(A, planted.b, Settings(**planted.options, **blocks, max_passes=60))
        assert off_by(A, planted, outcome.x) < 1e3
