"""What the tests of the text formats share."""

import contextlib
from unittest import mock

from gerk_cli.formats.lines import scanning


def saved(folder, content, name="file"):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


@contextlib.contextmanager
def parser(compiled):
    """Gives even a small file to the kernel, or even a large one to Python, in blocks of a few lines."""
    with mock.patch.multiple(scanning, COMPILE_BYTES=0 if compiled else 1 << 60, _LEAST_BLOCK=64):
        yield
