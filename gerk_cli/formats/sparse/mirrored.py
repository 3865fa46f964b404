"""A sparse matrix of which one triangle is stored."""

from collections.abc import Iterator

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.formats.runs import damaged
from gerk_cli.storage.source import Source, Triplets
from gerk_cli.storage.views import View


def mirror_image(values: Array, symmetry: str) -> Array:
    if symmetry == "skew-symmetric":
        return -values
    return values.conj() if symmetry == "hermitian" else values


class Mirrored(View):
    def __init__(self, triangle: Source, symmetry: str) -> None:
        super().__init__(triangle)
        self._symmetry, self.nonzeros = symmetry, 2 * (triangle.nonzeros or 0)
        if self.shape[0] != self.shape[1]:
            raise damaged(self.label, f"it is marked as {symmetry}, but is not square")

    def pieces(self, max_bytes: int, rows: range | None = None) -> Iterator[Triplets]:
        below = above = False
        for piece in self.inner_pieces(max_bytes // 2):
            assert isinstance(piece, Triplets)
            below |= bool((piece.rows > piece.columns).any())
            above |= bool((piece.rows < piece.columns).any())
            if below and above:
                raise InputError(
                    f"{self.label} is marked as {self._symmetry}, but lists both triangles.\n"
                    "List only the lower one or, if all entries are listed, mark it as unsymmetric."
                )
            yield piece
            if len(off := np.flatnonzero(piece.rows != piece.columns)):
                yield Triplets(
                    piece.columns[off], piece.rows[off], mirror_image(piece.values[off], self._symmetry)
                )
