"""Signals the launcher of two MPI ranks, and resumes the run. Takes under a minute.

python scripts/launchers.py mpiexec
MPI4PY_LIBMPI=$OPEN_MPI/lib/libmpi.so python scripts/launchers.py $OPEN_MPI/bin/mpirun
"""

import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from trials import ENDLESS, GERK, PATIENCE, check, enter, last_iteration, run, same_bits, wait_for


def stop_and_resume(launcher: list[str], number: signal.Signals) -> None:
    solve = [*launcher, *GERK, "solve", "A.h5", "b.npy", "--f=l1", "--g=huber", "--mpi", *ENDLESS]
    saving = [*solve, "--checkpoint=run.ckpt"]
    with subprocess.Popen([*saving, "--quiet"], stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as process:
        try:
            wait_for("the first steps", lambda: last_iteration() > 20)
            process.send_signal(number)
            process.wait(PATIENCE)
        finally:
            process.terminate()
    check(f"{number.name} leaves a checkpoint (exit code {process.returncode})", Path("run.ckpt").exists())
    limit = f"--max-iter={last_iteration() + 100}"
    check("the next run resumes", "Resumed" in run(*saving, limit, "--json"))
    run(*solve, limit, "-o", "whole.npy")
    check("its x has the bits of an unbroken run", same_bits("x.npy", "whole.npy"))


def main() -> None:
    with tempfile.TemporaryDirectory(prefix="gerk-launchers-") as folder:
        for number in (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT):
            enter(Path(folder, number.name))
            stop_and_resume([*(sys.argv[1:] or ["mpiexec"]), "-n", "2"], number)


if __name__ == "__main__":
    main()
