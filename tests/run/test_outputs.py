import json
import os
from pathlib import Path

import h5py
import numpy as np
import pytest
from systems import contents, easy, log_rows, save

from gerk_cli import formats, open_matrix, solve
from gerk_cli.errors import InputError, MachineError
from gerk_cli.run.atomic import atomic_output
from gerk_cli.run.log import Log

COLUMNS = [
    "iteration",
    "passes",
    "seconds",
    "stage",
    "residual",
    "misfit_gradient",
    "feasibility",
    "objective",
    "nnz",
]


@pytest.mark.parametrize("suffix", formats.WRITABLE)
def test_x_and_the_residuals_read_back_exactly(suffix):
    A, b, _ = easy(complex_=True)
    result = solve(A, np.c_[b, b[::-1]], output="x" + suffix, residuals="r" + suffix)
    for name, values in (("x", result.x), ("r", result.residuals)):
        with open_matrix(name + suffix) as written:
            assert (written.toarray() == values).all()


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"output": "A.npy"}, "is an input"),
        ({"output": "link.npy"}, "is an input"),
        ({"residuals": "./b.npy"}, "is an input"),
        ({"checkpoint": "b.npy"}, "is an input"),
        ({"output": "w.npy", "weights": "w.npy"}, "is an input"),
        ({"output": "absent/x.npy"}, "no folder absent"),
        ({"output": "."}, "is a folder"),
        ({"output": "x.ods"}, "no suffix that names a format"),
        ({"log": "x.txt"}, ".csv, .jsonl"),
        ({"output": "x.csv", "log": "./x.csv"}, "both go to"),
        ({"output": "-", "log": "-"}, "both go to standard output"),
        ({"checkpoint": "-"}, "could not be read back"),
    ],
)
def test_outputs_are_checked_beforehand(files, words, tmp_path):
    A, b, _ = easy()
    save(A=A, b=b, w=b**2)
    os.symlink("A.npy", "link.npy")
    before = contents(tmp_path)
    with pytest.raises(InputError, match=words):
        solve("A.npy", "b.npy", **files)
    assert contents(tmp_path) == before


def test_a_file_behind_an_input_is_not_replaced():
    A, b, _ = easy()
    with h5py.File("data.h5", "w") as data, h5py.File("front.h5", "w") as front:
        data["A"], front["A"] = A, h5py.ExternalLink("data.h5", "A")
    with pytest.raises(InputError, match="is an input"):
        solve("front.h5", b, output="data.h5")
    with h5py.File("data.h5") as data, pytest.raises(InputError, match="is an input"):
        solve(data["A"], b, output="data.h5")


def test_a_failed_write_leaves_the_earlier_file(tmp_path):
    Path("x.npy").write_text("earlier")
    with pytest.raises(MachineError, match="x.npy: No space"), atomic_output("x.npy") as partial:
        Path(partial).write_text("half")
        raise OSError(28, "full")
    assert contents(tmp_path) == {"x.npy": b"earlier"}


def test_an_output_keeps_its_link_and_permissions():
    Path("real.npy").touch(0o640)
    os.symlink("real.npy", "x.npy")
    solve([[2]], [4], output="x.npy")
    assert Path("x.npy").is_symlink() and np.load("real.npy") == pytest.approx([2])
    assert Path("real.npy").stat().st_mode & 0o777 == 0o640


def test_both_kinds_of_log_hold_the_same_rows():
    A, b, x = easy()
    for name in ("log.csv", "log.jsonl"):
        solve(A, b, method="gerk", log=name, reference=x)
    rows, objects = log_rows("log.csv"), list(map(json.loads, Path("log.jsonl").read_text().splitlines()))
    assert list(rows[0]) == list(objects[0]) == [*COLUMNS, "error", "rhs"]
    for row, entry in zip(rows, objects, strict=True):
        assert all((float(row[key]) if row[key] else None) == entry[key] for key in row if key != "seconds")
    assert objects[-1]["error"] < 1e-4 < objects[0]["error"]


@pytest.mark.parametrize("earlier", [{}, {"log.csv": b"earlier"}])
def test_a_row_is_on_disk_at_once_and_late_bad_input_takes_it_back(earlier, tmp_path):
    for name, data in earlier.items():
        Path(name).write_bytes(data)
    with pytest.raises(InputError), Log("log.csv", with_error=False) as log:
        log.write([{"iteration": 1, "residual": np.float64(0.5), "objective": np.inf, "rhs": 0}])
        assert Path("log.csv").read_text().splitlines()[1] == "1,,,,0.5,,,,,0"
        raise InputError("late")
    assert contents(tmp_path) == earlier
