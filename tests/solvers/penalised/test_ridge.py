"""`--alpha auto` for ridge regression, on the classical ill-posed problems, against the best α in hindsight."""

import os

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from oracle import normal

from gerk_cli import solve
from gerk_cli.solvers.stages.penalised import quadratic

THOROUGH = bool(os.environ.get("THOROUGH"))
NOISE = (1e-4, 1e-3, 1e-2, 5e-2)


def ill_posed(name, n):
    """A by the midpoint rule, or by Gauss–Laguerre quadrature for the Laplace transform, and a true x."""
    t = (np.arange(n) + 0.5) / n
    s, bump = t[:, None], np.exp(-(((t - 0.3) / 0.08) ** 2))
    nodes, weights = np.polynomial.laguerre.laggauss(min(n, 100))
    angle = np.pi * (t - 0.5)
    problems = {
        "gravity": lambda: ((0.0625 + (s - t) ** 2) ** -1.5, np.sin(np.pi * t) + np.sin(2 * np.pi * t) / 2),
        "slit": lambda: (
            (np.add.outer(*2 * [np.cos(angle)]) * np.sinc(np.add.outer(*2 * [np.sin(angle)]))) ** 2,
            bump + 2 * np.exp(-(((t - 0.75) / 0.15) ** 2)),
        ),
        "second derivative": lambda: (np.minimum(s, t) * (1 - np.maximum(s, t)), np.exp(t)),
        "exponential": lambda: (np.exp(np.pi / 2 * s * np.cos(np.pi * t)), np.sin(np.pi * t)),
        "distance": lambda: (np.hypot(s, t), t),
        "blur": lambda: (np.exp(-(((s - t) / 0.04) ** 2)), bump + (abs(t - 0.7) < 0.1)),
        "heat": lambda: (scipy.linalg.toeplitz(t**-1.5 * np.exp(-1 / (4 * t)), np.zeros(n)), bump),
        "Laplace": lambda: (weights * np.exp(nodes * (1 - 10 * s)), nodes**2 * np.exp(-nodes / 2)),
    }
    return problems[name]()


def measurements(rng, A, x, repeats):
    exact = (A @ x)[:, None]
    shares = np.repeat(NOISE, repeats)
    noise = normal(rng, (len(A), len(shares)), np.iscomplexobj(A))
    return exact + shares * np.linalg.norm(exact) * noise / np.linalg.norm(noise, axis=0)


def ridge(A, B, alpha):
    U, s, Vh = np.linalg.svd(A, full_matrices=False)
    return Vh.conj().T @ (s[:, None] / (s[:, None] ** 2 + alpha) * (U.conj().T @ B))


def ratios_to_the_best(A, x, B, result):
    U, s, Vh = np.linalg.svd(A, full_matrices=False)
    beta, alphas = U.conj().T @ B, s[0] ** 2 * np.logspace(-16, 1, 170)
    errors = [
        np.linalg.norm(Vh.conj().T * (s / (s**2 + alpha)) @ beta - x[:, None], axis=0) for alpha in alphas
    ]
    assert result.status == "converged"
    want = ridge(A, B, np.array([own["alpha"] for own in result.rhs]))
    assert np.all(np.linalg.norm(result.x - want, axis=0) <= 1e-5 * np.linalg.norm(want, axis=0))
    return np.linalg.norm(result.x - x[:, None], axis=0) / np.min(errors, axis=0)


@pytest.mark.parametrize("n", [64, 100, 256] if THOROUGH else [80])
@pytest.mark.parametrize(
    "name", ["gravity", "slit", "second derivative", "exponential", "distance", "blur", "heat", "Laplace"]
)
def test_its_error_is_near_that_of_the_best_alpha(name, n):
    A, x = ill_posed(name, n)
    B = measurements(np.random.default_rng(n), A, x, 25 if THOROUGH else 5)
    ratios = ratios_to_the_best(A, x, B, solve(A, B, alpha="auto"))
    print(f"{name}, n = {n}: median {np.median(ratios):.2f}, at most {ratios.max():.1f}")
    assert np.median(ratios) <= 1.5 and ratios.max() <= 20


@pytest.mark.parametrize("route", [None, "eigenvalues of AᴴA"])
@pytest.mark.parametrize(("name", "phase"), [("blur", 1), ("gravity", np.exp(1j * np.arange(120)))])
def test_so_is_that_of_the_routes_for_a_large_matrix(name, phase, route, monkeypatch):
    monkeypatch.setattr(quadratic, "_decomposition_for", lambda problem: (route, 0))
    A, x = ill_posed(name, 120)
    A, x = A * phase, x / phase
    B = measurements(np.random.default_rng(0), A, x, 1)[:, 1:]
    assert ratios_to_the_best(A, x, B, solve(scipy.sparse.csr_array(A), B, alpha="auto")).max() <= 2.5


def test_a_given_alpha_is_the_square_of_the_damping():
    rng = np.random.default_rng(0)
    A, B = normal(rng, (20, 30)), normal(rng, (20, 2))
    np.testing.assert_allclose(solve(A, B, alpha=0.25).x, ridge(A, B, 0.25), atol=1e-7)


@pytest.mark.parametrize("shape", [(60, 20), (40, 200)])
def test_the_intercept_does_not_pass_for_a_row_without_noise(shape):
    rng = np.random.default_rng(0)
    A = normal(rng, shape) / np.arange(1, shape[1] + 1) + 3
    b = A[:, :5].sum(axis=1) + 0.3 * normal(rng, len(A)) + 100
    result = solve(A, b, alpha="auto", intercept=True)
    assert 0.05 < result.alpha < 20 and not result.notes
    np.testing.assert_allclose(result.x, ridge(A - A.mean(0), b[:, None], result.alpha)[:, 0], atol=1e-7)


def test_it_says_when_b_is_noise_and_when_it_has_none():
    rng = np.random.default_rng(1)
    A, x = normal(rng, (200, 20)), normal(rng, 20)
    result = solve(A, np.c_[normal(rng, 200), A @ x, np.zeros(200)], alpha="auto")
    assert result.status == "converged" and not result.x[:, 2].any()
    assert result.notes[0].startswith("For rhs 0, 2: No x predicts b")
    np.testing.assert_allclose(result.x[:, 1], x, atol=1e-9)
