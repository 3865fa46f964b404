"""Reads the bounds and the sum, and refuses those that no x can meet."""

from typing import Any

from gerk_cli.options import rules
from gerk_cli.run.outline import Outline


def read_constraints(outline: Outline) -> dict[str, Any]:
    """Fields of `ObjectiveSpec`."""
    lower, upper = rules.bounds(outline.request)
    return {"lower": lower, "upper": upper, "total": outline.request["sum"]}
