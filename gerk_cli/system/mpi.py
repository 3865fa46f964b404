"""A communicator over MPI ranks.

Every collective call starts with the same small exchange, the roll call. A rank that fails answers the next roll
call with its exception, whichever call the others are in, and then all raise it. So no failure leaves a rank waiting.
"""

import contextlib
import math
import time
import traceback
from collections.abc import Iterator
from typing import Any

import numpy as np

from gerk_cli.arrays import Array, norm
from gerk_cli.errors import InputError, Interrupted
from gerk_cli.system.communicator import Communicator

_MESSAGE_BYTES = 4 << 20
_SPIN_SECONDS = 0.0001
_DIGIT_BITS = 8
_FEW = 15
"""So many numbers go with the roll call, which spares the inner products of an iteration two exchanges in three."""


class MpiCommunicator(Communicator):
    def __init__(self, communicator: Any) -> None:
        self._comm = communicator
        self.rank, self.size = communicator.rank, communicator.size
        self.enclosed = 0
        """How many `together` blocks this rank is in."""
        self._agreed: BaseException | None = None

    def sum(self, values: Array) -> Array:
        """Adds up on the first rank and broadcasts, since MPI's own all-reduce may round differently on each."""
        from mpi4py import MPI

        values = np.require(values, requirements=["C", "W"])
        if values.dtype in (np.float64, np.complex128) and values.nbytes <= 8 * _FEW:
            numbers = values.reshape(-1).view(float)
            numbers[:] = self._roll_call(numbers).sum(axis=0)
            return values
        self._roll_call()
        for part in _messages(values.reshape(-1)):
            _wait(self._comm.Ireduce(part, None) if self.rank else self._comm.Ireduce(MPI.IN_PLACE, part))
            _wait(self._comm.Ibcast(part))
        return values

    def gather(self, value: Any) -> list[Any]:
        self._roll_call()
        return list(self._comm.allgather(value))

    def exchange(self, parcels: dict[int, Any]) -> list[Any]:
        self._roll_call()
        received = self._comm.alltoall([parcels.get(rank) for rank in range(self.size)])
        return [parcel for parcel in received if parcel is not None]

    def total(self, value: float) -> float:
        return float(self._roll_call(value).sum())

    def largest(self, value: float) -> float:
        return float(self._roll_call(value).max())

    def norm(self, a: Array) -> float:
        return norm(self._roll_call(norm(a)).ravel())

    def kth_smallest(self, sizes: Array, k: int) -> float:
        """A radix selection: the bits of a non-negative float sort as its value does."""
        bits, found = np.abs(np.asarray(sizes, float)).view(np.int64), 0
        for shift in range(64 - _DIGIT_BITS, -1, -_DIGIT_BITS):
            digits = (bits >> shift) & (2**_DIGIT_BITS - 1)
            counts = self.sum(np.bincount(digits, minlength=2**_DIGIT_BITS))
            digit = int(np.searchsorted(counts.cumsum(), k, "right"))
            k, found = k - int(counts[:digit].sum()), found | digit << shift
            bits = bits[digits == digit]
        return float(np.int64(found).view(np.float64))

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        with self.sharing_failure():
            self.enclosed += 1
            try:
                yield
            finally:
                self.enclosed -= 1

    @contextlib.contextmanager
    def sharing_failure(self) -> Iterator[None]:
        try:
            yield
        except (Exception, KeyboardInterrupt) as error:
            if error is not self._agreed:
                self._roll_call(failure=error)
            raise
        self._roll_call()

    def collect(self, part: Array) -> Iterator[Array]:
        if self.rank == 0:
            yield part
        for sender, length in list(enumerate(self.gather(len(part))))[1:]:
            step = _MESSAGE_BYTES // part.itemsize
            for start in range(0, length, step):
                self._roll_call()
                if self.rank == sender:
                    _wait(
                        self._comm.Isend(np.ascontiguousarray(part[start : start + step]).view(np.uint8), 0)
                    )
                elif self.rank == 0:
                    piece = np.empty(min(step, length - start), part.dtype)
                    _wait(self._comm.Irecv(piece.view(np.uint8), sender))
                    yield piece

    def _roll_call(self, values: float | Array = 0.0, failure: BaseException | None = None) -> Array:
        """A row from each rank. Raises on all ranks if any has failed: the gravest failure, of the lowest rank."""
        answer, answers = np.zeros(1 + _FEW), np.empty((self.size, 1 + _FEW))
        given = slice(1, 1 + np.size(values))
        answer[0], answer[given] = _gravity(failure), values
        _wait(self._comm.Iallgather(answer, answers))
        if not answers[:, 0].any():
            return answers[:, given].copy()
        culprit = int(answers[:, 0].argmax())
        error = self._comm.bcast(_portable(failure) if failure and self.rank == culprit else None, culprit)
        if not isinstance(error, Interrupted | KeyboardInterrupt) and culprit:
            error.add_note(f"This happened on rank {culprit} of {self.size}.")
        self._agreed = error
        raise error from None


def world(launched: int) -> Communicator:
    """All ranks that were started together, of which the launcher counts `launched`. Starts MPI."""
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"--mpi needs mpi4py and an MPI library: {str(error).splitlines()[0]}.\n"
            "Install the `mpi` extra, and load your cluster's MPI or install the `mpich` package."
        ) from None
    if MPI.COMM_WORLD.size == 1 < launched:
        raise InputError(
            f"{launched} ranks were started, but MPI sees each of them alone.\n"
            "Use the mpiexec of the MPI library that mpi4py loads, or give srun its --mpi type."
        )
    return MpiCommunicator(MPI.COMM_WORLD) if MPI.COMM_WORLD.size > 1 else Communicator()


def all_or_none(comm: Communicator) -> contextlib.AbstractContextManager[None]:
    """Encloses a whole run, so that an exception anywhere on one rank is raised on all."""
    return comm.sharing_failure() if isinstance(comm, MpiCommunicator) else contextlib.nullcontext()


def in_step(comm: Communicator) -> bool:
    """Whether an exception raised here reaches all ranks at this same point of their work."""
    return not isinstance(comm, MpiCommunicator) or comm.enclosed > 0


def collect(comm: Communicator, part: Array) -> Iterator[Array]:
    """On the first rank, a vector that is split like the rows, piece by piece. All ranks must run through it."""
    return comm.collect(part) if isinstance(comm, MpiCommunicator) else iter([part])


def _messages(flat: Array) -> Iterator[Array]:
    step = _MESSAGE_BYTES // flat.itemsize
    return (flat[start : start + step] for start in range(0, len(flat), step))


def _wait(request: Any) -> None:
    """MPI's own wait spins, which starves a slower rank on the same core."""
    start = time.monotonic()
    while not request.Test():
        waited = time.monotonic() - start
        if waited > _SPIN_SECONDS:
            time.sleep(min(waited / 50, 0.005))


def _gravity(failure: BaseException | None) -> float:
    if isinstance(failure, Interrupted):
        # A signal, which carries its number, outranks a time limit.
        return 2.0 if failure.args else 1.0
    return 0.0 if failure is None else math.inf


def _portable(error: BaseException) -> BaseException:
    """The exception in a form that is sure to arrive."""
    if type(error).__module__.startswith("gerk_cli.") or isinstance(error, KeyboardInterrupt):
        return type(error)(*error.args)
    if isinstance(error, OSError) and error.errno:
        return OSError(error.errno, error.strerror, error.filename)
    if isinstance(error, MemoryError):
        return MemoryError()
    return RuntimeError("".join(traceback.format_exception(error)))
