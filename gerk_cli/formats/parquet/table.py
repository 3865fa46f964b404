"""A file's table: its columns of numbers, and the columns that name its rows."""

import itertools
import json
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from gerk_cli.errors import InputError
from gerk_cli.formats.foreign import guarded, library_errors
from gerk_cli.formats.headings import is_identifier
from gerk_cli.formats.names import only_counts
from gerk_cli.formats.parquet import LIBRARY_BYTES
from gerk_cli.formats.parquet.columns import Column, is_list, is_text, number_type
from gerk_cli.formats.runs import damaged
from gerk_cli.storage.lazy_names import LazyNames
from gerk_cli.storage.source import Source
from gerk_cli.system.workspace import Workspace
from gerk_cli.wording import printable

KIND = "Parquet"

_NAMELESS_INDEX = "__index_level_0__"
_BUFFER_BYTES = 1 << 20
_SAMPLE_ROWS = 1 << 14
_FOOTER_GROWTH = 12
"""The footer's description of each column in each row group takes so many times its bytes once it is parsed."""


class Table:
    def __init__(self, path: str, label: str, workspace: Workspace) -> None:
        self.path, self.label, self.workspace = path, label, workspace
        workspace.claim("the Parquet library", LIBRARY_BYTES)
        workspace.claim(f"the footer of {label}", _FOOTER_GROWTH * _footer_bytes(path, label))
        with library_errors(label, KIND):
            self._file = pq.ParquetFile(
                pa.OSFile(path), buffer_size=_BUFFER_BYTES, pre_buffer=False, page_checksum_verification=True
            )
            schema, footer = self._file.schema_arrow, self._file.metadata
            self.heights = [footer.row_group(at).num_rows for at in range(footer.num_row_groups)]
            self.rows = footer.num_rows
            if sum(self.heights) != self.rows or min(self.heights, default=0) < 0:
                raise damaged(label, f"its row groups do not add up to its {self.rows:,} rows")
            self._index = json.loads((schema.metadata or {}).get(b"pandas", "{}")).get("index_columns", [])
            self.types = {field.name: field.type for field in schema}
            self.index_names = [name for name in self._index if isinstance(name, str) and name in self.types]
            self.columns = {name: column for name in self.types if (column := self._column(name))}
            repeated = [name for name, times in Counter(schema.names).items() if times > 1]
        if repeated:
            raise InputError(
                f"{label} has several columns named {printable(repeated[0])}.\nGive each its own name."
            )

    def batches(self, names: list[str], rows: int, groups: Sequence[int] | None = None) -> Iterator[Any]:
        with library_errors(self.label, KIND):
            batches = self._file.iter_batches(rows, groups, names, use_threads=False)
        return guarded(batches, self.label, KIND)

    def _column(self, name: str) -> Column | None:
        kind = self.types[name]
        if (dtype := number_type(kind.value_type if is_list(kind) else kind)) is None:
            return None
        if not is_list(kind):
            return Column(name, dtype)
        first = next(self.batches([name], 1), None)
        return (
            Column(name, dtype, length) if first and (length := len(first.column(name).flatten())) else None
        )

    @cached_property
    def name_columns(self) -> list[str]:
        """pandas' index, or else the first column of text whose first rows all differ, or else the text at the left."""
        texts = [name for name, kind in self.types.items() if is_text(kind)]
        leading = list(itertools.takewhile(texts.__contains__, self.types))
        return self.index_names or next(([name] for name in texts if self._distinct(name)), leading)

    def _distinct(self, name: str) -> bool:
        sample = next(self._texts([name]), [])
        return len(set(sample) - {""}) == len(sample)

    def _texts(self, names: list[str]) -> Iterator[list[str]]:
        for batch in self.batches(names, _SAMPLE_ROWS):
            with library_errors(self.label, KIND):
                levels = [batch.column(name).cast(pa.string()).to_pylist() for name in names]
            yield ["/".join(cell or "" for cell in cells) for cells in zip(*levels, strict=True)]

    def name_rows(self, source: Source) -> None:
        """An index without a name that counts the rows may be no names at all, and so may a column of remarks."""
        if names := self.name_columns:
            source.row_names = LazyNames(self.rows, partial(self._row_names, names))
            source.row_heading = "" if names[0] == _NAMELESS_INDEX else "/".join(names)
            if self.index_names:
                source.names_guessed = not source.row_heading and only_counts(source.row_names)
            else:
                sure = names[0] == next(iter(self.types)) and self._distinct(names[0])
                source.names_guessed = not (sure or is_identifier(source.row_heading))
            return
        with library_errors(self.label, KIND):
            spans = [range(at["start"], at["stop"], at["step"]) for at in self._index if isinstance(at, dict)]
            if spans and len(spans[0]) == self.rows:
                source.row_names = LazyNames(self.rows, partial(map, str, spans[0]))
                source.names_guessed = spans[0] == range(self.rows)

    def _row_names(self, names: list[str]) -> Iterator[str]:
        return itertools.chain.from_iterable(self._texts(names))


def _footer_bytes(path: str, label: str) -> int:
    with open(path, "rb") as file:
        size = file.seek(0, os.SEEK_END)
        file.seek(max(0, size - 8))
        length, mark = int.from_bytes(file.read(4), "little"), file.read(4)
    if mark != b"PAR1" or length > size:
        raise damaged(label, "it does not end in a Parquet footer, so it may be cut short or encrypted")
    return length
