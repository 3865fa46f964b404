"""The resources of one run: memory, threads, scratch space, its ranks and its observer."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Protocol

from gerk_cli.compiled import child
from gerk_cli.errors import InputError
from gerk_cli.system.communicator import Communicator
from gerk_cli.system.limits import default_scratch
from gerk_cli.system.observer import Observer
from gerk_cli.system.scratch import ScratchFile
from gerk_cli.system.threads import Job, in_background
from gerk_cli.wording import size_text

TILE_BYTES = 4 << 20
"""The size of the tile that a thread holds in a pass, unless one row or block is larger."""

TALL_TILE_BYTES = 4 * TILE_BYTES
"""The tile of a matrix product with a wide A. Whoever uses it claims it."""

PROGRAM_BYTES = 160 << 20
"""The interpreter, every library that a run may load, and what the allocator holds back."""

THREAD_BYTES = 4 * TILE_BYTES
"""A thread's tile, the mapped pages around it, a converted copy, and the buffers of BLAS."""


class Tenant(Protocol):
    """Something that lives in the memory that nobody has claimed."""

    def settle(self, nbytes: int) -> int:
        """Holds at most this much from now on, and says how much."""

    def close(self) -> None: ...


@dataclass
class Workspace:
    memory: int = 4 << 30
    """The cap on the peak resident memory of the process, in bytes."""
    threads: int = 1
    """Lowered where the threads' tiles would take over a third of what the cap leaves for data."""
    scratch: str | None = None
    keep: str | None = None
    """A folder in which repacked copies outlive the run, for a resumed run to find."""
    comm: Communicator = field(default_factory=Communicator)
    observer: Observer = field(default_factory=Observer)
    _claims: dict[str, int] = field(default_factory=dict)
    _tenants: list[Tenant] = field(default_factory=list)
    _lodged: int = 0
    compiling: bool = field(default=False, init=False)
    """Whether tenants are making way for the compiler, which they need not do at a lasting cost."""
    _files: list[ScratchFile] = field(default_factory=list)

    _checks: list[Job[None]] | None = None

    def __post_init__(self) -> None:
        self._granted, self._sharing = self.threads, threading.RLock()
        self.threads = self._threads_within(self.memory)

    @property
    def baseline(self) -> int:
        """The bytes that the process needs before it holds any data."""
        return PROGRAM_BYTES + self.threads * THREAD_BYTES

    @property
    def spare(self) -> int:
        """The bytes that can still be claimed. It follows from sizes alone, so every run decides alike."""
        return max(0, self.memory - self.baseline - sum(self._claims.values()))

    @property
    def vacant(self) -> int:
        """The bytes that can be claimed without evicting any part of A."""
        return self.spare - self._lodged

    @property
    def scratch_folder(self) -> str:
        return self.scratch or default_scratch()

    def claim(self, purpose: str, nbytes: int) -> None:
        """Sets the memory held for `purpose`, evicting cached parts of A. 0 gives it back.

        Raises `InputError`, with the cap that is needed, if it does not fit.
        """
        claims = {name: int(size) for name, size in {**self._claims, purpose: nbytes}.items() if size}
        if nbytes and self.baseline + sum(claims.values()) > self.memory:
            raise self._refusal(claims)
        self._claims = claims
        self._share_out()

    @contextlib.contextmanager
    def borrow(self, purpose: str, nbytes: int) -> Iterator[None]:
        """Adds to the claim for `purpose` while the `with` lasts."""
        self.claim(purpose, self._claims.get(purpose, 0) + nbytes)
        try:
            yield
        finally:
            self.claim(purpose, max(0, self._claims.get(purpose, 0) - nbytes))

    @contextlib.contextmanager
    def alone(self) -> Iterator[None]:
        """Within it this rank works as a single process would, and keeps no copy for a later run."""
        comm, keep, self.comm, self.keep = self.comm, self.keep, Communicator(), None
        try:
            yield
        finally:
            self.comm, self.keep = comm, keep

    @contextlib.contextmanager
    def overlapping(self) -> Iterator[None]:
        """Checks given to `meanwhile` run beside the `with`, which ends with the first that failed."""
        if self.threads == 1 or self.comm.size > 1:
            yield
            return
        checks: list[Job[None]] = []
        self._checks = checks
        try:
            yield
        finally:
            self._checks = None
            for check in checks:
                check.done.wait()
            for check in checks:
                check.result()

    def meanwhile(self, check: Callable[[], None]) -> None:
        if self._checks is None:
            check()
        else:
            self._checks.append(in_background(check))

    @contextlib.contextmanager
    def room_for_compiler(self) -> Iterator[bool]:
        """Evicts cached parts of A as needed, even during a pass. Tells whether the compiler may stay."""
        stays = self.vacant >= child.WAITING_BYTES
        self.compiling = True
        try:
            self._share_out()
            yield stays
        finally:
            self.compiling = False
            self._share_out()

    def admit(self, tenant: Tenant) -> None:
        """Lets it use unclaimed memory, after those admitted before, until it is dismissed or closed."""
        self._tenants.append(tenant)
        self._share_out()

    def dismiss(self, tenant: Tenant) -> None:
        self._tenants = [other for other in self._tenants if other is not tenant]
        self._share_out()

    def scratch_file(self, nbytes: int = 0) -> ScratchFile:
        """A new file that lasts until it or the workspace is closed. Checks that `nbytes` are free."""
        self._files = [other for other in self._files if not other.file.closed]
        self._files.append(ScratchFile(self.scratch_folder, nbytes))
        return self._files[-1]

    def close(self) -> None:
        """Closes the stores, and removes the scratch files."""
        tenants, self._tenants = self._tenants, []
        for tenant in tenants:
            tenant.close()
        while self._files:
            self._files.pop().close()

    def __enter__(self) -> "Workspace":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _threads_within(self, memory: int) -> int:
        return max(1, min(self._granted, (memory - PROGRAM_BYTES) // (3 * THREAD_BYTES)))

    def _share_out(self) -> None:
        with self._sharing:
            room = offered = max(0, self.spare - child.COMPILER_BYTES * self.compiling)
            for tenant in self._tenants:
                room -= tenant.settle(max(0, room))
            if not self.compiling:
                self._lodged = offered - room
            if self.vacant < child.WAITING_BYTES:
                child.dismiss()

    def _refusal(self, claims: dict[str, int]) -> InputError:
        data, needed = sum(claims.values()), self.memory
        # A higher cap lets more threads run, which take their part of it.
        while needed < (more := PROGRAM_BYTES + self._threads_within(needed) * THREAD_BYTES + data):
            needed = more + -more % (1 << 20)
        largest = sorted(claims.items(), key=lambda claim: -claim[1])[:3]
        parts = ", ".join(
            f"{size_text(size)} for {name}" for name, size in [*largest, ("the program", needed - data)]
        )
        return InputError(
            f"--memory allows {size_text(self.memory)}, but this needs {size_text(needed)}: "
            f"{parts}.\nGive --memory {needed >> 20}M or more."
        )
