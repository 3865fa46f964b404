"""A click type over one of the readers of option values."""

from typing import Any

import click

from gerk_cli.errors import InputError
from gerk_cli.options.values import Reader
from gerk_cli.wording import printable


class Value(click.ParamType):
    def __init__(self, name: str, read: Reader) -> None:
        self.name, self.read = name, read

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        return self.name

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self.read(value)
        except ValueError as expected:
            flag = max(param.opts, key=len) if param else self.name
            raise InputError(f'{flag} must be {expected}, not "{printable(str(value))}".') from None
