import numpy as np
import pytest

from gerk_cli import solve
from gerk_cli.errors import InputError
from gerk_cli.options.rules import check_options
from gerk_cli.options.table import Request, flag, read_option

PAPER = ("gerk", "rek", "srk", "rk")
ACCELERATED_ONLY = {
    "lower": 0,
    "upper": 1,
    "nonneg": True,
    "noise": "auto",
    "damp": 1,
    "refit": True,
    "mpi": True,
}
PAPER_ONLY = {"sampling": "uniform", "row_probs": "p.npy", "col_probs": "p.npy", "step": "constant"}


def refusal(**options):
    """Before any file is opened: this one does not exist."""
    with pytest.raises(InputError) as caught:
        solve("absent.npy", **options)
    return str(caught.value)


@pytest.mark.parametrize("method", PAPER)
@pytest.mark.parametrize("name", ACCELERATED_ONLY)
def test_the_papers_methods_refuse_what_they_cannot_do(method, name):
    text = refusal(method=method, **{name: ACCELERATED_ONLY[name]})
    assert text.startswith(f"{flag(name)} does not apply to --method {method}: ")


@pytest.mark.parametrize("name", PAPER_ONLY)
def test_the_accelerated_method_refuses_to_draw_blocks(name):
    assert refusal(**{name: PAPER_ONLY[name]}).startswith(f"{flag(name)} does not apply to the accelerated")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "rek", "f": "l1"}, "--f l1 does not apply"),
        ({"method": "rk", "f": "l1"}, "--f l1 does not apply"),
        ({"method": "srk", "g": "huber"}, "--g huber does not apply"),
        ({"method": "srk", "col_block": 4}, "no column step"),
        ({"method": "rk", "step": "exact"}, "no column step"),
        ({"method": "rk", "sampling": "norm", "row_probs": [1]}, "both say how"),
        ({"method": "rk", "sampling": "uniform", "row_probs": [1]}, "both say how"),
        ({"method": "gerk", "sampling": "cyclic", "col_probs": [1]}, "both say how"),
        ({"method": "gerk", "stop": "none", "tol": 0.1}, "--tol does not apply"),
        ({"lam": 1}, "give --f l1, l1-split, group, nuclear or tv"),
        ({"f": "l1", "f_eps": 1}, "give --f huber"),
        ({"f": "huber", "tau": 1}, "give --f-tau"),
        ({"f": "group"}, "needs the groups"),
        ({"groups": 2}, "--groups does not apply"),
        ({"f": "nuclear", "shape": "2x2", "nonneg": True}, "--nonneg does not apply"),
        ({"refit": True}, "selects no support"),
        ({"noise": 1, "damp": 1}, "cannot be combined"),
        ({"nonneg": True, "lower": 1}, "cannot be combined"),
        ({"nonneg": True, "upper": -1}, "No x lies between"),
        ({"lower": "inf"}, "No x lies between"),
        ({"checkpoint_every": "1s"}, "Give --checkpoint FILE"),
    ],
)
def test_options_that_do_not_go_together_are_refused(options, words):
    assert words in refusal(**options)


def test_the_nuclear_norm_needs_a_shape_that_a_matrix_does_not_give():
    with pytest.raises(InputError, match="needs the shape"):
        solve(np.eye(4), np.ones(4), f="nuclear")


def test_a_switch_that_is_off_is_not_given():
    request = Request({"method": "rk", "refit": False, "mpi": False, "lam": None})
    check_options(request)
    assert "refit" not in request and "lam" not in request


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("memory", "512M", 512 << 20),
        ("memory", "1.5GiB", 3 << 29),
        ("max_time", "90s", 90),
        ("max_time", "1h30m", 5400),
        ("max_time", "2", 2),
        ("max_iter", "2e8", 200_000_000),
        ("shape", "64x48", (64, 48)),
        ("lam", "AUTO", "auto"),
        ("groups", "4", 4),
        ("groups", "4.txt", "4.txt"),
    ],
)
def test_values_are_read(name, text, value):
    assert read_option(name, text) == value


@pytest.mark.parametrize(
    "case",
    [
        *("tol=0", "tol=1", "tol=nan", "lam=-1", "eps=0", "eps=inf", "memory=lots", "max_time=5y"),
        *("max_iter=1.5", "shape=4x", "shape=0x4", "threads=0", "f=l0", "lower=nan", "groups=0", "seed=-1"),
        *("row_block=0", "damp=-1", "output="),
    ],
)
def test_bad_values_are_refused(case):
    name, text = case.split("=")
    assert refusal(**{name: text}).startswith(f"{flag(name)} must be ")
