"""Turns --memory, --threads and --scratch into a workspace."""

import contextlib
import functools
import os
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING

from gerk_cli.errors import InputError
from gerk_cli.system.observer import Observer
from gerk_cli.wording import printable

if TYPE_CHECKING:
    from gerk_cli.system.communicator import Communicator
    from gerk_cli.system.workspace import Workspace

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3
_BLAS_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_POOLS, _OTHER_THREADS = 3, 3
"""NumPy's BLAS, SciPy's and the workers of a pass; the display and the compiler with its copy."""


def preset_blas_threads(threads: int | None) -> None:
    """Sizes the pools of BLAS libraries that are yet to be loaded. Only for a process that is gerk's own."""
    from gerk_cli.system.launch import number
    from gerk_cli.system.limits import default_threads

    size = threads or min(default_threads(), number("OMP_NUM_THREADS") or sys.maxsize)
    sizes = {name: size if threads else number(name) or size for name in _BLAS_VARIABLES}
    most = _largest_pool(min(max(sizes.values()), os.cpu_count() or 1))
    os.environ.update({name: str(min(size, most)) for name, size in sizes.items()})
    # After each call OpenBLAS's idle threads spin for 2²⁶ cycles, on the cores that a pass is about to need.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")


@functools.cache
def _largest_pool(size: int) -> int:
    """OpenBLAS kills the process if it is refused a thread, so the system is asked beforehand."""
    from gerk_cli.system.threads import obtainable

    wanted = _POOLS * (size - 1) + _OTHER_THREADS
    if size == 1 or (got := obtainable(wanted)) == wanted:
        return sys.maxsize
    return 1 + max(0, got - _OTHER_THREADS) // _POOLS


def keep_freed_vectors() -> None:
    """Stops glibc from handing back the pages of each temporary vector. Only for a process that is gerk's own."""
    from gerk_cli.system.faults import libc

    if sys.platform == "linux" and hasattr(libc(), "mallopt"):
        libc().mallopt(_TRIM_THRESHOLD, 24 << 20)
        libc().mallopt(_MMAP_THRESHOLD, 8 << 20)


@contextlib.contextmanager
def workspace_for(
    memory: int | None,
    threads: int | None,
    scratch: str | None,
    observer: Observer,
    comm: "Communicator | None" = None,
    keep: str | None = None,
) -> Iterator["Workspace"]:
    from gerk_cli.compiled import child
    from gerk_cli.system.communicator import Communicator
    from gerk_cli.system.limits import default_memory, default_threads
    from gerk_cli.system.workspace import Workspace

    if scratch is not None and not (os.path.isdir(scratch) and os.access(scratch, os.W_OK | os.X_OK)):
        raise InputError(
            f"--scratch {printable(scratch)} is not a writable folder. Create it, or choose another."
        )
    threads = threads or default_threads()
    workspace = Workspace(
        memory or default_memory(threads), threads, scratch, keep, comm or Communicator(), observer
    )
    before = child.room.get()
    child.room.set(workspace.room_for_compiler)
    try:
        yield workspace
    finally:
        child.room.set(before)
        child.dismiss()
        workspace.close()


@contextlib.contextmanager
def blas_threads(threads: int) -> Iterator[None]:
    """Keeps BLAS within `threads`, unless the environment has done so already."""
    presets = [os.environ.get(variable, "") for variable in _BLAS_VARIABLES]
    if threads >= (os.cpu_count() or 1) or all(p.isdecimal() and 0 < int(p) <= threads for p in presets):
        yield
        return
    # SciPy has a BLAS of its own, which can be limited only once it is loaded.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    pools = ThreadpoolController().select(user_api="blas")
    with pools.limit(limits=min([threads] + [pool["num_threads"] for pool in pools.info()])):
        yield


def limit_loaded_blas(threads: int) -> None:
    """Sizes the pool that NumPy started before the command line was read."""
    if "numpy" in sys.modules:
        from threadpoolctl import threadpool_limits

        threadpool_limits(min(threads, _largest_pool(min(threads, os.cpu_count() or 1))), "blas")
