"""What the machine, the container and the batch job grant this process."""

import math
import os
import re
import resource
from collections.abc import Iterator
from pathlib import Path

from gerk_cli.system.launch import local_ranks, number

_PROC = Path("/proc")
_CGROUP = Path("/sys/fs/cgroup")
_IN_RAM = ("tmpfs", "ramfs")
_LEAST_DEFAULT = 256 << 20
_LIBRARY_ADDRESSES = 384 << 20
"""What the libraries map beyond the part of them that is resident."""
_THREAD_ADDRESSES = 160 << 20
"""What a thread maps: its stack, its arena of the allocator, and a stack and a buffer in each of two BLAS."""


def default_memory(threads: int | None = None) -> int:
    """Three quarters of this process's part of the tightest limit. The rest is left to the page cache."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), *_cgroup_memory()]
    # srun sets `ulimit -m` to the memory of all the step's tasks on the node.
    limits += filter(None, [number("SLURM_MEM_PER_NODE") << 20, _soft_limit(resource.RLIMIT_RSS)])
    granted = min(limits) // local_ranks()
    if megabytes := number("SLURM_MEM_PER_CPU"):
        cpus = number("SLURM_CPUS_PER_TASK") or max(1, number("SLURM_CPUS_ON_NODE") // local_ranks())
        granted = min(granted, cpus * megabytes << 20)
    if addresses := address_limit():
        mapped = _LIBRARY_ADDRESSES + (threads or default_threads()) * _THREAD_ADDRESSES
        granted = min(granted, max(addresses - mapped, min(addresses, _LEAST_DEFAULT)))
    return max(granted * 3 // 4, min(granted, _LEAST_DEFAULT))


def default_threads() -> int:
    """This process's part of the processors, of which the threads may map a third of `ulimit -v`."""
    machine = os.cpu_count() or 1
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else machine
    if addresses := address_limit():
        allowed = min(allowed, addresses // (3 * _THREAD_ADDRESSES))
    shared = min(machine, number("SLURM_CPUS_ON_NODE") or machine, *_cgroup_cpus())
    return max(1, min(allowed, number("SLURM_CPUS_PER_TASK") or shared // local_ranks(), shared))


def address_limit() -> int:
    """The lesser of `ulimit -v` and `ulimit -d`, which count what is mapped and not what is resident; or 0."""
    return min(filter(None, map(_soft_limit, (resource.RLIMIT_AS, resource.RLIMIT_DATA))), default=0)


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


def _soft_limit(kind: int) -> int:
    limit = resource.getrlimit(kind)[0]
    return 0 if limit == resource.RLIM_INFINITY else limit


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


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
