"""A source that holds open files and claimed memory until it is closed."""

from contextlib import ExitStack
from functools import cached_property

from gerk_cli.blocks.source import Source


class HeldSource(Source):
    @cached_property
    def held(self) -> ExitStack:
        return ExitStack()

    def close(self) -> None:
        self.held.close()
