"""The process that compiles kernels, as the solver sees it.

It runs no start-up file, gets none of numba's settings, and answers on a socket that nothing else writes to.
Loading numba takes longer than compiling a kernel, so it stays for the next one while there is memory to spare.
"""

import atexit
import contextlib
import contextvars
import os
import signal
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import NamedTuple

COMPILER_BYTES = 144 << 20
"""The peak resident memory of the child."""
WAITING_BYTES = 2 * COMPILER_BYTES
"""The same for one that stays, since it compiles each kernel in a copy of itself."""

_NEEDED_VARIABLES = (
    "LD_", "DYLD_", "LANG", "LC_", "PATH", "TMPDIR", "PYTHONHOME", "PYTHONUTF8", "PYTHONPYCACHEPREFIX",
    "PYTHONDONTWRITEBYTECODE",
)  # fmt: skip
"""How the names start of those that Python may need in order to run at all."""
_CHECK_SECONDS = 0.02

room: contextvars.ContextVar[Callable[[], AbstractContextManager[bool]]] = contextvars.ContextVar(
    "room", default=lambda: contextlib.nullcontext(True)
)
"""Frees `COMPILER_BYTES` while its `with` lasts, and tells whether `WAITING_BYTES` are free anyway."""


class Request(NamedTuple):
    module: str
    function: str
    types: list[str]
    entry: str
    """The name in the cache. The child declines if the kernel that it imports would have another."""


class _Child:
    def __init__(self) -> None:
        import subprocess
        from multiprocessing.connection import Pipe

        self._channel, theirs = Pipe()
        self.parent = os.getpid()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-S", "-P", "-m", "gerk_cli.compiled.server", str(theirs.fileno())],
                env=_environment(),
                cwd="/",  # numba reads settings from a file in the current folder.
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,  # Keeps Ctrl-C from it, so that the run ends in order.
            )

    def ask(self, request: Request, stays: bool, check: Callable[[], None]) -> bytes:
        self._channel.send((request, stays))
        while not self._channel.poll(_CHECK_SECONDS):
            check()
        return self._channel.recv_bytes()

    def end(self) -> None:
        self._channel.close()
        if self.parent == os.getpid():
            with contextlib.suppress(OSError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()


_idle: list[_Child] = []


def object_code(request: Request, check: Callable[[], None]) -> bytes | None:
    """The kernel's object file, unless no child can make it. `check` may raise, to abandon the work."""
    with room.get()() as stays:
        # A child that has waited may have given up meanwhile.
        if (child := _take_idle()) and (code := _ask(child, request, stays, check)):
            return code
        try:
            child = _Child()
        except OSError:
            return None
        return _ask(child, request, stays, check)


@atexit.register
def dismiss() -> None:
    """Ends the child, if it is waiting for work."""
    while child := _take_idle():
        child.end()


def _take_idle() -> _Child | None:
    """It takes no lock, since the garbage collector may end a claim meanwhile and so come here again."""
    with contextlib.suppress(IndexError):
        while True:
            if (child := _idle.pop()).parent == os.getpid():
                return child
    return None


def _ask(child: _Child, request: Request, stays: bool, check: Callable[[], None]) -> bytes | None:
    code = None
    try:
        with contextlib.suppress(OSError, EOFError):
            code = child.ask(request, stays, check)
    finally:
        if code and stays:
            _idle.append(child)
        else:
            child.end()
    return code


def _environment() -> dict[str, str]:
    folders = [*map(os.path.abspath, filter(None, sys.path)), str(Path(__file__).parents[2])]
    kept = {name: value for name, value in os.environ.items() if name.startswith(_NEEDED_VARIABLES)}
    threads = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1")
    return kept | threads | {"PYTHONPATH": os.pathsep.join(folders), "PYTHONHASHSEED": "0"}
