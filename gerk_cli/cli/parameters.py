"""Makes click's options from the table of options. Their values stay text, for the run to check."""

from collections.abc import Callable
from typing import Any, TypeVar

import click
from click.shell_completion import CompletionItem

from gerk_cli.cli.main import variable
from gerk_cli.options.table import OPTIONS, Choice, Option, flag

F = TypeVar("F", bound=Callable[..., Any])


class _Text(click.ParamType):
    name = "text"

    def __init__(self, option: Option) -> None:
        self.option = option

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return value

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        return (
            "|".join(self.option.read.names) if isinstance(self.option.read, Choice) else self.option.metavar
        )

    def shell_complete(
        self, ctx: click.Context, param: click.Parameter, incomplete: str
    ) -> list[CompletionItem]:
        if isinstance(self.option.read, Choice):
            return [CompletionItem(name) for name in self.option.read.names if name.startswith(incomplete)]
        kinds = [kind for kind in ("file", "dir") if kind.upper() in self.option.metavar]
        return [CompletionItem(incomplete, type=kind) for kind in kinds]


def table_option(name: str, **settings: Any) -> Callable[[F], F]:
    option = OPTIONS[name]
    flags = (flag(name), *option.aliases)
    settings["envvar"] = [variable(word) for word in flags if word.startswith("--")]
    if not option.metavar:
        return click.option(*flags, name, is_flag=True, help=option.help, **settings)
    default = "" if option.default is None else f"  [default: {option.default}]".replace("e-0", "e-")
    return click.option(*flags, name, type=_Text(option), help=option.help + default, **settings)


def quiet_option(command: F) -> F:
    text = "Show no progress or summary on standard error."
    return click.option("-q", "--quiet", is_flag=True, envvar="GERK_QUIET", help=text)(command)
