"""What the machine, the container and the batch job grant this process."""

import math
import os
import re
from collections.abc import Iterator
from pathlib import Path

_PROC = Path("/proc")
_CGROUP = Path("/sys/fs/cgroup")
_IN_RAM = ("tmpfs", "ramfs")
_LOCAL_RANKS = (
    "OMPI_COMM_WORLD_LOCAL_SIZE",
    "MPI_LOCALNRANKS",
    "MV2_COMM_WORLD_LOCAL_SIZE",
    "PALS_LOCAL_SIZE",
)
_LEAST_DEFAULT = 256 << 20


def default_memory() -> int:
    """Three quarters of this process's part of the tightest limit. The rest is left to the page cache."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), *_cgroup_memory()]
    if megabytes := _number("SLURM_MEM_PER_NODE"):
        limits.append(megabytes << 20)
    granted = min(limits) // local_ranks()
    if megabytes := _number("SLURM_MEM_PER_CPU"):
        cpus = _number("SLURM_CPUS_PER_TASK") or max(1, _number("SLURM_CPUS_ON_NODE") // local_ranks())
        granted = min(granted, cpus * megabytes << 20)
    return max(granted * 3 // 4, min(granted, _LEAST_DEFAULT))


def default_threads() -> int:
    """This process's part of the processors."""
    machine = os.cpu_count() or 1
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else machine
    shared = min(machine, _number("SLURM_CPUS_ON_NODE") or machine, *_cgroup_cpus())
    return max(1, min(allowed, _number("SLURM_CPUS_PER_TASK") or shared // local_ranks(), shared))


def default_scratch() -> str:
    """The first writable one of the usual folders that is on a disk, since one in RAM counts as memory."""
    named = [os.environ.get(name) for name in ("SLURM_TMPDIR", "TMPDIR")]
    folders = [
        f for f in (*named, "/tmp", "/var/tmp", ".") if f and os.path.isdir(f) and os.access(f, os.W_OK)
    ]
    return next((f for f in folders if not in_ram(f)), folders[0] if folders else ".")


def in_ram(folder: str) -> bool:
    path, kind, longest = Path(folder).resolve(), "", -1
    for line in _text(_PROC / "self/mounts").splitlines():
        _, escaped, mount_kind, *_ = line.split(" ")
        mount = re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), escaped)
        if path.is_relative_to(mount) and len(mount) >= longest:
            kind, longest = mount_kind, len(mount)
    return kind in _IN_RAM


def local_ranks() -> int:
    """How many processes the launcher started on this node."""
    for name in _LOCAL_RANKS:
        if ranks := _number(name):
            return ranks
    # srun writes, for example, "4(x2),3": four tasks on each of two nodes, and three on the third.
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_STEP_TASKS_PER_NODE", ""))
    node = _number("SLURM_NODEID")
    for tasks, nodes in runs:
        node -= int(nodes or 1)
        if node < 0:
            return max(1, int(tasks))
    return 1


def _cgroup_memory() -> Iterator[int]:
    for folder in _cgroup_folders("memory"):
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            if (limit := _text(folder / name).strip()).isdecimal():
                yield int(limit)


def _cgroup_cpus() -> Iterator[int]:
    for folder in _cgroup_folders("cpu"):
        text = (
            _text(folder / "cpu.max")
            or f"{_text(folder / 'cpu.cfs_quota_us')} {_text(folder / 'cpu.cfs_period_us')}"
        )
        if quota := re.fullmatch(r"(\d+)\s+([1-9]\d*)\s*", text):
            yield math.ceil(int(quota[1]) / int(quota[2]))


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """This process's control groups and their ancestors, in version 2 and version 1."""
    for line in _text(_PROC / "self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = Path(path.lstrip("/"))
            yield from (_CGROUP / controllers / part for part in (group, *group.parents))


def _number(variable: str) -> int:
    value = os.environ.get(variable, "")
    return int(value) if value.isdecimal() else 0


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
