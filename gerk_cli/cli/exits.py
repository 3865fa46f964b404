"""Exit codes, and the message for each way of failing."""

import contextlib
import gc
import os
import signal
import sys
import threading
import traceback
from typing import NoReturn

import click

from gerk_cli.errors import GerkError, InputError, Interrupted
from gerk_cli.wording import printable

SOLVED, NOT_CONVERGED, BAD_INPUT, MACHINE_FAILED, DEFECT = 0, 1, 2, 3, 70
TERMINATED, CTRL_C, CLOSED_PIPE = 75, 130, 141

MEANINGS = {
    SOLVED: "Success: the stopping rule was met, or --stop none reached its limit.",
    NOT_CONVERGED: "Not converged: a limit was reached or the run stalled. The best x and the log are written.",
    BAD_INPUT: "Bad usage or input. Nothing is written.",
    MACHINE_FAILED: "The machine failed the run: a full disk, a read error, or no memory.",
    DEFECT: "A defect in gerk, shown with a traceback.",
    TERMINATED: "Stopped by SIGTERM, SIGUSR1, SIGXCPU or SIGHUP. x, the log and any checkpoint are written.",
    CTRL_C: "Stopped by Ctrl-C, in the same way.",
    CLOSED_PIPE: "The reader of a pipe went away. Nothing is said.",
}

_REFUSALS = ("can't start new thread", "failed to map segment", "cannot map zero-fill pages")
"""How Python and the dynamic linker say that a limit was reached."""


def code_of_signal(number: int) -> int:
    return {int(signal.SIGINT): CTRL_C, int(signal.SIGPIPE): CLOSED_PIPE}.get(number, TERMINATED)


def code_of_status(status: str, signal_number: int) -> int:
    if status == "interrupted":
        return code_of_signal(signal_number)
    return SOLVED if status in ("converged", "finished") else NOT_CONVERGED


def explain(error: BaseException) -> tuple[int, str]:
    """The exit code and the message for an exception."""
    if isinstance(error, BrokenPipeError):
        return CLOSED_PIPE, ""
    if isinstance(error, Interrupted | KeyboardInterrupt | click.Abort):
        code = code_of_signal(
            error.args[0] if isinstance(error, Interrupted) and error.args else signal.SIGINT
        )
        return code, "" if code == CLOSED_PIPE else "Interrupted; no result was written."
    if isinstance(error, GerkError):
        return BAD_INPUT if isinstance(error, InputError) else MACHINE_FAILED, f"Error: {error}"
    if isinstance(error, MemoryError):
        return MACHINE_FAILED, "Error: Out of memory. Set --memory to less than the job or machine has free."
    if isinstance(error, OSError):
        place = f"{printable(str(error.filename))}: " if error.filename else ""
        return MACHINE_FAILED, f"Error: {place}{error.strerror or error}."
    if isinstance(error, ImportError | RuntimeError) and any(words in str(error) for words in _REFUSALS):
        return (
            MACHINE_FAILED,
            f"Error: {str(error).strip().splitlines()[-1]}.\nRaise `ulimit -v` or `ulimit -u`.",
        )
    trace = "".join(traceback.format_exception(error))
    return DEFECT, f"{trace}Error: This is a defect in gerk. Please report it with the text above."


def report(error: BaseException, speaks: bool = True) -> int:
    """Prints the message for an exception, and gives its exit code."""
    code, message = explain(error)
    if message and speaks:
        with contextlib.suppress(OSError):
            click.echo("\n".join([message, *getattr(error, "__notes__", ())]), err=True)
    return code


def leave(code: int) -> NoReturn:
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError as error:
            code = code or report(error)
            # Python flushes once more as it exits, and would complain.
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    if code and threading.active_count() > 1:
        # A library call that was abandoned may still be running, and would crash or delay an orderly exit.
        if mpi := sys.modules.get("mpi4py.MPI"):
            mpi.Finalize()
        os._exit(code)
    # Everything is closed by now, and the last collection would take a tenth of a short run.
    gc.freeze()
    sys.exit(code)
