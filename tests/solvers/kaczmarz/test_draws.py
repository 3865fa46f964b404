import numpy as np
import pytest
from oracle import make_solver, normal, run_solver

from gerk_cli.errors import InputError
from gerk_cli.solvers.contract import Settings
from gerk_cli.solvers.kaczmarz.draws import Draws

LIVE = np.array([True, False, True, True, False, True])
MANY = 120_000


@pytest.mark.parametrize("sampling", ["uniform", "shuffle", "cyclic"])
def test_draws_do_not_depend_on_how_they_are_asked_for(sampling):
    whole = Draws(LIVE, sampling, None, (1, 7)).take(0, MANY)
    again = Draws(LIVE, sampling, None, (1, 7))
    for first, number in [(70_000, 50_000), (0, 1), (32_760, 9), (5, 66_000)]:
        np.testing.assert_array_equal(again.take(first, number), whole[first : first + number])
    np.testing.assert_allclose(np.bincount(whole) / MANY, LIVE / 4, atol=0.005)


def test_shuffle_and_cyclic_visit_every_block_in_each_round():
    live = np.array([True, False, True, True])
    rounds = Draws(live, "shuffle", None, (1, 0)).take(0, MANY).reshape(-1, 3)
    assert (np.sort(rounds) == [0, 2, 3]).all() and len(np.unique(rounds, axis=0)) == 6
    assert (Draws(live, "cyclic", None, (1, 0)).take(0, MANY).reshape(-1, 3) == [0, 2, 3]).all()


def test_chances_set_the_frequencies():
    picks = Draws(LIVE, "uniform", np.array([1.0, 9, 2, 3, 0, 4]), (0, 0)).take(0, MANY)
    np.testing.assert_allclose(np.bincount(picks) / MANY, [0.1, 0, 0.2, 0.3, 0, 0.4], atol=0.005)


def test_seeds_and_sides_draw_apart():
    seen = {Draws(LIVE, "uniform", None, seed).take(0, 50).tobytes() for seed in [(0, 0), (1, 0), (0, 1)]}
    assert len(seen) == 3


def test_norm_sampling_is_by_the_squares_of_the_entries():
    rng = np.random.default_rng(0)
    A, b = normal(rng, (12, 6)) * np.arange(1, 13)[:, None], normal(rng, 12)
    run = {"row_block": 3, "col_block": 2, "stop": "none", "max_iter": 30}
    own = {"row_probs": (A**2).reshape(4, -1).sum(axis=1), "col_probs": (A.T**2).reshape(3, -1).sum(axis=1)}
    by_norm, by_own, uniform = (
        run_solver(A, b, Settings("rek", **run, **extra))[0].x for extra in ({"sampling": "norm"}, own, {})
    )
    assert np.array_equal(by_norm, by_own) and not np.allclose(by_norm, uniform)


def test_probabilities_are_one_for_each_block():
    with pytest.raises(
        InputError, match="--col-probs has 5 values, but 5 columns in blocks of 2 make 3 blocks"
    ):
        make_solver(np.eye(5), np.ones(5), Settings("rek", col_block=2, col_probs=np.ones(5)))


def test_only_a_zero_block_may_have_no_chance():
    settings = Settings("rk", row_probs=np.array([1.0, 0, 1]))
    assert run_solver(np.diag([1.0, 0, 2]), np.array([1.0, 0, 1]), settings)[0].status == "converged"
    with pytest.raises(InputError, match="Value 2 of --row-probs is 0"):
        run_solver(np.eye(3), np.ones(3), settings)
