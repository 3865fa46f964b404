import os
import subprocess
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from oracle import error, random_matrix
from systems import METHODS, StopAt, contents, easy, log_rows, save

from gerk_cli import solve
from gerk_cli.errors import InputError
from gerk_cli.run import checkpoint, checkpoint_file, fingerprint
from gerk_cli.solvers.registry import METHODS as ALL_METHODS
from gerk_cli.storage import opening
from gerk_cli.system.communicator import Communicator

BLOCKS = {"row_block": 4, "col_block": 4}
CASES = [
    *({"method": method, "max_iter": 3000} for method in ALL_METHODS),
    {"method": "gerk", "f": "l1", "g": "huber", "sampling": "shuffle", "step": "exact", "max_passes": 60}
    | BLOCKS,
    {"f": "l1", "g": "huber"},
    {"f": "l1", "g": "huber", "max_passes": 150} | BLOCKS,
    {"f": "l1", "noise": "auto", "refit": True},
    {"f": "nuclear", "shape": (3, 4), "damp": 0.01} | BLOCKS,
    {"nonneg": True, "weights": np.linspace(1, 2, 40), "max_passes": 150},
]


@pytest.mark.parametrize("options", CASES, ids=lambda options: "-".join(options))
def test_a_run_that_is_stopped_again_and_again_ends_with_the_same_bits_and_log(options):
    rng = np.random.default_rng(1)
    A = random_matrix(rng, 40, 12, rank=9)
    B = A @ rng.standard_normal((12, 2)) + 0.01 * rng.standard_normal((40, 2))
    whole = solve(A, B, log="whole.csv", **options)
    for looks in range(1, 400):
        result = solve(A, B, log="parts.csv", checkpoint="c", _monitor=StopAt(looks), **options)
        if result.status != "interrupted":
            break
    assert looks > 2 and result.x.tobytes() == whole.x.tobytes()
    assert (result.status, result.iterations, result.passes) == (whole.status, whole.iterations, whole.passes)
    assert log_rows("parts.csv", ["seconds"]) == log_rows("whole.csv", ["seconds"])
    seconds = [float(row["seconds"]) for row in log_rows("parts.csv")]
    assert seconds == sorted(seconds)


@pytest.mark.parametrize("method", METHODS)
def test_a_higher_limit_or_a_tighter_tolerance_goes_on(method):
    A, b, x = easy()
    options = {"method": method, "checkpoint": "c", "log": "x.log.csv", "row_block": 1, "col_block": 1}
    assert solve(A, b, max_passes=4, **options).status == "limit"
    first_rows = log_rows()
    loose = solve(A, b, tol=1e-3, **options)
    again = solve(A, b, tol=1e-3, **options)
    tight = solve(A, b, tol=1e-11, **options)
    assert loose.status == again.status == tight.status == "converged"
    assert again.x.tobytes() == loose.x.tobytes() and again.iterations == loose.iterations < tight.iterations
    assert error(tight.x, x) < 1e-9 and log_rows()[: len(first_rows)] == first_rows


def test_a_checkpoint_is_written_at_the_end_at_each_interval_and_after_a_costly_factor(monkeypatch):
    def writes(name, **options):
        with mock.patch.object(checkpoint_file, "write") as write:
            solve(*easy()[:2], g="huber", checkpoint=name, **options)
        return write.call_count

    monkeypatch.setattr(checkpoint, "_COSTLY_SECONDS", float("inf"))
    assert writes("a") == 1
    monkeypatch.setattr(checkpoint, "_COSTLY_SECONDS", 0)
    assert 1 < writes("b") < 5 < writes("c", checkpoint_every=1e-9)


def test_a_log_that_is_not_the_checkpoints_starts_anew():
    A, b, _ = easy()
    options = {"method": "gerk", "checkpoint": "c", "log": "x.log.csv"}
    solve(A, b, max_iter=200, **options)
    Path("x.log.csv").write_text("another\n" * 1000)
    assert any("starts anew" in note for note in solve(A, b, **options).notes)
    assert int(log_rows()[0]["iteration"]) > 200


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"A": easy()[0] + 1e-15 * np.eye(40, 12, -20)}, "its A is not"),
        ({"A": easy()[0][:, :5]}, "its A is not"),
        ({"b": easy()[1][::-1]}, "its b is not"),
        ({"weights": np.ones(40)}, "its --weights is not"),
        ({"f": "l1"}, "made with --f l2, and this run is with --f l1"),
        ({"method": "rek"}, "--method"),
        ({"seed": 1}, "--seed"),
        ({"row_block": 2}, "made without --row-block"),
    ],
)
def test_the_checkpoint_of_another_problem_is_refused_and_left(change, words, tmp_path):
    A, b, _ = easy()
    options = {
        "A": A,
        "b": b,
        "method": "gerk",
        "checkpoint": "c",
        "log": "l.csv",
        "output": "x.npy",
        "max_iter": 99,
    }
    solve(**options)
    before = contents(tmp_path)
    with pytest.raises(InputError, match="belongs to another problem.*" + words):
        solve(**options | change)
    assert contents(tmp_path) == before


def test_any_damage_is_refused_and_left():
    A, b, _ = easy()
    solve(A, b, checkpoint="c")
    sound, rng = Path("c").read_bytes(), np.random.default_rng(0)
    places = [*range(32), *rng.integers(len(sound), size=2000 if os.environ.get("THOROUGH") else 40)]
    flipped = [sound[:at] + bytes([sound[at] ^ 1 << at % 8]) + sound[at + 1 :] for at in places]
    for damaged in [*flipped, *(sound[:at] for at in places[::4] if at), sound + b"\0"]:
        Path("c").write_bytes(damaged)
        with pytest.raises(InputError, match="damaged|version"):
            solve(A, b, checkpoint="c")
        assert Path("c").read_bytes() == damaged


def test_a_newer_version_is_named(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint_file, "VERSION", 3)
        solve([[1]], [1], checkpoint="c")
    with pytest.raises(InputError, match="version 3, but this gerk reads up to 2"):
        solve([[1]], [1], checkpoint="c")


def test_every_kind_of_value_comes_back():
    values = {
        "a": 2**100,
        "b": -np.inf,
        "c": None,
        "d": "text",
        "e": np.True_,
        "f": 1 - 2j,
        "g": np.float64(0.1),
    }
    arrays = {
        "rows/z": np.arange(3) * 1j,
        "rows/mask": np.ones(3, bool),
        "fixed/r": np.asfortranarray(np.arange(6.0).reshape(2, 3)),
        "strided": np.arange(8, dtype=np.int32)[::2],
        "empty": np.zeros((0, 2)),
        "scalar": np.array(2.0),
    }
    checkpoint_file.write("c", {}, values | arrays, 3, Communicator())
    with open("c", "rb") as file:
        state = checkpoint_file.Saved(file, "c").state(3, Communicator())
    assert {key: state[key] for key in values} == values and state["fixed/r"].flags.f_contiguous
    for key, array in arrays.items():
        np.testing.assert_array_equal(state[key], array, strict=True)


def test_a_large_matrix_is_known_by_a_sample_and_by_the_time_of_its_file(monkeypatch):
    monkeypatch.setattr(fingerprint, "_SAMPLED_ENTRIES", 60)
    A, b, _ = easy()
    save(A=A)
    solve("A.npy", b, checkpoint="c")
    os.utime("A.npy", ns=(1, 1))
    with pytest.raises(InputError, match="has been written to") as caught:
        solve("A.npy", b, checkpoint="c")
    subprocess.run([*str(caught.value).split("`")[1].split(), "A.npy"], check=True)
    assert solve("A.npy", b, checkpoint="c").success
    save(copy=A)
    assert solve("copy.npy", b, checkpoint="c").success
    A[-1, 0] += 1
    with pytest.raises(InputError, match="its A is not"):
        solve(A, b, checkpoint="c")


@pytest.mark.parametrize("scratch", [None, "."])
def test_a_resumed_run_does_not_repack_and_a_converged_one_clears_up(scratch, tmp_path, monkeypatch):
    A, b, x = easy()
    scipy.io.mmwrite("A.mtx", scipy.sparse.coo_array(A))
    options = {"method": "gerk", "checkpoint": "c", "scratch": scratch}
    assert any(".repack" in note for note in solve("A.mtx", b, max_iter=99, **options).notes)
    monkeypatch.setattr(opening, "_repack", lambda *arguments, **keywords: pytest.fail("repacked again"))
    assert error(solve("A.mtx", b, **options).x, x) < 1e-4
    assert sorted(os.listdir(tmp_path)) == ["A.mtx", "c"]
