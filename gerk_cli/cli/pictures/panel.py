"""What one panel of a picture of solutions shows."""

from collections.abc import Sequence
from typing import NamedTuple

from gerk_cli.arrays import Array

Span = tuple[float, float] | None


class Panel(NamedTuple):
    title: str
    values: Array
    """A vector, an image or a volume."""
    names: tuple[Sequence[str] | None, Sequence[str] | None] = (None, None)
    """Along the first axis and the second, as the file has them: not yet safe to draw."""
    errors: Array | None = None
