"""The test runs this file on three ranks."""

import subprocess
import sys

import numpy as np
import pytest

from gerk_cli.blocks import mpi_team
from gerk_cli.errors import Interrupted, MachineError


def test_the_collective_calls_on_three_ranks():
    from commands import PATIENCE, environment, ranks

    command = [*ranks(3), sys.executable, "-m", "mpi4py", __file__]
    done = subprocess.run(command, env=environment(), capture_output=True, text=True, timeout=PATIENCE)
    assert (done.returncode, done.stdout.count("checked")) == (0, 3), done.stderr


def check_arithmetic(team):
    whole = np.r_[0, 0, 1e300, 5e-324, np.random.default_rng(0).random(17) ** 20, 1, 1]
    part = np.split(whole, [4, 4])[team.rank]
    assert [team.kth_smallest(part, k) for k in range(len(whole))] == sorted(whole)
    assert (team.total(len(part)), team.largest(len(part)), team.norm(part)) == (23, 19, 1e300)
    mpi_team._MESSAGE_BYTES = 64
    square = np.arange(25).reshape(5, 5) * 1j
    assert (team.sum((square * team.rank).T) == 3 * square.T).all()
    pieces = list(mpi_team.collect(team, part))
    assert not pieces if team.rank else (np.concatenate(pieces) == whole).all()


def check_failures(team):
    for collective in (lambda: team.sum(np.ones(9)), lambda: team.gather(1), lambda: None):
        with pytest.raises(MachineError, match="disk"), mpi_team.all_or_none(team):
            if team.rank:
                raise MachineError("disk") if team.rank == 2 else Interrupted(15)
            with team.together():
                collective()
    with pytest.raises(RuntimeError, match="ZeroDivisionError"), team.together():
        print(1 / (team.rank - 1))
    assert team.gather(team.rank) == [0, 1, 2]


if __name__ == "__main__":
    check_arithmetic(mpi_team.world(3))
    check_failures(mpi_team.world(3))
    print("checked")
