"""Reads `--basis`."""

from typing import Any

from gerk_cli.run.outline import Outline


def read_basis(outline: Outline) -> Any:
    return outline.request["basis"]
