"""Outputs that no rename can replace. The refusals are those of Linux, which would spare root."""

import errno
import os
from pathlib import Path

import numpy as np
import pytest
from commands import gerk, shell
from systems import contents, easy, log_rows, save

from gerk_cli import solve
from gerk_cli.errors import InputError, MachineError
from gerk_cli.run.atomic import atomic_output, rescue
from gerk_cli.run.log import Log

FILES = {"output": "out/x.npy", "log": "out/log.csv", "checkpoint": "out/c"}


@pytest.fixture(params=["mounted", "sticky folder", "unwritable folder"])
def fixed_files(request, tmp_path, monkeypatch):
    """The files of an earlier run, which can be written but not renamed, replaced or removed."""
    for folder in ("out", "scratch"):
        os.mkdir(folder)
    monkeypatch.setenv("TMPDIR", str(tmp_path / "scratch"))
    solve(*easy()[:2], method="gerk", max_iter=1, **FILES)
    number = {"mounted": errno.EBUSY, "sticky folder": errno.EPERM}.get(request.param, errno.EACCES)
    fixed = {str(tmp_path / path) for path in FILES.values()}

    def refuse(name, refused):
        def call(*arguments, allowed=getattr(os, name), **settings):  # noqa: B008
            if refused(*arguments):
                raise OSError(number, os.strerror(number))
            return allowed(*arguments, **settings)

        monkeypatch.setattr(os, name, call)

    def creates(path, flags, *mode):
        if request.param == "unwritable folder":
            return flags & os.O_CREAT and Path(path).parent.name == "out" and not os.path.exists(path)
        return flags & os.O_CREAT and request.param == "sticky folder" and os.path.abspath(path) in fixed

    for name in ("replace", "unlink"):
        refuse(name, lambda *paths: fixed & set(map(os.path.abspath, paths)))
    refuse("open", creates)
    return contents(tmp_path)


def test_x_the_log_and_the_checkpoint_are_written_in_place(fixed_files, tmp_path):
    A, b, x = easy()
    solve(A, b, method="gerk", tol=1e-10, **FILES)
    assert np.allclose(np.load("out/x.npy"), x) and contents(tmp_path).keys() == fixed_files.keys()
    assert contents(tmp_path)["out/c"] != fixed_files["out/c"]
    solve(A[:, :2], b, output="out/x.npy", log="out/log.csv")
    assert Path("out/x.npy").stat().st_size == 128 + 16 and log_rows("out/log.csv")[-1]["nnz"] == "2"


def test_the_earlier_log_comes_back_after_bad_input(fixed_files, tmp_path):
    with pytest.raises(InputError), Log("out/log.csv", with_error=False) as log:
        log.write([{"iteration": 1}])
        raise InputError("late")
    assert contents(tmp_path) == fixed_files


def test_a_full_disk_leaves_the_earlier_content(fixed_files, tmp_path, monkeypatch):
    def write_within(descriptor, data, offset, pwrite=os.pwrite):
        if offset >= 1000:
            raise OSError(errno.ENOSPC, "full")
        return pwrite(descriptor, data[: 1000 - offset], offset)

    monkeypatch.setattr(os, "pwrite", write_within)
    with pytest.raises(MachineError, match="No space"), atomic_output("out/x.npy") as partial:
        Path(partial).write_bytes(bytes(2000))
    assert contents(tmp_path) == fixed_files


def test_a_file_that_is_really_mounted():
    mounting = 'mount --bind host.npy x.npy && exec "$@"'
    launcher = ["unshare", "--mount", "--map-root-user", "sh", "-c", mounting, "sh"]
    A, b, x = easy()
    save(A=A, b=b, host=b, x=b)
    if shell("unshare --mount --map-root-user mount --bind host.npy x.npy").returncode:
        pytest.skip("needs a mount namespace")
    assert gerk("solve", "A.npy", "b.npy", launcher=launcher).returncode == 0
    assert np.allclose(np.load("host.npy"), x, atol=1e-5)


def test_a_rescued_result_is_named_in_the_error(tmp_path):
    error = MachineError("Cannot write gone/x.npy")
    rescue(error, "gone/x.npy", ".npy", lambda partial: np.save(partial, [1.0]))
    (rescued,) = tmp_path.iterdir()
    assert np.load(rescued) == [1.0] and str(rescued) in error.__notes__[0]
