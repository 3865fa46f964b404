import os
import re
import resource
import subprocess
import sys

import pytest

from gerk_cli.errors import InputError
from gerk_cli.system import launch, limits
from gerk_cli.system.workspace import Workspace

MIB, GIB = 1 << 20, 1 << 30


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """A node with 64 GiB and 32 processors. Gives a function that adds files and variables."""
    for name in [name for name in os.environ if re.match("SLURM|OMPI|MPI|MV2|PMI|PALS|TMPDIR", name)]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(limits, "_PROC", tmp_path / "proc")
    monkeypatch.setattr(limits, "_CGROUP", tmp_path / "cgroup")
    monkeypatch.setattr(os, "sysconf", {"SC_PHYS_PAGES": 16 * MIB, "SC_PAGE_SIZE": 4096}.get)
    monkeypatch.setattr(os, "cpu_count", lambda: 32)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(32), raising=False)

    soft = {}
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (soft.get(kind, resource.RLIM_INFINITY),) * 2)

    def add(facts):
        for name, text in facts.items():
            if name.startswith("RLIMIT"):
                soft[getattr(resource, name)] = text
            elif "/" in name:
                (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
                (tmp_path / name).write_text(f"{text}\n")
            else:
                monkeypatch.setenv(name, str(text))

    return add


V2, V1 = {"proc/self/cgroup": "0::/job/step"}, {"proc/self/cgroup": "3:cpu,cpuacct:/job\n4:memory:/job"}
FOUR_TASKS = dict.fromkeys(["SLURM_STEP_NUM_TASKS", "SLURM_STEP_TASKS_PER_NODE", "SLURM_CPUS_ON_NODE"], 4)


@pytest.mark.parametrize(
    ("facts", "gibibytes", "threads"),
    [
        ({}, 48, 32),
        ({**V2, "cgroup/job/memory.max": 8 * GIB, "cgroup/job/step/memory.max": "max"}, 6, 32),
        ({**V2, "cgroup/memory.high": 4 * GIB, "cgroup/job/cpu.max": "250000 100000"}, 3, 3),
        ({**V1, "cgroup/memory/job/memory.limit_in_bytes": 4 * GIB}, 3, 32),
        (
            {**V1, "cgroup/cpu,cpuacct/cpu.cfs_quota_us": 200, "cgroup/cpu,cpuacct/cpu.cfs_period_us": 100},
            48,
            2,
        ),
        ({"SLURM_MEM_PER_NODE": 16384, "SLURM_CPUS_PER_TASK": 4}, 12, 4),
        ({"SLURM_MEM_PER_NODE": 0}, 48, 32),
        ({"SLURM_MEM_PER_CPU": 2048, "SLURM_CPUS_PER_TASK": 4}, 6, 4),
        ({"SLURM_MEM_PER_NODE": 16384, "SLURM_STEP_TASKS_PER_NODE": "4(x2),2", "SLURM_NODEID": 2}, 6, 16),
        ({"MPI_LOCALNRANKS": 4}, 12, 8),
        ({"RLIMIT_RSS": 8 * GIB}, 6, 32),
        ({"RLIMIT_RSS": 8 * GIB, **FOUR_TASKS}, 1.5, 1),
        ({"RLIMIT_RSS": 8 * GIB, **FOUR_TASKS, "SLURM_PTY_PORT": 4000}, 6, 4),
        ({**FOUR_TASKS, "SLURM_PTY_PORT": 4000, "MPI_LOCALNRANKS": 2}, 24, 2),
        ({"RLIMIT_AS": 4 * GIB}, (4096 - 384 - 8 * 160) * 0.75 / 1024, 8),
        ({"RLIMIT_DATA": 600 * MIB}, 0.25, 1),
        ({"OMPI_COMM_WORLD_LOCAL_SIZE": 8, **V2, "cgroup/job/memory.max": 32 * GIB}, 3, 4),
    ],
)
def test_defaults_follow_the_tightest_limit(machine, facts, gibibytes, threads):
    machine(facts)
    assert (limits.default_memory(), limits.default_threads()) == (gibibytes * GIB, threads)


@pytest.mark.skipif(sys.platform != "linux", reason="looks at another process's standard input")
def test_only_the_task_with_the_terminal_is_alone(machine):
    ends = os.openpty()
    for stdin, ranks in ((ends[1], 1), (subprocess.PIPE, 4)):
        with subprocess.Popen(["sleep", "60"], stdin=stdin) as task:
            machine({**FOUR_TASKS, "SLURM_PTY_PORT": 4000, "SLURM_TASK_PID": task.pid})
            counted = launch.ranks(), launch.local_ranks()
            task.kill()
        assert counted == (ranks, ranks)
    for end in ends:
        os.close(end)


def test_scratch_avoids_a_folder_in_ram(machine, tmp_path):
    (tmp_path / "in ram").mkdir()
    mounts = f"/dev/sda / ext4 rw 0 0\ntmpfs {tmp_path}/in\\040ram tmpfs rw 0 0"
    machine({"proc/self/mounts": mounts, "TMPDIR": tmp_path / "in ram"})
    assert limits.default_scratch() == "/tmp"
    machine({"SLURM_TMPDIR": tmp_path})
    assert limits.default_scratch() == str(tmp_path)


def test_limits_are_known_before_numpy_is_loaded():
    code = "import sys, gerk_cli.system.limits, gerk_cli.system.faults; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


@pytest.mark.parametrize("threads", [1, 4, 64])
@pytest.mark.parametrize("needed", [100 * MIB, 5 * GIB])
def test_a_refusal_names_a_cap_that_suffices(threads, needed):
    with pytest.raises(InputError, match="for the vectors") as refusal:
        Workspace(200 * MIB, threads).claim("the vectors", needed)
    cap = int(re.search(r"Give --memory (\d+)M", str(refusal.value))[1]) * MIB
    Workspace(cap, threads).claim("the vectors", needed)
    with pytest.raises(InputError):
        Workspace(cap // 2, threads).claim("the vectors", needed)
