import csv
import io
import os
import select
from pathlib import Path

import numpy as np
import pytest
from commands import finish, gerk, shell, start, wait_until
from oracle import error
from systems import easy, save, slow


@pytest.mark.parametrize(
    "script",
    [
        "cat A.npy | gerk solve - b.npy -o -",
        "gerk solve A.npy - -o /dev/stdout < b.txt",
        "gerk solve <(gzip < A.npy) <(cat b.txt) -o -",
        "gerk solve A.npy b.npy -o - <&- 2>&-",
        "cat both.npz | gerk solve - -o >(cat); wait $!",
    ],
)
def test_data_flows_through_pipes(script, tmp_path):
    A, b, x = easy()
    save(A=A, b=b)
    np.savetxt("b.txt", b)
    np.savez("both", A=A, b=b)
    done = shell(script)
    assert done.returncode == 0 and "\x1b" not in done.stderr, done.stderr
    assert error(np.loadtxt(io.StringIO(done.stdout)), x) < 1e-5
    assert len(list(tmp_path.iterdir())) == 4


def test_an_output_does_not_replace_the_file_on_standard_input():
    save(A=np.eye(2), b=np.ones(2))
    done = shell("gerk solve - b.npy -o A.npy < A.npy")
    assert done.returncode == 2 and "is an input" in done.stderr


def test_a_reader_that_has_stopped_reading_does_not_hold_up_a_signal():
    reader, writer = os.pipe()
    process = start("solve", *slow(), "--max-time=1h", "--log=-", "--checkpoint=c", stdout=writer)
    wait_until(lambda: not select.select([], [writer], [], 0)[1], process)
    process.terminate()
    assert finish(process).returncode == 75 and Path("c").exists()
    os.close(reader)
    os.close(writer)


def test_the_log_goes_to_standard_output():
    A, b, _ = easy()
    save(A=A, b=b)
    rows = list(csv.DictReader(io.StringIO(gerk("solve", "A.npy", "b.npy", "--log", "-").stdout)))
    assert float(rows[-1]["passes"]) > 1 and not Path("x.log.csv").exists()


def test_head_ends_the_run_in_silence_and_nothing_is_lost():
    arguments = " ".join(map(str, slow()))
    done = shell(
        f"set -o pipefail; gerk solve {arguments} --method gerk --max-time 1h --log - --checkpoint c | head -3"
    )
    assert (done.returncode, done.stderr, done.stdout.count("\n")) == (141, "", 3)
    assert Path("c").exists() and np.load("x.npy").any()


@pytest.mark.parametrize("arguments", ["A.npy b.npy -o -", "A.npy b.npy --json", "--help"])
def test_a_closed_pipe_is_silent(arguments):
    A, b, _ = easy()
    save(A=A, b=b)
    reader, writer = os.pipe()
    os.close(reader)
    done = finish(start("solve", *arguments.split(), stdout=writer))
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, "")
