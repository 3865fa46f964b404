"""The harness, at a size that says nothing about speed."""

import sys

import h5py
import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg

from benchmarks import data, table
from benchmarks.bench import Bench
from benchmarks.cases import CASES
from benchmarks.processes import ROOT, Run, run_once

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the benchmarks run on Linux only")


def test_a_run_replaces_only_its_own_table(tmp_path):
    page = tmp_path / "page.md"
    page.write_text((ROOT / "docs" / "benchmarks.md").read_text())
    table.update(page, "tall", "old")
    before = page.read_text()
    result = CASES["tall"](Bench(tmp_path, 0.002))
    assert all(row.run.solved and row.run.error < 2e-6 for row in result.rows)
    table.update(page, "tall", text := table.markdown(result, 0.002))
    assert page.read_text() == before.replace("-->\nold\n", f"-->\n{text}\n")


def test_the_page_has_a_place_for_every_case():
    page = (ROOT / "docs" / "benchmarks.md").read_text()
    assert [name for name in CASES if f"<!-- {name} -->\n" not in page] == []


def test_the_peak_is_that_of_the_process_alone(tmp_path):
    ballast = np.ones(20 << 20)
    run = run_once([sys.executable, "-S", "-c", "b'x' * (60 << 20)"], tmp_path)
    assert 60 << 20 < run.peak < 100 << 20 < ballast.nbytes


def test_a_peer_is_stopped_at_its_limit(tmp_path):
    assert run_once([sys.executable, "-c", "while True: pass"], tmp_path, limit=0.1).status == "stopped"


@pytest.mark.parametrize(("ours", "theirs"), [("limit", "converged"), ("converged", "failed")])
def test_a_failed_run_meets_no_target(ours, theirs):
    assert table.slower("peer", Run(100, status=theirs), Run(1, status=ours), 2).met is False


def test_lsqr_is_given_no_more_iterations_than_it_needs(tmp_path):
    system = data.LeastSquares(tmp_path, 300, 40)
    with h5py.File(tmp_path / "A.h5") as file:
        A, b = file["A"][()], np.load(tmp_path / "b.npy")
    exact, enough = np.linalg.lstsq(A, b)[0], system.lsqr_iterations(1e-6)
    short, full = (
        scipy.sparse.linalg.lsqr(A, b, atol=0, btol=0, iter_lim=k)[0] for k in (enough - 1, enough)
    )
    assert np.linalg.norm(full - exact) <= 1e-6 * np.linalg.norm(exact) < np.linalg.norm(short - exact)


def test_scipy_reads_the_npz_that_is_written_in_blocks(tmp_path):
    x = data.sparse_npz(tmp_path, 70, 30, 4)
    np.testing.assert_allclose(scipy.sparse.load_npz(tmp_path / "A.npz") @ x, np.load(tmp_path / "b.npy"))
