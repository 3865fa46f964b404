"""Runs the job scripts of docs/cluster.md under a one-node SLURM of its own. Takes about four minutes.

apt-get install --no-install-recommends slurmctld slurmd slurm-client munge iproute2
sudo python scripts/slurm.py
"""

import os
import pty
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

from trials import ENDLESS, GERK, ROOT, check, enter, isolate, last_iteration, run, same_bits, wait_for

CONFIGURATION = """
ClusterName=trial
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket={home}/munge.socket,cred_expire=10
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
SlurmctldLogFile={home}/slurmctld.log
SlurmdLogFile={home}/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=sched_interval=2
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=4096
PartitionName=all Nodes=localhost Default=YES
"""
SMALL_JOB = ["--nodes=1", "--cpus-per-task=1", "--mem=2G", "--time=1", "--output=job.out"]
DEFAULTS = (
    "from gerk_cli.system import launch, limits; print('=', launch.ranks(), limits.default_memory() >> 20)"
)


def start_slurm(home: Path) -> list[subprocess.Popen]:
    for folder in ("state", "spool"):
        (home / folder).mkdir()
    (home / "slurm.conf").write_text(CONFIGURATION.format(home=home))
    os.environ.update(SLURM_CONF=str(home / "slurm.conf"), SLURM_MPI_TYPE="pmi2")
    run("mungekey", "--create", f"--keyfile={home}/munge.key")
    places = {"socket": "socket", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    munge = ["munged", "--foreground", *(f"--{option}={home}/munge.{end}" for option, end in places.items())]
    daemons = [subprocess.Popen(munge, **quiet)]
    wait_for("munge", (home / "munge.socket").exists)
    daemons += [subprocess.Popen([daemon, "-D"], **quiet) for daemon in ("slurmctld", "slurmd")]
    wait_for("the node", lambda: run("sinfo", "--noheader", "--format=%t") == "idle")
    return daemons


def give_gerk(*options: str) -> None:
    """Makes the `gerk` that a job script calls add these options."""
    Path("gerk").write_text(f'#!/bin/sh\nexec {shlex.join(GERK)} "$@" {shlex.join(options)}\n')
    Path("gerk").chmod(0o755)


def fact(job: str, name: str) -> str:
    return re.search(rf"\b{name}=(\S+)", run("scontrol", "show", "job", job))[1]


def requeued_job(name: str, script: str, options: list[str], launcher: list[str]) -> None:
    """The job is pre-empted, then meets its time limit, and ends in its third run."""
    Path("job.sh").write_text(script)
    give_gerk(*ENDLESS)
    path = f"--export=ALL,PATH={Path.cwd()}:{os.environ['PATH']}"
    job = run("sbatch", "--parsable", path, *SMALL_JOB, *options, "job.sh")
    wait_for("the first steps", last_iteration)
    run("scontrol", "requeue", job)
    wait_for("the pre-emption", lambda: fact(job, "JobState") == "PENDING")
    check(f"{name}: pre-emption leaves a checkpoint", Path("run.ckpt").exists())
    before = last_iteration()
    wait_for("the time limit", lambda: (fact(job, "JobState"), fact(job, "Restarts")) == ("PENDING", "2"))
    check(f"{name}: it goes on, and requeues itself at its time limit", last_iteration() > before)
    limit = f"--max-iter={last_iteration() + 100}"
    give_gerk(*ENDLESS, limit)
    wait_for("the end", lambda: fact(job, "JobState") in ("COMPLETED", "FAILED", "TIMEOUT"))
    check(f"{name}: the third run ends with exit code 0", fact(job, "ExitCode") == "0:0")
    problem = ["solve", "A.h5", "b.npy", "--f=l1", "--g=huber", *ENDLESS, limit, "-o", "whole.npy"]
    run(*launcher, *GERK, *problem, *["--mpi"] * bool(launcher))
    check(f"{name}: x has the bits of an unbroken run", same_bits("x.npy", "whole.npy"))


def on_a_terminal(*command: str) -> str:
    ours, theirs = pty.openpty()
    subprocess.run(command, stdin=theirs, stdout=theirs, stderr=theirs, timeout=60, check=True)
    return os.read(ours, 1 << 16).decode()


def defaults() -> None:
    asking, srun = [sys.executable, "-c", DEFAULTS], ["srun", "--ntasks=4", "--mem=2G"]
    check("four tasks share the memory of srun --mem", run(*srun, *asking).split("\n") == ["= 4 384"] * 4)
    for claim, inner, answer in (
        ("a command in the shell of srun --pty is alone", [], "= 1 1536"),
        ("the tasks of an srun in that shell are not", ["srun", "--overlap", "--ntasks=4"], "= 4 384"),
    ):
        script = f"test -t 0 && {shlex.join([*inner, *asking])}; true"
        check(claim, answer in on_a_terminal(*srun, "--pty", "bash", "-c", script))


def main() -> None:
    isolate()
    one_node, several = re.findall(r"```bash\n(#!.*?)```", (ROOT / "docs/cluster.md").read_text(), re.DOTALL)
    with tempfile.TemporaryDirectory(prefix="gerk-slurm-") as folder:
        home = Path(folder)
        home.chmod(0o755)  # munge demands that its clients can reach the socket.
        daemons = start_slurm(home)
        try:
            print(run("sinfo", "--version"))
            enter(home / "one")
            defaults()
            requeued_job("one process", one_node, ["--signal=B:USR1@25"], [])
            enter(home / "mpi")
            requeued_job("two ranks", several, ["--signal=USR1@25", "--ntasks-per-node=2"], ["srun", "-n2"])
        except BaseException:
            for log in (*home.glob("*.log"), *home.glob("*/job.out")):
                print(f"--- {log.name}\n{log.read_text()[-2000:]}", file=sys.stderr)
            raise
        finally:
            for daemon in reversed(daemons):
                daemon.terminate()
                daemon.wait(30)


if __name__ == "__main__":
    main()
