"""A table whose first reading the ranks share. They all make it together."""

import contextlib
import copy
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.formats.lines.blocks import Block, TextFile
from gerk_cli.formats.lines.row_kernel import TEXT
from gerk_cli.formats.lines.scanning import COMPILE_BYTES
from gerk_cli.formats.lines.stretches import Stretch, can_cut, stretches
from gerk_cli.formats.text.layout import Layout
from gerk_cli.formats.text.sample import Lines
from gerk_cli.formats.text.table import Table, last_lines
from gerk_cli.system.workspace import TILE_BYTES

_STRETCHES_A_RANK = 16
"""A rank's rows end inside stretches, so it later reads up to two more than its share."""
_FINDINGS = ("rows", "skipped_lines", "point", "complex_columns", "marked_rows", "_faults", "_kinds")


def read_table(file: TextFile, layout: Layout) -> Table:
    shared = file.workspace.comm.size > 1 and file.size >= COMPILE_BYTES
    return (SharedTable if shared else Table)(file, layout)


class _Tally(NamedTuple):
    """What a stretch holds. Its lines count from 1."""

    start: int
    stop: int
    lines: int
    rows: int
    sums: Array
    last: Lines
    """Its last lines that are not blank."""
    findings: dict[str, Any]


class SharedTable(Table):
    """Each rank surveys some stretches. Where that will not do, the first rank surveys all for the others."""

    def spans(
        self, max_bytes: int, rows: range | None
    ) -> Iterator[tuple[range, Iterator[tuple[Block, Array]]]]:
        if not self._index:
            yield from super().spans(max_bytes, rows)
        for stretch, span in self._index:
            if span and (rows is None or (rows.start < span.stop and span.start < rows.stop)):
                yield span, self._scan(stretch, self._first_line(stretch), max_bytes)

    def _survey(self) -> None:
        comm, tallies = self.file.workspace.comm, None
        self._index: list[tuple[Stretch, range]] = []
        before = self._findings()
        # A fault is found again by a reading that knows the numbers of the lines.
        with contextlib.suppress(InputError):
            tallies = self._own_tallies() if can_cut(self.file) else None
        gathered = comm.gather(tallies)
        if all(gathered) and self._merged(list(itertools.chain(*gathered))):
            return
        vars(self).update(before)
        if comm.rank == 0:
            super()._survey()
        vars(self).update(comm.gather(None if comm.rank else self._findings())[0])

    def _findings(self) -> dict[str, Any]:
        return {name: copy.copy(getattr(self, name)) for name in _FINDINGS}

    def _first_line(self, stretch: Stretch) -> int:
        return 1 if stretch.start else self.layout.rows[0].line

    def _own_tallies(self) -> list[_Tally]:
        file, comm = self.file, self.file.workspace.comm
        file.workspace.observer.begin(f"reading {file.label}", file.size // comm.size)
        own = range(comm.rank * _STRETCHES_A_RANK, (comm.rank + 1) * _STRETCHES_A_RANK)
        return list(map(self._tally, stretches(file, self.layout.rows[0].line, own, comm.size * len(own))))

    def _tally(self, stretch: Stretch) -> _Tally:
        self._faults, self.marked_rows = {}, []
        lines, rows, sums, last = 0, 0, np.zeros(self.layout.width if self.layout.columns.keys else 1), None
        for block, values in self._scan(stretch, self._first_line(stretch), 16 * TILE_BYTES, "reading"):
            lines, rows = block.first + block.height - 1, rows + len(values)
            if len(values):
                last = block
                with np.errstate(all="ignore"):
                    sums += values.real.sum(axis=0) if self.layout.columns.keys else 0
        ending = last_lines(last) if last else []
        return _Tally(stretch.start, stretch.stop, lines, rows, sums, ending, self._findings())

    def _merged(self, tallies: list[_Tally]) -> bool:
        """False if the stretches differ in their decimal mark."""
        points = {tally.findings["point"] for tally in tallies} - {None}
        if len(points) > 1:
            return False
        self.point, self._faults, self.marked_rows = next(iter(points), None), {}, []
        file, above = self.file, 0
        last: Lines = []
        for tally in tallies:
            stretch = Stretch(
                file.path, file.label, file.workspace, file.longest_line, tally.start, tally.stop
            )
            self._index.append((stretch, range(self.rows, self.rows + tally.rows)))
            self._adopt(tally.findings, above)
            last = [(line + above, text) for line, text in tally.last] or last
            self.rows, above = self.rows + tally.rows, above + tally.lines
        self.row_grain = max(tally.rows for tally in tallies)
        if last:
            self.skipped_lines = last[-1][0] + 1 - self.layout.rows[0].line - self.rows
            with np.errstate(all="ignore"):
                sums = np.sum([tally.sums for tally in tallies], axis=0)
            self._check_end(last, sums)
        return True

    def _adopt(self, findings: dict[str, Any], lines_above: int) -> None:
        self.complex_columns |= findings["complex_columns"]
        for key, (line, cell) in findings["_faults"].items():
            self._faults.setdefault(key, (line + lines_above, cell))
        marked = [row._replace(line=row.line + lines_above) for row in findings["marked_rows"]]
        self.marked_rows = self.marked_rows or marked
        self._kinds[findings["_kinds"] == TEXT] = TEXT
