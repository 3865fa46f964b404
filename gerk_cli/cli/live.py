"""The live view of progress on a terminal."""

from typing import Self

from rich.columns import Columns
from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from gerk_cli.cli.progress import Picture


class LiveView:
    def __init__(self) -> None:
        console = Console(stderr=True)
        self.live = Live(
            console=console, auto_refresh=False, transient=True, redirect_stdout=False, redirect_stderr=False
        )

    def __enter__(self) -> Self:
        self.live.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.live.stop()

    def show(self, picture: Picture) -> None:
        bar = ProgressBar(None if picture.share is None else 1.0, picture.share or 0.0, width=30)
        head = Table.grid(padding=(0, 1))
        head.add_row(bar, Text(picture.task, "bold", no_wrap=True, overflow="ellipsis"))
        figures = [Text.assemble((word + " ", "dim"), (value, "cyan")) for word, value in picture.figures]
        self.live.update(Group(head, Columns(figures, padding=(0, 2))), refresh=True)
