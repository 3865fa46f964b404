"""Every option has an effect that can be checked, from the command line and from its variable."""

import json
import os
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import scipy.optimize
from commands import invoke
from oracle import error
from systems import easy, log_rows, save

from gerk_cli.cli.main import variable
from gerk_cli.cli.solve import command
from gerk_cli.storage.opening import open_store

A, b, X = easy()
V = np.linspace(-3, 3, 12)
W = np.linspace(1, 3, 40)
FIRST_ONLY = np.eye(12)[0]
DAMPED = "eye.npy v.npy --damp 1 --tol 1e-9"
ONE_SWEEP = "eye.npy v.npy --stop none --row-block 1 --method"


def is_x(expected):
    return lambda summary: error(np.load(summary["output"]), expected) < 1e-5


def has(**figures):
    return lambda summary: {name: summary[name] for name in figures} == figures


def shrunk(v, size, lam):
    return v * np.maximum(0, 1 - lam / size)


def bounded(lower, upper):
    return is_x(scipy.optimize.lsq_linear(A, b, (lower, upper), "bvls").x)


def differs_without(arguments):
    def check(summary):
        x = np.load("x.npy")
        return invoke("solve", *arguments.split()).code == 0 and error(np.load("x.npy"), x) > 1e-6

    return check


def nuclear_solution():
    u, s, vh = np.linalg.svd(V.reshape(3, 4), full_matrices=False)
    return u * np.maximum(s - 1, 0) @ vh / 2


def huber_location(summary):
    """The derivative of the misfit is zero at x."""
    r = np.r_[np.zeros(9), 100] - np.load("x.npy")
    return abs((np.clip(r / summary["eps"], -1, 1) + summary["tau"] * r).sum()) < 1e-4


def ridge(A, alpha):
    return np.linalg.solve(A.T @ A + alpha * np.eye(12), A.T @ b)


LASSO = "A.npy noisy.npy --f l1 --alpha auto"
RMS = np.linalg.norm(A, axis=0) / 40**0.5
ERRORS = np.linalg.norm(np.linalg.pinv(A), axis=1) * np.linalg.norm(b - A @ X) / 28**0.5
SHORT = "A.npy b.npy --method gerk --stop none --max-iter 20"
HUBER_X = np.where(abs(V) <= 2.5, V / 5, np.sign(V) * (abs(V) - 1) / 3)
GROUP_X = shrunk(V, np.repeat(np.linalg.norm(V.reshape(4, 3), axis=1), 3), 2) / 2

# For each option: the rest of the command line, its own value, and what must then hold.
CASES = {
    "--f": (f"{DAMPED} --lam 1", "l1", is_x(shrunk(V, abs(V), 1) / 2)),
    "--lam": (f"{DAMPED} --f l1-split", "2", is_x(shrunk(V, abs(V), 2) / 2)),
    "--lambda": (f"{DAMPED} --f l1", "2", has(lam=2)),
    "--g": ("ones.npy spike.npy --eps 1 --tau 0.01", "huber", huber_location),
    "--eps": ("ones.npy spike.npy --g huber", "2", lambda s: s["eps"] == 2 and huber_location(s)),
    "--tau": ("ones.npy spike.npy --g huber --eps 1", "0.5", lambda s: s["tau"] == 0.5 and huber_location(s)),
    "--f-eps": (f"{DAMPED} --f huber --f-tau 2", "0.5", is_x(HUBER_X)),
    "--f-tau": (f"{DAMPED} --f huber --f-eps 0.5", "2", is_x(HUBER_X)),
    "--groups": (f"{DAMPED} --f group --lam 2", "3", is_x(GROUP_X)),
    "--shape": (f"{DAMPED} --f nuclear --lam 1", "3x4", is_x(nuclear_solution())),
    "--noise": ("eye.npy v.npy", "2", is_x(shrunk(V, np.linalg.norm(V), 2))),
    "--damp": ("A.npy b.npy", "3", is_x(np.linalg.solve(A.T @ A + 9 * np.eye(12), A.T @ b))),
    "--refit": (f"{DAMPED} --f l1 --lam 2", None, is_x(V * (abs(V) > 2))),
    "--lower": ("A.npy b.npy", "-0.1", bounded(-0.1, np.inf)),
    "--upper": ("A.npy b.npy", "0.1", bounded(-np.inf, 0.1)),
    "--nonneg": ("A.npy b.npy", None, bounded(0, np.inf)),
    "--weights": ("A.npy b.npy", "w.npy", is_x(np.linalg.lstsq(W[:, None] * A, W * b)[0])),
    "--missing": ("A.npy gaps.npy", "-9999", is_x(np.linalg.lstsq(A[5:], b[5:])[0])),
    "--sum": ("eye.npy v.npy", "6", is_x(V + 0.5)),
    "--alpha": ("A.npy b.npy", "9", is_x(ridge(A, 9))),
    "--folds": (LASSO, "2", differs_without(LASSO)),
    "--path": (LASSO, "p.csv", lambda s: s["alpha"] in [float(row["alpha"]) for row in log_rows("p.csv")]),
    "--intercept": ("A.npy b.npy", None, is_x(np.linalg.lstsq(np.c_[A, np.ones(40)], b)[0][:12])),
    "--standardize": ("A.npy b.npy --alpha 9", None, is_x(ridge(A / RMS, 9) / RMS)),
    "--basis": ("A.npy b.npy --alpha 9", "D.npy", is_x(2 * ridge(2 * A, 9))),
    "--coefficients": ("A.npy b.npy --basis D.npy", "c.npy", lambda s: error(np.load("c.npy"), X / 2) < 1e-5),
    "--real": ("eye.npy z.npy", None, is_x(V)),
    "--order": ("eye.npy v.npy --shape 3x4", "F", is_x(V.reshape(3, 4, order="F"))),
    "--std-errors": ("A.npy b.npy", "e.npy", lambda s: error(np.load("e.npy"), ERRORS) < 1e-5),
    "--target": ("table.csv", "y", lambda s: np.load("x.npy") == pytest.approx([2])),
    "--join": (
        "table.csv:u some.csv",
        None,
        lambda s: s["m"] == 2 and np.load("x.npy") == pytest.approx([3]),
    ),
    "--names": ("table.csv --target y -o x.csv", None, lambda s: "\nu," in Path("x.csv").read_text()),
    "--transpose": ("At.npy b.npy", None, is_x(X)),
    "--method": ("A.npy b.npy --tol 1e-8", "rek", lambda s: s["method"] == "rek" and is_x(X)(s)),
    "--row-block": ("eye.npy v.npy --method rk --stop none --max-iter 1", "4", has(nnz=4)),
    "--col-block": (SHORT, "5", differs_without(SHORT)),
    "--sampling": (f"{ONE_SWEEP} rk --max-iter 12", "cyclic", is_x(V)),
    "--row-probs": (
        f"{ONE_SWEEP} rk --max-iter 200",
        "p.npy",
        lambda s: abs(np.load("x.npy")[1:]).max() == 0,
    ),
    "--col-probs": (f"{ONE_SWEEP} rek --max-iter 200 --col-block 1", "p.npy", is_x(V * FIRST_ONLY)),
    "--step": (f"{SHORT} --col-block 4", "exact", differs_without(f"{SHORT} --col-block 4")),
    "--seed": (SHORT, "7", differs_without(SHORT)),
    "--stop": ("A.npy b.npy --method gerk --max-iter 5", "none", has(status="finished")),
    "--tol": ("A.npy b.npy --method gerk", "1e-12", lambda s: s["optimality"] <= 1e-12),
    "--max-iter": ("A.npy b.npy --method gerk", "7", has(status="limit", iterations=7)),
    "--max-passes": (
        "A.npy b.npy --method gerk",
        "9",
        lambda s: s["status"] == "limit" and 5 < s["passes"] <= 9,
    ),
    "--max-time": ("A.npy b.npy --method gerk --stop none", "50ms", has(status="finished")),
    "--memory": ("A.npy b.npy", "300M", is_x(X)),
    "--threads": ("A.npy b.npy", "1", is_x(X)),
    "--scratch": ("A.npy b.npy", ".", is_x(X)),
    "--checkpoint": ("A.npy b.npy", "c", lambda s: Path("c").read_bytes().startswith(b"gerk checkpoint")),
    "--checkpoint-every": ("A.npy b.npy --checkpoint c", "1ms", is_x(X)),
    "--output": (
        "A.npy b.npy",
        "y.npy",
        lambda s: is_x(X)(s) and s["log"] == "y.log.csv" and log_rows(s["log"]),
    ),
    "--log": ("A.npy b.npy", "l.csv", lambda s: log_rows("l.csv") and not Path("x.log.csv").exists()),
    "--residuals": ("A.npy b.npy", "r.npy", lambda s: error(np.load("r.npy"), b - A @ X) < 1e-5),
    "--reference": ("A.npy b.npy", "X.npy", lambda s: s["error"] < 1e-5 and "error" in log_rows()[0]),
    "--quiet": ("A.npy b.npy", None, is_x(X)),
}


@pytest.fixture(autouse=True)
def files(in_own_folder):
    save(A=A, At=A.T, b=b, X=X, eye=np.eye(12), v=V, w=W, ones=np.ones(10), spike=np.r_[np.zeros(9), 100])
    save(p=np.maximum(FIRST_ONLY, 1e-300), gaps=np.r_[np.full(5, -9999), b[5:]], noisy=A @ (V * (V > 1)) + b)
    save(D=2 * np.eye(12), z=V + 1j)
    Path("table.csv").write_text("site,u,y\nnorth,1,2\nsouth,2,4\neast,3,6\n")
    Path("some.csv").write_text("site,b\neast,9\nnorth,3\n")


def test_no_option_is_left_out():
    """--json is in every case, and --mpi has tests of its own, as have the effects of the resources."""
    flags = {flag for option in command.params for flag in option.opts if flag.startswith("--")}
    assert flags == {*CASES, "--json", "--mpi"}


@pytest.mark.parametrize("by_variable", [False, True])
@pytest.mark.parametrize("flag", CASES)
def test_the_option_works(flag, by_variable, monkeypatch):
    rest, value, holds = CASES[flag]
    with monkeypatch.context() as patch:
        if by_variable:
            patch.setenv(variable(flag), value or "1")
        own = [] if by_variable else [flag, *filter(None, [value])]
        code, out, err = invoke("solve", *rest.split(), *own, "--json")
    assert code in (0, 1), err
    summary = json.loads(out)
    assert code == (summary["status"] == "limit") and holds(summary)


def test_the_resources_reach_the_workspace(monkeypatch):
    os.mkdir("fast")
    monkeypatch.setenv("GERK_JSON", "1")
    with mock.patch("gerk_cli.run.problem.open_store", wraps=open_store) as spy:
        out = invoke("solve", "A.npy", "b.npy", "--memory=700M", "--threads=3", "--scratch=fast").out
    workspace = spy.call_args.args[1]
    assert (workspace.memory, workspace.threads, workspace.scratch_folder) == (700 << 20, 3, "fast")
    assert json.loads(out)["status"] == "converged"


def test_the_summary_has_the_promised_keys():
    keys = (
        "status method f g lam eps tau m n iterations passes seconds residual optimality nnz notes output log"
    )
    assert list(json.loads(invoke("solve", "A.npy", "b.npy", "--json").out))[:18] == keys.split()


def test_the_summary_is_on_standard_error_unless_quiet():
    code, out, err = invoke("solve", "A.npy", "b.npy")
    assert (code, out) == (0, "") and err.startswith("Converged after") and "x.log.csv" in err
    assert invoke("solve", "A.npy", "b.npy", "-q") == (0, "", "")
    code, out, err = invoke("solve", "A.npy", "b.npy", "--method", "gerk", "--max-iter", 3)
    assert (code, out) == (1, "") and err.startswith("Not converged") and "Raise the limit" in err


def test_the_command_line_overrides_a_variable_and_a_variable_is_blamed(monkeypatch):
    monkeypatch.setenv("GERK_LAM", "5")
    assert json.loads(invoke("solve", "A.npy", "b.npy", "--f", "l1", "--lam", 2, "--json").out)["lam"] == 2
    code, _, err = invoke("solve", "A.npy", "b.npy")
    assert code == 2 and "as GERK_LAM" in err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("absent.npy b.npy", "absent.npy does not exist"),
        ("A.npy v.npy", "v.npy has 12 values, but A.npy has 40 rows"),
        ("A.npy b.npy --tol high", "--tol must be"),
        ("A.npy b.npy --unknown", "No such option"),
        ("A.npy b.npy --json -o -", "both go to standard output"),
        ("", "Missing argument"),
    ],
)
def test_bad_usage_exits_2(arguments, words):
    code, out, err = invoke("solve", *arguments.split())
    assert (code, out) == (2, "") and words in err and not Path("x.log.csv").exists()


def test_a_mismatch_shows_what_the_reader_skipped():
    Path("b.csv").write_text("64.07x\n" + "1\n" * 39)
    code, _, err = invoke("solve", "A.npy", "b.csv")
    assert code == 2 and "has 39 values" in err and "64.07x" in err
