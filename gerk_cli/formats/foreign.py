"""Turns whatever a format's library raises at a damaged file into a refusal."""

import contextlib
import errno
import warnings
from collections.abc import Iterator
from typing import TypeVar

from gerk_cli.errors import GerkError, Interrupted
from gerk_cli.formats.runs import damaged
from gerk_cli.wording import printable

T = TypeVar("T")

_MACHINE_FAULTS = (errno.EIO, errno.ENOSPC, errno.EMFILE, errno.ENFILE, errno.ESTALE)


@contextlib.contextmanager
def library_errors(label: str, kind: str) -> Iterator[None]:
    """These libraries have no error type of their own, and warn of features that do not bear on the numbers."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (GerkError, Interrupted):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno in _MACHINE_FAULTS:
            raise
        cause = str(error).strip().partition("\n")[0] or type(error).__name__
        raise damaged(label, f"it cannot be read as {kind} ({printable(cause)})") from None


def guarded(items: Iterator[T], label: str, kind: str) -> Iterator[T]:
    """The same for each step of an iterator, but not for what its consumer does between them."""
    while True:
        with library_errors(label, kind):
            try:
                item = next(items)
            except StopIteration:
                return
        yield item
