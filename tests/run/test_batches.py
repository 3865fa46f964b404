"""Many right-hand sides, in batches that are made narrow here."""

import json
from unittest import mock

import h5py
import numpy as np
import pytest
import scipy.sparse
from commands import gerk, invoke, ranks
from oracle import error, random_matrix
from scipy.optimize import nnls
from systems import StopAt, log_rows, save

from gerk_cli import solve
from gerk_cli.errors import InputError
from gerk_cli.preconditioners import qr
from gerk_cli.run import batches, ledger, problem, sheets
from gerk_cli.storage import by_columns
from gerk_cli.system.workspace import Workspace

K = 130
NAN = float("nan")
BLOCKS = {"row_block": 4, "col_block": 4}


@pytest.fixture(autouse=True)
def narrow_batches(monkeypatch):
    monkeypatch.setattr(problem, "_BATCH_ENTRIES", 1)
    monkeypatch.setattr(problem, "_WIDE_BATCH", 40)
    monkeypatch.setattr(problem, "MOST_LOGGED", 1)


@pytest.fixture
def on_scratch(monkeypatch):
    with Workspace() as workspace:
        monkeypatch.setattr(ledger.Ledger, "blank", lambda _, *kind: sheets.blank(*kind, workspace))
        yield


def system(k=K, gaps=0.0):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((30, 6))
    B = A @ rng.standard_normal((6, k)) + 0.1 * rng.standard_normal((30, k))
    B[rng.random(B.shape) < gaps] = NAN
    return A, B


def each_by_itself(A, B):
    return np.transpose([np.linalg.lstsq(A[~np.isnan(b)], b[~np.isnan(b)])[0] for b in B.T])


def in_hdf5(B):
    with h5py.File("B.h5", "w") as file:
        file.create_dataset("B", data=B, chunks=(7, 6), compression="gzip")
    return "B.h5"


FORMS = {
    "array": lambda B: B,
    "array by columns": np.asfortranarray,
    "strided": lambda B: np.repeat(B, 2, axis=1)[:, ::2],
    "sparse": scipy.sparse.csr_array,
    "file": lambda B: save(B=B) or "B.npy",
    "file by columns": lambda B: save(B=np.asfortranarray(B)) or "B.npy",
    "big-endian": lambda B: save(B=B.astype(">f8")) or "B.npy",
    "chunked": in_hdf5,
    "text": lambda B: np.savetxt("B.csv", B, delimiter=",") or "B.csv",
}


@pytest.mark.parametrize("shortest_read", [1, 256])
@pytest.mark.parametrize("form", FORMS)
def test_b_is_read_in_batches_from_any_form(form, shortest_read, monkeypatch):
    monkeypatch.setattr(by_columns, "_SHORTEST_READ", shortest_read)
    A, B = system(gaps=0.01)
    result = solve(A, FORMS[form](B), missing="nan")
    assert error(result.x, each_by_itself(A, B)) < 1e-12 and result.status == "converged"


@pytest.mark.usefixtures("on_scratch")
def test_all_outputs_and_figures_are_those_of_single_solves():
    A, B = system(gaps=0.1)
    W, X = np.random.default_rng(1).uniform(0.5, 2, B.shape), np.ones((6, K))
    options = {"missing": "nan", "intercept": True, "std_errors": True}
    result = solve(A, B, weights=W, reference=X, residuals="r.npy", output="x.csv", **options)
    assert error(np.loadtxt("x.csv", delimiter=","), result.x) < 1e-15
    for rhs in (0, 64, -1):
        alone = solve(A, B[:, rhs], weights=W[:, rhs], reference=X[:, rhs], residuals=True, **options)
        assert error(result.x[:, rhs], alone.x) < 1e-10
        assert error(result.std_errors[:, rhs], alone.std_errors) < 1e-10
        np.testing.assert_allclose(np.load("r.npy")[:, rhs], alone.residuals, atol=1e-10)
        for name in ("status", "residual", "error", "nnz", "intercept"):
            assert result.rhs[rhs][name] == pytest.approx(alone.rhs[0][name])
    assert result.residual == max(own["residual"] for own in result.rhs) and result.nnz == 6 * K
    assert result.rhs[5:7] == (result.rhs[5], result.rhs[6]) and result.rhs == tuple(result.rhs)


def test_the_path_has_a_table_for_each_right_hand_side():
    A, B = system(50)
    result = solve(A, B, alpha="auto", path="p.csv")
    chosen = [(int(row["rhs"]), float(row["alpha"])) for row in log_rows("p.csv") if row["chosen"] == "1"]
    assert chosen == [(rhs, own["alpha"]) for rhs, own in enumerate(result.rhs)]


@pytest.mark.parametrize("complex_", [False, True])
@pytest.mark.parametrize(("rank", "condition"), [(6, 10), (4, 10), (6, 1e9)])
def test_the_direct_solve_of_a_wide_batch_is_as_good_as_an_svd(rank, condition, complex_, monkeypatch):
    monkeypatch.setattr(problem, "_WIDE_BATCH", K)
    rng = np.random.default_rng(0)
    A = random_matrix(rng, 30, 6, rank=rank, condition=condition, complex_=complex_)
    B = A @ rng.standard_normal((6, K)) + rng.standard_normal((30, K)) / condition
    result = solve(A, B)
    assert result.status == "converged" and error(result.x, np.linalg.lstsq(A, B, rcond=1e-12)[0]) < 1e-5
    assert result.steps[0]["method"] == "corrected seminormal equations" and result.rank == rank


def test_the_batches_share_one_factor(monkeypatch):
    built, build = [], qr._with_q
    monkeypatch.setattr(qr, "_with_q", lambda *arguments: built.append(1) or build(*arguments))
    result = solve(*system(), log="x.log.csv")
    assert len(built) == 1 and result.rank == 6 and len(log_rows()) == 4
    assert float(log_rows()[-1]["residual"]) == result.residual


def test_the_command_counts_the_statuses_and_exits_with_the_worst():
    A, B = system()
    B[:, :100] = A @ B[:6, :100]
    save(A=A, B=B)
    command = ("solve", "A.npy", "B.npy", "--stop", "residual")
    done = invoke(*command)
    assert done.code == 1 and "100 converged, 30 stalled" in done.err and "rhs 100 " in done.err
    assert len(done.err.splitlines()) < 25
    summary = solve(A, B, stop="residual").summary()
    assert json.loads(invoke(*command, "--json").out)["rhs"] == summary["rhs"]
    assert [own["status"] for own in summary["rhs"]] == ["converged"] * 100 + ["stalled"] * 30


@pytest.mark.parametrize(("small", "seconds", "solved"), [(1000, 1e9, 3), (1000, 0, 1), (0, 1e9, 0)])
def test_a_fault_in_a_late_batch_is_named_early_if_the_solve_is_costly(
    small, seconds, solved, monkeypatch, tmp_path
):
    for name, value in (("SMALL_ENTRIES", small), ("_SLOW_SECONDS", seconds), ("_SLOW_RATIO", 0)):
        monkeypatch.setattr(batches, name, value)
    monkeypatch.setattr(ledger.Ledger, "enter", enter := mock.create_autospec(ledger.Ledger.enter))
    A, B = system()
    B[4, 120] = NAN
    with pytest.raises(InputError, match=r"(?s)NaN in row 5, column 121.*--missing"):
        solve(A, B, output="x.npy", log="x.log.csv")
    assert enter.call_count == solved and not list(tmp_path.iterdir())


@pytest.mark.usefixtures("on_scratch")
@pytest.mark.parametrize(
    ("gaps", "options"),
    [(0, {}), (0, BLOCKS), (0, {"nonneg": True}), (0.3, {"missing": "nan"}), (0.002, {"missing": "nan"})],
)
def test_a_run_that_is_stopped_again_and_again_ends_with_the_same_bits(gaps, options):
    A, B = system(gaps=gaps)
    whole = solve(A, B, log="whole.csv", **options)
    for looks in range(1, 2000, 3):
        result = solve(A, B, log="parts.csv", checkpoint="c", _monitor=StopAt(looks), **options)
        if result.status != "interrupted":
            break
        untouched = np.isnan(result.x).all(axis=0)
        assert all(result.rhs[rhs]["status"] == "interrupted" for rhs in np.flatnonzero(untouched))
    assert looks > 4 and result.x.tobytes() == whole.x.tobytes() and result.rhs == whole.rhs
    assert log_rows("parts.csv", ["seconds"]) == log_rows("whole.csv", ["seconds"])


def test_a_higher_limit_a_tighter_tolerance_or_other_batches_go_on(monkeypatch):
    A, B = system()
    X, options = each_by_itself(A, B), {"checkpoint": "c", "row_block": 1, "col_block": 1}
    assert solve(A, B, max_iter=2, **options).status == "limit"
    assert solve(A, B, max_iter=2, **options).status == "limit"
    assert solve(A, B, tol=1e-2, **options).status == "converged"
    assert error(solve(A, B, tol=1e-11, **options).x, X) < 1e-10
    cold = solve(A, B, tol=1e-9, row_block=1, col_block=1)
    for width in (K, 50, 20):
        monkeypatch.setattr(problem, "_WIDE_BATCH", width)
        result = solve(A, B, tol=1e-9, **options)
        assert error(result.x, X) < 1e-10 and result.iterations < cold.iterations
    with pytest.raises(InputError, match="its b is not"):
        solve(A, B[:, ::-1], **options)


def test_standard_errors_may_be_asked_for_when_resuming():
    A, B = system()
    assert solve(A, B, checkpoint="c").std_errors is None
    errors = solve(A, B, checkpoint="c", std_errors=True).std_errors
    assert error(errors, solve(A, B, std_errors=True).std_errors) < 1e-9
    assert solve(A, B, checkpoint="c").std_errors is None


def test_a_small_memory_makes_batches_of_few_long_columns(monkeypatch):
    monkeypatch.setattr(problem, "_WIDE_BATCH", K)
    rng = np.random.default_rng(0)
    A, B = rng.standard_normal((20_000, 3)), rng.standard_normal((20_000, 60))
    result = solve(A, B, memory="220M", threads=1, residuals=True)
    assert (
        error(result.x, np.linalg.lstsq(A, B)[0]) < 1e-9 and error(result.residuals, B - A @ result.x) < 1e-12
    )


@pytest.mark.parametrize("k", [7, 301], ids=["rows", "columns"])
def test_ranks_split_the_rows_or_the_columns(k):
    A, B = system(k, gaps=0.1)
    B[:, 3] = NAN
    save(A=A)
    options = ("--missing", "nan", "--nonneg", "--residuals", "r.npy", "--checkpoint", "c", "--json")
    done = gerk("solve", "A.npy", in_hdf5(B), "--mpi", *options, launcher=ranks(2))
    assert done.returncode == 0, done.stderr
    X = np.load("x.npy")
    assert np.isnan(X[:, 3]).all() and json.loads(done.stdout)["rhs"][3]["status"] == "empty"
    for b, x in zip(B.T[4:], X.T[4:], strict=True):
        assert np.allclose(x, nnls(A[~np.isnan(b)], b[~np.isnan(b)])[0], atol=1e-6)
    np.testing.assert_allclose(np.load("r.npy"), B - A @ X, atol=1e-12)
    resumed = solve(A, B, missing="nan", nonneg=True, checkpoint="c")
    np.testing.assert_allclose(resumed.x, X, atol=1e-6)
