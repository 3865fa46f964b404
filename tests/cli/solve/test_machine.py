"""A machine that fails the run, and many runs on one machine."""

import os
import resource
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from commands import finish, gerk, invoke, start, wait_until
from oracle import error
from systems import contents, easy, log_rows, save, slow


def with_room_for(nbytes):
    """A limit on the size of files fails a write as a full disk does, and needs no privilege."""
    return {
        "preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (nbytes, nbytes)),
        # Under the limit, Python would cut its cached bytecode short, and every later import would fail.
        "env": {"PYTHONDONTWRITEBYTECODE": "1"},
    }


@pytest.mark.parametrize(
    ("options", "room", "failing"),
    [
        ("", 40, "x.log.csv"),
        ("", 4000, "x.npy"),
        ("-o x.h5", 4000, "x.h5"),
        ("--checkpoint c", 4000, "c"),
    ],
)
def test_a_full_disk_leaves_what_was_there(options, room, failing, tmp_path):
    A, b, _ = easy(5, 2000)
    save(A=A, b=b)
    arguments = ["solve", "A.npy", "b.npy", *options.split()]
    assert invoke(*arguments).code == 0
    before = contents(tmp_path)
    done = gerk(*arguments, **with_room_for(room))
    assert done.returncode == 3 and done.stderr.startswith(f"Error: Cannot write {failing}: File too large.")
    assert contents(tmp_path) == before


def test_a_log_that_fills_the_disk_keeps_whole_rows_and_the_run_resumes():
    arguments = ["solve", *slow(), "--max-iter", 400, "--checkpoint", "c", "--checkpoint-every", "1ms"]
    assert invoke(*arguments[:-4], "-o", "whole.npy").code == 0
    assert invoke(*arguments, "--max-iter", 5).code == 0
    room = Path("x.log.csv").stat().st_size + 150
    assert gerk(*arguments[:-2], **with_room_for(room)).returncode == 3
    assert Path("x.log.csv").read_text().endswith("\n")
    assert invoke(*arguments[:-2]).code == 0
    assert log_rows(without=["seconds"]) == log_rows("whole.log.csv", ["seconds"])


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
@pytest.mark.parametrize("option", ["--json", "--output=-", "--log=-"])
def test_a_full_standard_output_exits_3(option):
    save(A=np.eye(2), b=np.ones(2))
    with open("/dev/full", "w") as full:
        done = gerk("solve", "A.npy", "b.npy", option, stdout=full)
    assert done.returncode == 3 and done.stderr.count("No space left on device") == 1


def test_a_matrix_that_is_cut_short_during_the_run_exits_3():
    A, b = np.tri(4000, 1000), np.cos(np.arange(4000))
    save(A=A, b=b)
    options = [
        "--memory=200M",
        "--threads=1",
        "--row-block=1",
        "--col-block=1",
        "--stop=none",
        "--max-time=1h",
    ]
    process = start("solve", "A.npy", "b.npy", *options)
    wait_until(Path("x.log.csv").exists, process)
    os.truncate("A.npy", 4096)
    done = finish(process)
    assert done.returncode == 3 and "A.npy" in done.stderr and "Traceback" not in done.stderr


def sparse_system():
    A, b, x = easy()
    scipy.sparse.save_npz("A.npz", scipy.sparse.coo_array(A))
    save(b=b)
    return x


def under(limits):
    return {"launcher": ["bash", "-c", f'ulimit {limits} && exec "$@"', "bash"]}


@pytest.mark.skipif(sys.platform != "linux", reason="needs the limits of Linux")
def test_a_machine_that_refuses_every_thread():
    """No thread finds room for a stack of this size."""
    x, settings = sparse_system(), under("-s 20000000 -v 16000000") | {"env": {"OPENBLAS_NUM_THREADS": None}}
    for arguments in (["info", "A.npz"], ["solve", "A.npz", "b.npy", "--threads=4", "-q"]):
        done = gerk(*arguments, **settings)
        assert (done.returncode, done.stderr) == (0, "")
    assert error(np.load("x.npy"), x) < 1e-5


@pytest.mark.skipif(sys.platform != "linux", reason="needs the limits of Linux")
def test_a_matrix_that_exceeds_the_address_space_is_streamed():
    A = np.lib.format.open_memmap("A.npy", "w+", float, (400_000, 300))
    A[:300] = np.eye(300)
    A.flush()
    save(b=np.ones(len(A)))
    done = gerk("solve", "A.npy", "b.npy", "-q", **under("-v 900000"))
    assert (done.returncode, done.stderr) == (0, "") and np.allclose(np.load("x.npy"), 1)


def test_eight_jobs_share_a_matrix_a_scratch_folder_and_a_cold_cache(tmp_path):
    x, jobs = sparse_system(), 8
    os.mkdir("scratch")
    env = {"GERK_CACHE_DIR": tmp_path / "cache", "GERK_SCRATCH": "scratch"}
    processes = [start("solve", "A.npz", "b.npy", "-q", "-o", f"x{job}.npy", env=env) for job in range(jobs)]
    assert [(done.returncode, done.stderr) for done in map(finish, processes)] == [(0, "")] * jobs
    assert len({Path(f"x{job}.npy").read_bytes() for job in range(jobs)}) == 1
    assert error(np.load("x0.npy"), x) < 1e-5
    assert not os.listdir("scratch") and os.listdir("cache")


def test_no_cache_folder_is_needed(tmp_path):
    """Nothing can be made under a file, whoever the user is."""
    x, nowhere = sparse_system(), tmp_path / "b.npy" / "folder"
    env = {"HOME": nowhere, "XDG_CACHE_HOME": nowhere, "TMPDIR": nowhere, "GERK_CACHE_DIR": nowhere}
    done = gerk("solve", "A.npz", "b.npy", "-q", env=env)
    assert (done.returncode, done.stderr) == (0, "") and error(np.load("x.npy"), x) < 1e-5
