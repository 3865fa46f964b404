"""A source that holds open files and claimed memory until it is closed."""

from contextlib import ExitStack
from functools import cached_property

from gerk_cli.storage.source import Source


class ClosingSource(Source):
    @cached_property
    def resources(self) -> ExitStack:
        return ExitStack()

    def close(self) -> None:
        self.resources.close()
