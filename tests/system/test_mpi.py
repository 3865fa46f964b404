"""The test runs this file on three ranks."""

import subprocess
import sys

import numpy as np
import pytest

from gerk_cli.errors import Interrupted, MachineError
from gerk_cli.system import mpi


def test_the_collective_calls_on_three_ranks():
    from commands import PATIENCE, environment, ranks

    command = [*ranks(3), sys.executable, "-m", "mpi4py", __file__]
    done = subprocess.run(command, env=environment(), capture_output=True, text=True, timeout=PATIENCE)
    assert (done.returncode, done.stdout.count("checked")) == (0, 3), done.stderr


def check_arithmetic(comm):
    whole = np.r_[0, 0, 1e300, 5e-324, np.random.default_rng(0).random(17) ** 20, 1, 1]
    part = np.split(whole, [4, 4])[comm.rank]
    assert [comm.kth_smallest(part, k) for k in range(len(whole))] == sorted(whole)
    assert (comm.total(len(part)), comm.largest(len(part)), comm.norm(part)) == (23, 19, 1e300)
    mpi._MESSAGE_BYTES = 64
    square = np.arange(25).reshape(5, 5) * 1j
    assert (comm.sum((square * comm.rank).T) == 3 * square.T).all()
    for few in (square[:2, :3].T, np.arange(15.0), np.zeros(0)):
        np.testing.assert_array_equal(comm.sum(few * comm.rank), 3 * few)
    pieces = list(mpi.collect(comm, part))
    assert not pieces if comm.rank else (np.concatenate(pieces) == whole).all()


def check_failures(comm):
    for collective in (lambda: comm.sum(np.ones(9)), lambda: comm.gather(1), lambda: None):
        with pytest.raises(MachineError, match="disk"), mpi.all_or_none(comm):
            if comm.rank:
                raise MachineError("disk") if comm.rank == 2 else Interrupted(15)
            with comm.together():
                collective()
    with pytest.raises(RuntimeError, match="ZeroDivisionError"), comm.together():
        print(1 / (comm.rank - 1))
    assert comm.gather(comm.rank) == [0, 1, 2]


if __name__ == "__main__":
    check_arithmetic(mpi.world(3))
    check_failures(mpi.world(3))
    print("checked")
