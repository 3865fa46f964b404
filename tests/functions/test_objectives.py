"""The contract of every objective in the registry, against formulas and brute force."""

import numpy as np
import pytest
import scipy.optimize
from oracle import error, normal

from gerk_cli.functions import OBJECTIVES, Misfit, ObjectiveSpec, make_objective

GROUPS = np.array([0, 1, 0, 1, 2, 2])
LAM, EPS, TAU = 0.9, 0.4, 0.7


def huber(x, eps, tau):
    size = np.abs(x)
    return np.where(size <= eps, size**2 / (2 * eps), size - eps / 2).sum() + tau / 2 * (size**2).sum()


FORMULAS = {
    "l2": lambda x: 0,
    "l1": lambda x: LAM * np.abs(x).sum(),
    "l1-split": lambda x: LAM * (np.abs(x.real) + np.abs(x.imag)).sum(),
    "group": lambda x: LAM * sum(np.linalg.norm(x[label == GROUPS]) for label in range(3)),
    "nuclear": lambda x: LAM * np.linalg.svd(x.reshape(2, 3))[1].sum(),
    "huber": lambda x: huber(x, EPS, TAU - 1),
}


def objective(name, **bounds):
    return make_objective(ObjectiveSpec(name, LAM, EPS, TAU, GROUPS, (2, 3), **bounds))


def cases():
    for name, kind in OBJECTIVES.items():
        yield name, False, {}
        yield name, True, {}
        if kind.takes_bounds:
            yield name, False, {"lower": 0.0}
            yield name, False, {"lower": -0.3, "upper": 0.8}


CASES = pytest.mark.parametrize(("name", "complex_", "bounds"), list(cases()))


@CASES
def test_no_nearby_point_beats_the_gradient_map(name, complex_, bounds):
    """x = ∇f*(v) minimises the convex f(x) − Re⟨v, x⟩, so it is enough that nothing near it is lower."""
    rng, f = np.random.default_rng(0), objective(name, **bounds)

    def value(x):
        return FORMULAS[name](x) + np.vdot(x, x).real / 2

    for size in 0.2, 0.7, 1.0, 1.5, 5.0:
        v = size * normal(rng, 6, complex_)
        x = f.primal(v)
        assert f.value(x) == pytest.approx(value(x))
        assert np.array_equal(f.clip(x), x)
        for _ in range(150):
            near = f.clip(x + 10 ** rng.uniform(-5, 0) * normal(rng, 6, complex_) * (rng.random(6) < 0.5))
            assert value(near) - np.vdot(v, near).real >= value(x) - np.vdot(v, x).real - 1e-13


@CASES
def test_derivative_matches_differences(name, complex_, bounds):
    rng, f = np.random.default_rng(1), objective(name, **bounds)
    for size in 0.5, 1.0, 3.0:
        v, directions = size * normal(rng, 6, complex_), normal(rng, (4, 6), complex_)
        differences = np.array([f.primal(v + 1e-6 * d) - f.primal(v - 1e-6 * d) for d in directions]) / 2e-6
        assert error(f.derivative(v, directions), differences) < 1e-6


@pytest.mark.parametrize("name", [name for name, kind in OBJECTIVES.items() if kind.selective])
def test_dual_norm_is_where_x_leaves_zero_and_the_support_holds_x(name):
    f, v = objective(name), normal(np.random.default_rng(2), 6, True)
    v *= LAM / f.dual_norm(f.spec, v)
    assert not f.primal(0.999 * v).any()
    x = f.primal(1.001 * v)
    assert 0 < f.complexity(x) < 6
    assert error(f.support(x)(x), x) < 1e-12
    assert np.linalg.norm(f.support(x)(v)) < np.linalg.norm(v)


@pytest.mark.parametrize("r", [0.1, -0.39, 0.41, -7.0, 0.1 + 0.2j, 3 - 4j])
def test_influence_is_the_gradient_of_the_misfit(r):
    misfit = Misfit(EPS, TAU)
    gradient = scipy.optimize.approx_fprime([r.real, r.imag], lambda p: huber(complex(*p), EPS, TAU))
    assert misfit.lipschitz * misfit.influence(np.array([r]))[0] == pytest.approx(
        complex(*gradient), abs=1e-6
    )
