"""Total variation, a basis and a real x when a run is resumed, and when ranks share it."""

import numpy as np
import pytest
from commands import gerk, ranks
from oracle import error, normal

from gerk_cli import solve

VARIANTS = {
    "tv": {"f": "tv", "g": "huber", "real": True, "nonneg": True, "folds": 2, "tol": 1e-3},
    "basis": {"f": "l1", "basis": "haar", "real": True, "alpha": 0.5},
}


@pytest.fixture(autouse=True)
def scan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    A = normal(rng, (41, 32), True)
    np.savez(
        "scan.npz",
        A=A,
        b=A @ np.kron([[0, 1], [2, 0]], np.ones((2, 4))).ravel() + 0.3 * normal(rng, 41, True),
    )


@pytest.mark.parametrize("name", VARIANTS)
def test_a_resumed_run_gives_the_same_bits(name):
    options = VARIANTS[name] | {"shape": (4, 8)}
    whole = solve("scan.npz", **options)
    for passes in np.linspace(3, whole.passes - 1, 7).round():
        assert solve("scan.npz", checkpoint="k", max_passes=passes, **options).status == "limit"
    resumed = solve("scan.npz", checkpoint="k", **options)
    assert resumed.status == "converged" and np.array_equal(resumed.x, whole.x)
    assert (resumed.alpha, resumed.eps) == (whole.alpha, whole.eps)


@pytest.mark.parametrize("name", VARIANTS)
def test_ranks_agree_with_one_process(name):
    flags = [
        f"--{option}" + ("" if value is True else f"={value}") for option, value in VARIANTS[name].items()
    ]
    done = gerk("solve", "scan.npz", *flags, "--shape=4x8", "--mpi", "-q", launcher=ranks(2))
    assert done.returncode == 0, done.stderr
    assert error(np.load("x.npy"), solve("scan.npz", shape=(4, 8), **VARIANTS[name]).x) < 1e-6
