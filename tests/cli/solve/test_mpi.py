import json
import os
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from commands import finish, gerk, invoke, ranks, start, wait_until
from oracle import error, normal, random_matrix
from systems import contents, easy, log_rows, save, slow

from gerk_cli import solve

THOROUGH = bool(os.environ.get("THOROUGH"))
OPTIONS = {
    "plain": {},
    "robust": {"f": "l1", "g": "huber", "weights": "w.npy"},
    "blocks": {"row_block": 8, "col_block": 8},
    "sparse blocks": {"f": "l1", "row_block": 8, "col_block": 8},
    "noise": {"f": "l1", "noise": "auto", "refit": True},
    "bounds": {"lower": -0.5, "damp": 0.1},
}
QUICK = [
    (1, False, False, "plain"),
    (2, False, True, "robust"),
    (2, True, False, "bounds"),
    (3, True, True, "blocks"),
    (3, False, False, "noise"),
]
ALL = [
    (size, sparse, complex_, name)
    for size in (1, 2, 3)
    for sparse in (False, True)
    for complex_ in (False, True)
    for name in OPTIONS
    if not (complex_ and name == "bounds")
]


def flags(options):
    return [
        f"--{name.replace('_', '-')}" + ("" if value is True else f"={value}")
        for name, value in options.items()
    ]


@pytest.mark.parametrize(("size", "sparse", "complex_", "name"), ALL if THOROUGH else QUICK)
def test_ranks_agree_with_one_process(size, sparse, complex_, name):
    rng = np.random.default_rng(size)
    A = random_matrix(rng, 91, 20, complex_=complex_) * (
        rng.random((91, 20)) < np.linspace(0.1, 1, 91)[:, None]
    )
    A = np.c_[A, A[:, :3] + A[:, 3:6]]
    B = A @ normal(rng, (23, 2), complex_) + 0.01 * normal(rng, (91, 2), complex_)
    B[::30] += name == "robust"
    save(A=A, b=B, w=np.linspace(1, 2, 91))
    scipy.sparse.save_npz("A.npz", scipy.sparse.csr_array(A))
    matrix, options = "A.npz" if sparse else "A.npy", OPTIONS[name] | {"tol": 1e-9}
    alone = solve(matrix, "b.npy", **options)
    done = gerk(
        "solve",
        matrix,
        "b.npy",
        *flags(options),
        "--mpi",
        "--json",
        "--residuals=r.npy",
        "-q",
        launcher=ranks(size),
    )
    assert (done.returncode, done.stderr) == (0, "")
    summary, x = json.loads(done.stdout), np.load("x.npy")
    assert error(x, alone.x) < 1e-7 and error(np.load("r.npy"), B - A @ x) < 1e-12
    assert (summary["m"], summary["outliers"]) == (91, alone.outliers)


@pytest.mark.parametrize(
    ("fault", "options", "words"),
    [
        ("A", [], "A.npy has NaN in row 40"),
        ("b", [], "b.npy has NaN in row 40"),
        (None, ["-o", "absent/x.npy"], "no folder absent"),
        (None, ["--tol", "2"], "--tol must be"),
        (None, ["--weights", "-"], "reaches one rank only"),
    ],
)
def test_a_failure_on_any_rank_ends_all_with_one_message(fault, options, words, tmp_path):
    arrays = dict(zip("Ab", easy(), strict=False))
    if fault:
        arrays[fault][-1] = np.nan
    save(**arrays)
    before = contents(tmp_path)
    done = gerk("solve", "A.npy", "b.npy", "--mpi", *options, launcher=ranks(3 if fault else 2))
    assert done.returncode == 2 and done.stderr.count("Error: ") == 1 and words in done.stderr
    assert contents(tmp_path) == before


def test_a_checkpoint_resumes_on_other_numbers_of_ranks():
    arguments = [
        "solve",
        *slow()[:2],
        "--row-block=10",
        "--col-block=10",
        "--damp=0.1",
        "--tol=1e-9",
        "--checkpoint=c",
    ]
    assert invoke(*arguments, "--max-iter", 3).code == 1
    for size, limit, code in ((3, 9, 1), (2, 10**5, 0)):
        rows = log_rows()
        assert gerk(*arguments, "--mpi", "--max-iter", limit, launcher=ranks(size)).returncode == code
        assert len(log_rows()) > len(rows) and log_rows()[: len(rows)] == rows
    A, b = np.load("A.npy"), np.load("b.npy")
    assert error(np.load("x.npy"), np.linalg.solve(A.T @ A + 0.01 * np.eye(100), A.T @ b)) < 1e-6


def test_a_signal_to_one_rank_stops_all_with_a_checkpoint():
    arguments = ["solve", *slow(), "--checkpoint=c", "--json"]
    telling = ["sh", "-c", 'echo $$ > pid$PMI_RANK; exec "$@"', "sh"]
    process = start(
        *arguments, "--mpi", "--max-time=1h", launcher=[*ranks(2), *telling], stdin=subprocess.PIPE
    )
    wait_until(lambda: Path("x.log.csv").exists() and len(log_rows()) > 5, process)
    os.kill(int(Path("pid1").read_text()), signal.SIGUSR1)
    done = finish(process)
    summary = json.loads(done.stdout)
    assert (done.returncode, summary["status"]) == (75, "interrupted")
    resumed = json.loads(invoke(*arguments, "--max-iter", summary["iterations"] + 2).out)
    assert resumed["iterations"] == summary["iterations"] + 2 and resumed["notes"][-1].startswith("Resumed")


def test_ranks_share_the_reading_of_a_text_file_and_its_fault():
    A, b, x = easy()
    scipy.io.mmwrite("A.mtx", scipy.sparse.csc_array(A))
    save(b=b)
    assert gerk("solve", "A.mtx", "b.npy", "--mpi", launcher=ranks(3)).returncode == 0
    assert error(np.load("x.npy"), x) < 1e-5
    lines = Path("A.mtx").read_text().splitlines()
    Path("A.mtx").write_text("\n".join([*lines[:-2], "1 1 x", lines[-1], ""]))
    done = gerk("solve", "A.mtx", "b.npy", "--mpi", launcher=ranks(2))
    assert done.returncode == 2 and done.stderr.count(f"line {len(lines) - 1}:") == 1


def test_more_ranks_than_rows():
    save(A=np.array([[1.0, 0, 1], [0, 1, 1]]), b=np.array([1.0, 2]))
    assert gerk("solve", "A.npy", "b.npy", "--mpi", "--checkpoint=c", launcher=ranks(3)).returncode == 0
    assert error(np.load("x.npy"), np.array([0, 1, 1])) < 1e-6


def test_several_ranks_without_the_option_get_one_warning():
    save(A=np.eye(2), b=np.ones(2))
    done = gerk("solve", "A.npy", "b.npy", "-q", launcher=ranks(2))
    assert done.returncode == 0 and done.stderr.count("without --mpi") == 1


def test_row_blocks_that_outgrow_a_tile_on_one_rank_only():
    rng = np.random.default_rng(0)
    A, b = normal(rng, (349, 3000)), normal(rng, 349)
    save(A=A, b=b)
    done = gerk("solve", "A.npy", "b.npy", "--mpi", "--damp=0.1", "--row-block=200", launcher=ranks(2))
    assert done.returncode == 0
    assert error(np.load("x.npy"), A.T @ np.linalg.solve(A @ A.T + 0.01 * np.eye(349), b)) < 1e-6
