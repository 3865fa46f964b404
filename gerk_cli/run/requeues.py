"""Ends a job that would be requeued for ever, because its time is up before it has repacked A."""

import contextlib
import os
import signal
from collections.abc import Iterator

from gerk_cli.errors import MachineError
from gerk_cli.run.monitor import Monitor, Signalled
from gerk_cli.system.communicator import Communicator

_BY_HAND = (signal.SIGINT, signal.SIGPIPE)
_CONVERT = (
    "Give the job more time, or run `gerk convert` on A once, and solve from the .h5 file that it writes."
)
_NO_COLUMNS = "Give the job more time, or use a --method that needs no copy of A by columns."


@contextlib.contextmanager
def bounded(checkpoint: str | None, monitor: Monitor, comm: Communicator) -> Iterator[None]:
    """Encloses a run. It may be stopped once with nothing gained, as by pre-emption, but not twice in a row.

    An empty file beside the checkpoint remembers the first time, since the next run may be on another node.
    """
    if checkpoint is None:
        yield
        return
    mark = f"{checkpoint}.stopped"
    try:
        yield
    except Signalled as stop:
        _judge(mark, stop.args[0], monitor, comm, _CONVERT)
        stop.add_note(f"The next run reads A anew, and fails if it is stopped as early.\n{_CONVERT}")
        raise
    if any(comm.gather(monitor.copy_abandoned)):
        _judge(mark, monitor.signal, monitor, comm, _NO_COLUMNS)
    else:
        _remove(mark)


def _judge(mark: str, number: int, monitor: Monitor, comm: Communicator, remedy: str) -> None:
    if all(comm.gather(monitor.copy_kept)) or number in (0, *_BY_HAND):
        _remove(mark)
    elif not comm.gather(comm.rank == 0 and _created(mark))[0]:
        _remove(mark)
        raise MachineError(
            "The run was stopped while reading or repacking A. That cannot be resumed, so another requeue would "
            f"get no further.\n{remedy}"
        ) from None


def _created(mark: str) -> bool:
    try:
        os.close(os.open(mark, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666))
    except OSError:
        return False
    return True


def _remove(mark: str) -> None:
    with contextlib.suppress(OSError):
        os.unlink(mark)
