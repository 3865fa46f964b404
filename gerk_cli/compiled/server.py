"""The program of the process that compiles kernels. It ends, without an answer, on any failure."""

import gc
import importlib
import os
import sys
from multiprocessing.connection import Connection
from typing import Any

from gerk_cli.compiled.child import Request

_IDLE_SECONDS = 20
"""A run that has needed no new kernel for so long will not notice a fresh start."""


def serve(channel: Connection) -> None:
    _load_numba()
    while channel.poll(_IDLE_SECONDS):
        request, stays = channel.recv()
        kernel = getattr(importlib.import_module(request.module), request.function)
        # numba remembers helpers with the options of their first use, so each kernel gets a fresh copy of it.
        if not stays or not (copy := os.fork()):
            _answer(channel, kernel, request)
        elif os.waitpid(copy, 0)[1]:
            return


def _load_numba() -> None:
    gc.disable()
    # numba would load SciPy's BLAS and other packages' extensions, which no kernel uses.
    sys.modules["scipy"] = None  # type: ignore[assignment]
    from numba.core import entrypoints, registry

    entrypoints._already_initialized = True
    importlib.import_module("gerk_cli.compiled.compiler")
    registry.cpu_target.typing_context.refresh()
    registry.cpu_target.target_context.refresh()
    gc.freeze()
    gc.enable()


def _answer(channel: Connection, kernel: Any, request: Request) -> None:
    from gerk_cli.compiled.compiler import object_code

    if kernel.entry(request.types) != request.entry:
        os._exit(1)
    channel.send_bytes(object_code(kernel, request.types))
    os._exit(0)


if __name__ == "__main__":
    serve(Connection(int(sys.argv[1])))
