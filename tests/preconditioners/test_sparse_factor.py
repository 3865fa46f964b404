"""Whole solves with the sparse factor alone, against dense LAPACK and planted solutions."""

import contextlib

import numpy as np
import pytest
import scipy.sparse as sp
from oracle import error, make_operator, normal, plant, run_solver
from scipy.sparse.linalg import splu
from sparse_systems import (
    chemical_plant,
    circuit,
    dummies,
    grid,
    levelling,
    phases,
    reservoir,
    with_datum,
)
from stores import THOROUGH
from structures import STRUCTURES
from thread_ranks import on_ranks

from gerk_cli.operators.stored import Stored
from gerk_cli.preconditioners import sparse_factor
from gerk_cli.preconditioners.contract import Preconditioner
from gerk_cli.preconditioners.sparse import cholesky, weak
from gerk_cli.problems import tomography
from gerk_cli.solvers import plan
from gerk_cli.solvers.contract import Settings
from gerk_cli.solvers.problem import Problem


@pytest.fixture
def alone(monkeypatch):
    """No dense factor steps in, and no iteration comes first."""
    factors = plan.factors
    monkeypatch.setattr(plan, "factors", lambda *a: [c for c in factors(*a) if sparse_factor.NAME in c.name])
    monkeypatch.setattr(plan, "cheap_flop", lambda A: np.inf)


def imply_null_vectors(monkeypatch):
    """These matrices are so small that all of them would be stored."""
    monkeypatch.setattr(cholesky, "_stored", lambda *arguments: None)


def labels(rng, m, count):
    return rng.permutation(np.arange(m) % count)


def heights(rng):
    A = grid(14, 13)
    return sp.diags_array(10 ** rng.uniform(-2, 0, A.shape[0])) @ A


def heights_with_a_datum(rng):
    return with_datum(heights(rng))


def heights_with_a_mean(rng):
    """The dense row alone removes the null space."""
    return sp.vstack([np.ones((1, 182)), heights(rng)])


def dense_rows_that_leave_a_null_space(rng):
    rows = rng.standard_normal((3, 182))
    return sp.vstack([heights(rng), rows - rows.mean(axis=1, keepdims=True)])


def one_hot(rng):
    sets = [dummies(labels(rng, 600, count)) for count in (120, 60, 4)]
    return sp.hstack([np.ones((600, 1)), *sets, rng.lognormal(6, 0.6, (600, 1))])


def panel(rng):
    """It is balanced, so entries of its factor cancel exactly. One column is weak, but not null."""
    firms, years = np.divmod(np.arange(256), 4)
    return sp.hstack(
        [dummies(firms), (years[:, None] % 2), (years[:, None] // 2), 1e3 + 1e-3 * rng.random((256, 1))]
    )


def many_networks(rng):
    return sp.block_diag([rng.uniform(0.1, 9) * grid(*rng.integers(2, 4, 2)) for _ in range(40)])


def many_networks_with_a_mean(rng):
    A = many_networks(rng)
    return sp.vstack([A, np.ones((1, A.shape[1]))])


def classes_in_schools(rng):
    classes = labels(rng, 700, 150)
    return sp.hstack([dummies(classes), dummies(classes // 5), np.ones((700, 1)), rng.random((700, 2))])


def repeated_and_empty_columns(rng):
    A = sp.csc_array(heights_with_a_datum(rng))
    return sp.hstack([A, sp.csc_array((A.shape[0], 3)), A[:, ::4] * rng.uniform(0.1, 9, 46)])


def product_of_low_rank(rng):
    """No choice of independent columns by their order is well-conditioned."""
    left, right = (sp.random_array(shape, density=0.03, rng=rng) for shape in ((260, 90), (90, 150)))
    return left @ right


def scan_from_few_angles(rng):
    return sp.csr_array(tomography(14, angles=9).A)


def singular_and_square(rng):
    A = grid(9, 8)
    return A.T * rng.uniform(1, 2, A.shape[0]) @ A


def square_with_an_empty_row(rng):
    return sp.vstack([grid(60), sp.csr_array((1, 60))])


KINDS = [
    heights,
    heights_with_a_datum,
    heights_with_a_mean,
    dense_rows_that_leave_a_null_space,
    one_hot,
    many_networks,
    many_networks_with_a_mean,
    classes_in_schools,
    repeated_and_empty_columns,
    product_of_low_rank,
    scan_from_few_angles,
    singular_and_square,
    square_with_an_empty_row,
]


def solved(A, b, settings=None, **workspace):
    outcome, passes = run_solver(sp.csr_array(A), b, settings, **workspace)
    first = outcome[0] if np.ndim(b) == 2 else outcome
    assert first.status == "converged", first.notes
    assert first.steps[-1]["preconditioner"].startswith("sparse")
    return outcome, passes


@pytest.mark.parametrize("form", ["tall", "complex and wide", *["wide", "complex"] * THOROUGH])
@pytest.mark.parametrize("kind", KINDS)
def test_it_gives_the_rank_and_the_least_norm(alone, kind, form):
    rng = np.random.default_rng(0)
    A = phases(rng, kind(rng)) if "complex" in form else kind(rng)
    A = A.T if "wide" in form else A
    b = normal(rng, A.shape[0], "complex" in form)
    x, _, rank, _ = np.linalg.lstsq(A.toarray(), b, rcond=1e-12)
    outcome, _ = solved(A, b)
    assert outcome.rank == rank and error(outcome.x, x) < 1e-6


@pytest.mark.parametrize("form", ["tall", "complex"])
@pytest.mark.parametrize("kind", [many_networks_with_a_mean, classes_in_schools, product_of_low_rank])
def test_so_it_does_with_more_null_vectors_than_it_can_store(alone, kind, form, monkeypatch):
    imply_null_vectors(monkeypatch)
    test_it_gives_the_rank_and_the_least_norm(alone, kind, form)


@pytest.mark.parametrize("complex_", [False, True])
@pytest.mark.parametrize(
    "kind", [heights_with_a_datum, heights_with_a_mean, one_hot, repeated_and_empty_columns, panel]
)
def test_selected_inversion_gives_the_variances(kind, complex_, monkeypatch):
    rng = np.random.default_rng(0)
    A = sp.csr_array(phases(rng, kind(rng)) if complex_ else kind(rng))
    inverse = np.linalg.pinv(A.toarray(), 1e-12)
    determined = np.abs((inverse @ A).diagonal() - 1) < 1e-6
    M = cholesky.build(sparse_factor.normal_equations(make_operator(A), 1 << 30), 0.0)
    monkeypatch.delattr(Preconditioner, "diagonal")
    found = M.diagonal(A.shape[1], lambda: None)
    assert determined.any()
    np.testing.assert_allclose(found[determined], np.linalg.norm(inverse[determined], axis=1) ** 2, 1e-6)


@pytest.mark.parametrize("kind", [heights_with_a_mean, classes_in_schools, singular_and_square])
def test_a_real_factor_serves_a_complex_block(alone, kind):
    rng = np.random.default_rng(1)
    A = kind(rng)
    b = normal(rng, (A.shape[0], 3), True)
    found = np.transpose([outcome.x for outcome in solved(A, b)[0]])
    assert error(found, np.linalg.lstsq(A.toarray(), b, rcond=1e-12)[0]) < 1e-6


@pytest.mark.parametrize("seed", range(600 if THOROUGH else 20))
def test_planted_solutions_of_both_stages(alone, seed):
    rng = np.random.default_rng(seed)
    A = sp.csr_array(STRUCTURES[[0, 1, 4][seed % 3]](rng))
    planted = plant(rng, A.toarray(), f=["l2", "l1"][seed % 2])
    assert error(solved(A, planted.b, Settings(**planted.options))[0].x, planted.x) < 1e-5


@pytest.mark.parametrize("nested", [False, True, "implied"])
@pytest.mark.parametrize(("seconds", "seed"), [(60, 0), (86_400, 0), (86_400, 3), (86_400, 8)])
def test_timestamps_beside_dummies_are_not_taken_for_an_intercept(alone, seconds, seed, nested, monkeypatch):
    if nested == "implied":
        imply_null_vectors(monkeypatch)
    rng = np.random.default_rng(seed)
    groups, times = labels(rng, 2000, 200), rng.integers(0, seconds, 2000)
    sets = sp.hstack([dummies(groups), dummies(groups // 4)]) if nested else dummies(groups)
    b = 3 * times / seconds + rng.standard_normal(2000)
    slope = np.linalg.lstsq(np.c_[dummies(groups).toarray(), times], b)[0][-1]
    levels = np.linalg.lstsq(sets.toarray(), b - slope * (1.7e9 + times), rcond=1e-12)[0]
    outcome, passes = solved(sp.hstack([sets, 1.7e9 + times[:, None]]), b)
    assert outcome.rank == 201 and passes <= 30
    assert error(outcome.x[:-1], levels) < 1e-6 and error(outcome.x[-1], slope) < 1e-6


@pytest.mark.parametrize("complex_", [False, True])
@pytest.mark.parametrize(("count", "weight"), [(3, 1e7), (3, 1e15), (60, 1e8), (60, 1e15)])
def test_equalities_as_heavy_rows(alone, count, weight, complex_):
    rng = np.random.default_rng(0)
    A = sp.vstack([grid(182)[: 3 * count : 3], heights_with_a_datum(rng)], format="csr")
    A, b = phases(rng, A) if complex_ else A, normal(rng, A.shape[0], complex_)
    C, light = A[:count].toarray(), A[count:].toarray()
    system = np.block([[light.conj().T @ light, C.conj().T], [C, np.zeros((count, count))]])
    x = np.linalg.solve(system, np.r_[light.conj().T @ b[count:], b[:count]])[:182]
    weights = np.where(np.arange(len(b)) < count, weight, 1)
    outcome, _ = solved(sp.diags_array(weights) @ A, weights * b)
    assert outcome.rank == 182 and error(outcome.x, x) < 1e-6


@pytest.mark.parametrize("seed", range(5 if THOROUGH else 1))
@pytest.mark.parametrize("n", [500, 3000, 20_000] if THOROUGH else [3000])
@pytest.mark.parametrize("kind", [circuit, chemical_plant, reservoir])
def test_ill_conditioned_square_systems(kind, n, seed):
    rng = np.random.default_rng(seed)
    A = phases(rng, kind(rng, n)) if seed == 4 else kind(rng, n)
    x = rng.standard_normal(A.shape[1])
    outcome, passes = run_solver(A, A @ x)
    assert outcome.status == "converged" and outcome.rank == len(x) and passes <= 60
    assert error(outcome.x, x) <= max(1e-6, 10 * error(splu(A.tocsc()).solve(A @ x), x))


@pytest.mark.parametrize("condition", [1e8, 1e13])
def test_a_condition_that_no_scaling_removes(alone, condition):
    """The entries of A, x and b are exact, so refinement can find x in full."""
    rng, gap = np.random.default_rng(0), 2.0 ** -np.round(np.log2(condition / 8))
    A, x = grid(20, 20).T @ grid(20, 20) + gap * sp.eye_array(400), rng.integers(-1, 2, 400)
    outcome, _ = solved(A, A @ x)
    assert outcome.rank == 400 and error(outcome.x, x) < 1e-6


@pytest.mark.parametrize("datum", [True, False])
@pytest.mark.parametrize("seed", range(5 if THOROUGH else 1))
def test_a_levelling_network_of_50000_heights(seed, datum):
    rng = np.random.default_rng(seed)
    A = levelling(rng, 50_000, datum)
    x = rng.uniform(0, 500, A.shape[1])
    x -= 0 if datum else x.mean()
    outcome, passes = solved(A, A @ x)
    assert outcome.rank == len(x) - (not datum) and passes <= 60 and error(outcome.x, x) < 1e-6


def test_null_vectors_stay_null_to_rounding_however_long_they_are():
    sets = [dummies(np.arange(40_000) // size) for size in (2, 20_000)]
    A = sp.hstack([np.ones((40_000, 1)), *sets], format="csr")
    scale = 1 / sp.linalg.norm(A, axis=0)
    null = np.c_[[1, 1], np.zeros((2, 20_002))]
    null[0, 1:-2] = null[1, -2:] = -1
    assert weak.singular_directions(make_operator(sp.csr_array(A * scale)), null / scale)[0].max() < 1e-15


def test_dense_rows_of_a_square_system_do_not_swell_the_bound_on_its_factor():
    A = make_operator(circuit(np.random.default_rng(0), 20_000))
    assert A.row_lengths().max() > 3000
    factor = sparse_factor.square_candidate(A, 1 << 30, 1e7).build().build()
    assert factor.build().nbytes < factor.nbytes < 100 << 20


@pytest.mark.parametrize(
    "kind", [dense_rows_that_leave_a_null_space, classes_in_schools, lambda rng: circuit(rng, 1500)]
)
@pytest.mark.parametrize("wide", [False, True])
def test_ranks_find_what_one_process_finds(alone, kind, wide, monkeypatch):
    # Python 3.11 has one lock for a cached property of all instances, and here the ranks are threads.
    for member in (*vars(Problem).values(), *vars(Stored).values()):
        if hasattr(member, "lock"):
            monkeypatch.setattr(member, "lock", contextlib.nullcontext())
    rng = np.random.default_rng(0)
    A = sp.csr_array(kind(rng).T if wide else kind(rng))
    b = A @ rng.standard_normal(A.shape[1])
    single, _ = solved(A, b)

    def work(comm):
        return solved(A, make_operator(A, comm=comm).share(b), comm=comm)[0]

    found = on_ranks(3, work)
    assert all(np.array_equal(own.x, found[0].x) and own.rank == single.rank for own in found)
    assert error(found[0].x, single.x) < 1e-5
