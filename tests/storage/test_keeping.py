"""Repacked copies: kept for a resumed run, and otherwise gone after any end."""

import errno
import json
import os
from pathlib import Path

import numpy as np
import pytest
from stores import Impatient, contents, patches, random_triplets, same, triplets, workspace_with
from thread_ranks import on_ranks

from gerk_cli.errors import InputError, Interrupted, MachineError
from gerk_cli.storage import repack_sparse
from gerk_cli.storage.opening import open_store, transposed


class Job:
    def __init__(self, folder, sparse):
        self.folder, self.keep, self.input = folder, folder / "keep", folder / "input"
        self.input.write_text("stands for the file of A")
        self.A = random_triplets(np.random.default_rng(0), (40, 30), 500)
        self.A = self.A if sparse else self.A.toarray()

    def source(self):
        files = (str(self.input),)
        return (
            patches(self.A, 40, 7, files=files)
            if type(self.A) is np.ndarray
            else triplets(self.A, files=files)
        )

    def run(self, flip=False, **more):
        """How often the source was read."""
        source = self.source()
        with workspace_with(1 << 20, self.folder, keep=str(self.keep), **more) as workspace:
            store = open_store(source, workspace, flip)
            share = (
                (self.A.T if flip else self.A).tocsr() if source.nonzeros else self.A.T if flip else self.A
            )
            share = share[store.first_row : store.first_row + store.shape[0]]
            assert same(contents(store), share) and same(contents(transposed(store, workspace)), share.T)
        assert source.notes == ("It was read.",)
        return source.readings

    def kept(self):
        return {path.name: path.stat().st_mtime_ns for path in self.keep.glob("*")}


@pytest.fixture(params=[False, True], ids=["dense", "sparse"])
def job(request, tmp_path, monkeypatch):
    monkeypatch.setattr(repack_sparse, "_USUAL_BATCH", 200)
    return Job(tmp_path, request.param)


def test_a_resumed_run_repacks_nothing(job):
    assert job.run() == 1
    kept = job.kept()
    assert (job.run(), job.kept(), len(kept)) == (0, kept, 4)


def test_another_input_orientation_or_team_replaces_the_copy(job):
    job.run()
    job.input.write_text("another matrix")
    job.A = job.A * 2
    assert job.run() and job.run(flip=True) and on_ranks(2, lambda comm: job.run(comm=comm))[0]
    assert sorted(job.kept()) == [
        f"{side}-{rank}-of-2.{end}"
        for side in ("columns", "rows")
        for rank in (0, 1)
        for end in ("data", "json")
    ]


def test_arrays_of_one_name_in_two_groups_are_told_apart(job):
    for factor, label in [(1, "data.h5:first/A"), (2, "data.h5:second/A")]:
        job.A = job.A * factor
        source = job.source()
        source.label = label
        with workspace_with(1 << 20, job.folder, keep=str(job.keep)) as workspace:
            assert same(contents(open_store(source, workspace)), job.A)


@pytest.mark.parametrize("name", ["rows-0-of-1.data", "rows-0-of-1.json"])
@pytest.mark.parametrize("harm", [Path.unlink, lambda path: os.truncate(path, 20)])
def test_what_a_kill_leaves_is_replaced(job, name, harm):
    job.run()
    harm(job.keep / name)
    assert (job.run(), job.run(), len(job.kept())) == (1, 0, 4)


def test_a_newer_copy_is_refused(job):
    job.run()
    (job.keep / "rows-0-of-1.json").write_text(json.dumps({"version": 2}))
    with pytest.raises(InputError, match="has version 2"):
        job.run()


def test_an_interruption_anywhere_leaves_only_finished_copies(job):
    before = len(os.listdir("/dev/fd"))
    for checks in (0, 1, 2, 3, 5, 8, 13, 21):
        with pytest.raises(Interrupted):
            job.run(observer=Impatient(checks))
        assert sorted(job.kept()) in ([], ["rows-0-of-1.data", "rows-0-of-1.json"])
        assert {path.name for path in job.folder.iterdir()} <= {"input", "keep"}
        assert len(os.listdir("/dev/fd")) <= before
        job.input.write_text("x" * checks)


@pytest.mark.parametrize("keep", [False, True])
def test_free_space_is_checked_before_reading(job, keep, monkeypatch):
    monkeypatch.setattr(
        os, "statvfs", lambda path: os.statvfs_result((4096, 1, 10**9, 99, 99, 0, 0, 0, 0, 255))
    )
    source = job.source()
    workspace = workspace_with(1 << 10, job.folder, keep=str(job.keep) if keep else None)
    with pytest.raises(MachineError, match="Not enough space .* 99 bytes free"):
        open_store(source, workspace)
    assert source.readings == 0


def test_a_disk_that_fills_leaves_nothing(job, monkeypatch):
    def fail(*args):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "pwrite", fail)
    with pytest.raises(MachineError, match="No space left"):
        job.run()
    assert not job.kept()
