"""`--f tv` against CVXPY. THOROUGH=1 runs 600 random problems."""

import math
import os

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse
from oracle import error, normal

import gerk_cli
from gerk_cli.errors import InputError

CASES = 600 if os.environ.get("THOROUGH") else 24


def difference_matrices(shape):
    units = np.eye(math.prod(shape)).reshape(*shape, -1)
    along = (np.diff(units, axis=axis, append=units.take([-1], axis)) for axis in range(len(shape)))
    return [scipy.sparse.csr_array(matrix.reshape(math.prod(shape), -1)) for matrix in along]


def reference(A, b, shape, alpha, eps=None, tau=0, lower=None, upper=None, weights=1, lam=None, real=False):
    """The optimal x, and the objective as a function."""
    x = cp.Variable(A.shape[1], complex=np.iscomplexobj(b) and not real)
    r = cp.multiply(weights, b - A @ x)
    misfit = cp.sum_squares(r) / 2
    if eps:
        misfit = cp.sum(cp.huber(cp.abs(r), eps)) / 2 + eps * tau * misfit
    penalty = cp.sum(cp.norm(cp.vstack([D @ x for D in difference_matrices(shape)]), axis=0))
    objective = misfit + alpha * (penalty + (cp.sum_squares(x) / (2 * lam) if lam else 0))
    bounds = [x >= np.ravel(lower)] if lower is not None else []
    bounds += [x <= upper] if upper is not None else []
    cp.Problem(cp.Minimize(objective), bounds).solve(
        cp.CLARABEL, tol_gap_abs=1e-13, tol_gap_rel=1e-12, tol_feas=1e-12
    )

    def value(at):
        x.value = np.ravel(at)
        return objective.value

    return x.value.reshape(shape), value


def blocks(rng, shape, complex_=False):
    """An image of a few constant boxes."""
    image = np.zeros(shape, complex if complex_ else float)
    for _ in range(4):
        corners = np.sort([rng.choice(length + 1, 2, replace=False) for length in shape])
        image[tuple(slice(*ends) for ends in corners)] += normal(rng, (), complex_)
    return image


def random_problem(seed):
    """Every six seeds in a row have one to three axes with both misfits."""
    rng, axes, huber = np.random.default_rng(seed), 1 + seed % 3, seed % 2
    shape = tuple(rng.integers(2, [50, 9, 5][axes - 1], axes).tolist())
    n, complex_ = math.prod(shape), rng.random() < 0.2
    m = int(n * rng.uniform(0.6, 2)) + 3
    A = [
        normal(rng, (m, n), complex_),
        np.eye(n),
        1.0 * (rng.random((m, n)) < 0.5),
        normal(rng, (m, n)) * 10 ** rng.uniform(-2, 2, n),
        normal(rng, (m, n)) * (rng.random((m, n)) < 0.3),
    ][rng.integers(5)]
    options = {"real": True} if complex_ and rng.random() < 0.5 else {}
    clean = A @ blocks(rng, shape, complex_ and not options).ravel()
    sigma = 0.05 * np.sqrt(np.mean(np.abs(clean) ** 2)) + 0.01
    b = clean + sigma * normal(rng, len(A), complex_) * np.where(rng.random(len(A)) < 0.1 * huber, 30, 1)
    options["alpha"] = sigma * np.median(np.linalg.norm(A, axis=0) + 0.1) * 10 ** rng.uniform(-1, 1)
    if huber:
        options |= {"eps": 1.5 * sigma, "tau": 0.01 / sigma}
    if (not complex_ or "real" in options) and rng.random() < 0.6:
        options["lower"] = -0.2 if rng.random() < 0.6 else -rng.random(shape)
        options |= {"upper": 0.7} if rng.random() < 0.5 else {}
    if rng.random() < 0.3:
        options["weights"] = rng.uniform(0.3, 3, len(A))
    if rng.random() < 0.15:
        options["lam"] = 2.0
    return A, b, shape, options


def solve(A, b, shape, **options):
    return gerk_cli.solve(A, b, f="tv", shape=shape, **{"g": "huber" if "eps" in options else "l2"} | options)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("seed", range(CASES))
def test_random_problems_agree_with_cvxpy(seed):
    A, b, shape, options = random_problem(seed)
    wanted, objective = reference(A, b, shape, **options)
    found = solve(scipy.sparse.csr_array(A) if seed % 5 == 0 else A, b, shape, **options)
    assert found.status == "converged" and found.x.shape == shape
    assert np.all(found.x.real >= options.get("lower", -np.inf)) and np.all(
        found.x.real <= options.get("upper", np.inf)
    )
    assert objective(found.x) <= objective(wanted) * (1 + 1e-5)
    # Only then is the optimum sure to be unique.
    if "lam" in options or np.linalg.matrix_rank(A) == A.shape[1]:
        assert error(solve(A, b, shape, tol=1e-10, **options).x, wanted) < 1e-4


@pytest.fixture(scope="module")
def scan():
    rng = np.random.default_rng(1)
    image, A = np.kron(rng.random((3, 3)), np.ones((4, 4))), normal(rng, (90, 144))
    return A, A @ image.ravel() + 0.1 * normal(rng, 90), image


def test_a_weak_penalty_does_not_stop_at_any_x_that_fits(scan):
    A, _, image = scan
    found = solve(A, A @ image.ravel(), image.shape, alpha=1e-5)
    wanted, _ = reference(A, A @ image.ravel(), image.shape, 1e-5)
    assert found.status == "converged" and error(found.x, wanted) < 1e-4


def test_a_run_that_is_cut_short_says_so(scan):
    A, b, image = scan
    found = solve(A, b, image.shape, alpha=1.0, max_passes=30)
    assert found.status == "limit" and found.optimality > 1e-6


@pytest.mark.parametrize("g", ["l2", "huber"])
def test_units_change_only_those_of_x(scan, g):
    A, b, image = scan
    plain, scaled = (solve(A * 2.0**-power, b * 2.0**power, image.shape, g=g) for power in (0, 30))
    assert error(scaled.x / 2.0**60, plain.x) < 1e-4 and scaled.alpha == pytest.approx(plain.alpha)


@pytest.mark.parametrize("level", [0.0, 3.0])
@pytest.mark.parametrize("options", [{}, {"alpha": 1.0}, {"g": "huber"}])
def test_a_constant_image_is_found_exactly(scan, level, options):
    A, _, image = scan
    found = solve(A, level * A.sum(axis=1), image.shape, **options)
    assert found.status == "converged" and np.abs(found.x - level).max() < 1e-6


def test_a_huge_alpha_gives_the_best_constant(scan):
    A, b, image = scan
    found, level = solve(A, b, image.shape, alpha=1e9), np.linalg.lstsq(A.sum(axis=1)[:, None], b)[0]
    assert found.status == "converged" and np.abs(found.x / level - 1).max() < 1e-5


def test_alpha_zero_is_least_squares(scan):
    A, b, image = scan
    assert error(solve(A, b, image.shape, alpha=0).x.ravel(), np.linalg.pinv(A) @ b) < 1e-6


def test_a_long_signal_is_denoised_exactly_in_a_few_passes():
    rng, n, alpha = np.random.default_rng(0), 100_000, 100.0
    b = np.repeat(normal(rng, 5), n // 5) + normal(rng, n)
    found = gerk_cli.solve(scipy.sparse.eye_array(n, format="csr"), b, f="tv", alpha=alpha)
    p, jumps = np.cumsum(found.x - b), np.diff(found.x)
    assert found.status == "converged" and found.passes < 60 and np.abs(p).max() < alpha * (1 + 1e-6)
    assert np.allclose(p[:-1][np.abs(jumps) > 1e-8], alpha * np.sign(jumps[np.abs(jumps) > 1e-8]))


def test_entries_that_no_row_sees_are_filled_in(scan):
    _, _, image = scan
    A = np.eye(144)[np.random.default_rng(0).random(144) < 0.4]
    wanted, objective = reference(A, A @ image.ravel(), image.shape, 0.01)
    found = solve(A, A @ image.ravel(), image.shape, alpha=0.01)
    assert found.status == "converged" and objective(found.x) <= objective(wanted) * (1 + 1e-5)


def test_column_major_order_and_several_right_hand_sides(scan):
    A, b, _ = scan
    both = np.c_[b, b[::-1]]
    found = solve(A, both, (9, 16), alpha=2.0, order="F", tol=1e-8)
    for x, own in zip(np.moveaxis(found.x, -1, 0), both.T, strict=True):
        assert error(x, reference(A, own, (16, 9), 2.0)[0].T) < 1e-4


@pytest.mark.parametrize("kind", ["sensing", "denoising", "signal"])
def test_the_chosen_alpha_is_nearly_the_best(kind):
    rng = np.random.default_rng(2)
    image = blocks(rng, {"sensing": (24, 24), "denoising": (48, 48), "signal": (3000,)}[kind])
    A = (
        normal(rng, (300, image.size))
        if kind == "sensing"
        else scipy.sparse.eye_array(image.size, format="csr")
    )
    b = A @ image.ravel() + 0.5 * normal(rng, A.shape[0])
    found = solve(A, b, image.shape)
    others = [
        solve(A, b, image.shape, alpha=found.alpha * 2.0**step, tol=1e-3) for step in (-3, -2, -1, 1, 2, 3)
    ]
    assert found.status == "converged" and not found.notes
    assert error(found.x, image) < 1.5 * min(error(other.x, image) for other in others)
    assert error(solve(A, b, image.shape, alpha=found.alpha).x, found.x) < 1e-3


def test_the_path_scores_the_folds_that_were_given(scan, tmp_path):
    A, b, image = scan
    labels = np.arange(90) % 6
    found = solve(A, b, image.shape, folds=labels, path=tmp_path / "path.csv")
    path = np.genfromtxt(tmp_path / "path.csv", delimiter=",", names=True)
    (chosen,) = path[path["chosen"] == 1]
    assert np.all(np.diff(path["alpha"]) < 0) and chosen["alpha"] == found.alpha
    assert chosen["validation_error"] == path["validation_error"].min() == found.validation_error
    squares = 0
    for held in (labels == fold for fold in range(6)):
        x = reference(A[~held], b[~held], image.shape, found.alpha * 5 / 6)[0]
        squares += np.sum((b[held] - A[held] @ x.ravel()) ** 2)
    assert found.validation_error == pytest.approx(squares / 90, rel=0.1)


@pytest.mark.parametrize("options", [{}, {"alpha": 1.0}])
def test_an_automatic_eps_resists_fill_values(options):
    rng = np.random.default_rng(3)
    image, A = blocks(rng, (12, 12)), normal(rng, (160, 144))
    b = A @ image.ravel() + 0.1 * normal(rng, 160)
    b[::20] = 1e20
    found = solve(A, b, image.shape, g="huber", **options)
    assert found.status == "converged" and error(found.x, image) < 0.1 and 8 <= found.outliers <= 10


def test_noise_alone_gets_a_note():
    found = solve(np.eye(400), normal(np.random.default_rng(0), 400), (20, 20))
    assert "may be noise" in found.notes[0] and np.std(found.x) < 0.3


@pytest.mark.parametrize("options", [{"sum": 1}, {"damp": 1}, {"refit": True}, {"basis": "dct"}, {"g": "l1"}])
def test_what_does_not_apply_is_refused(options):
    with pytest.raises(InputError, match="does not apply"):
        solve(np.eye(4), np.ones(4), (2, 2), **options)
