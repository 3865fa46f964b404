"""The Matrix Market exchange format (Boisvert, Pozo and Remington, NISTIR 5935)."""

from gerk_cli.formats.matrix_market.header import matches
from gerk_cli.formats.matrix_market.source import candidates
from gerk_cli.formats.matrix_market.writer import write

__all__ = ["candidates", "matches", "write"]
