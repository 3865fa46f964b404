"""Repacked copies that outlive a run, so that the resumed run finds them.

A copy is a data file and a small record. The record is written last, so a copy without one is unfinished.
Each copy has a fixed name, under which the next run replaces whatever a killed run left.
"""

import contextlib
import json
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from gerk_cli.errors import InputError, MachineError
from gerk_cli.storage.checking import pointers_rise
from gerk_cli.storage.plain_file import PlainFile
from gerk_cli.storage.plain_output import Output
from gerk_cli.storage.row_store import Rows
from gerk_cli.storage.source import Extent, Source
from gerk_cli.system.scratch import require_space, write_failure
from gerk_cli.system.workspace import Workspace
from gerk_cli.wording import printable

VERSION = 1
_NAME = re.compile(r"(?:rows|columns)-\d+-of-(\d+)\.(?:data|json)")


def origin_of(source: Source, transpose: bool) -> str | None:
    """What changes when the source does. There is nothing of the kind for a pipe or an array."""
    try:
        stamps = [(s.st_size, s.st_mtime_ns, s.st_ino) for s in map(os.stat, source.files)]
    except OSError:
        return None
    facts = [source.label, source.shape, source.dtype.str, source.nonzeros, transpose]
    return json.dumps([*facts, stamps], default=int) if stamps else None


class Keeper:
    """The kept copy of one process's share, by `side`: "rows" or "columns"."""

    def __init__(self, folder: str, side: str, origin: str, workspace: Workspace) -> None:
        self._folder, self._origin, self._workspace = folder, origin, workspace
        name = f"{side}-{workspace.comm.rank}-of-{workspace.comm.size}"
        self._data, self._record = Path(folder, f"{name}.data"), Path(folder, f"{name}.json")
        self._output: Output | None = None

    def find(self, source: Source) -> Rows | None:
        """The finished copy of this very source, whose notes are restored with it."""
        try:
            record = json.loads(self._record.read_text())
            if record["version"] > VERSION:
                raise InputError(
                    f"{printable(str(self._record))} has version {record['version']}, but this gerk reads "
                    f"version {VERSION}.\nUpgrade gerk, or delete {printable(self._folder)}."
                )
            if record["origin"] != self._origin or record["stamp"] != self._stamp():
                return None
            rows = self._rows(record, source)
            source.notes = tuple(map(str, record["notes"])) if rows else source.notes
        except InputError:
            raise
        except (OSError, ValueError, LookupError, TypeError, MachineError):
            return None
        return rows

    def create(self, nbytes: int) -> Output:
        try:
            os.makedirs(self._folder, exist_ok=True)
            self.discard()
            self._discard_other_teams()
            require_space(self._folder, nbytes)
            file = open(self._data, "xb+", buffering=0)  # noqa: SIM115
        except OSError as error:
            raise write_failure(self._folder, error) from None
        self._output = Output(file, str(self._data), self._folder, self._workspace.observer)
        return self._output

    def finish(self, rows: Rows, source: Source) -> None:
        output, extents = rows.output, [array for array in rows.arrays if isinstance(array, Extent)]
        assert output is not None
        if rows.pointers is not None:
            extents.append(output.reserve(rows.pointers.dtype, len(rows.pointers)))
            output.write(extents[-1], 0, rows.pointers)
        try:
            self._workspace.observer.wait(lambda: os.fsync(output.file.fileno()))
            record = {
                "version": VERSION,
                "origin": self._origin,
                "stamp": self._stamp(),
                "share": [rows.share.start, rows.share.stop],
                "arrays": [[extent.offset, extent.dtype.str, extent.length] for extent in extents],
                "notes": source.notes,
            }
            self._record.write_text(json.dumps(record, default=int))
        except OSError as error:
            raise write_failure(self._folder, error) from None

    def discard(self) -> None:
        if self._output:
            self._output.close()
        for path in (self._record, self._data):
            with contextlib.suppress(OSError):
                path.unlink()

    def _rows(self, record: dict[str, Any], source: Source) -> Rows | None:
        share = range(*record["share"])
        arrays = [
            Extent(str(self._data), at, np.dtype(kind), length) for at, kind, length in record["arrays"]
        ]
        if not 0 <= share.start <= share.stop <= source.shape[0]:
            return None
        if source.nonzeros is None:
            (values,) = arrays
            return Rows(share, None, (values,)) if values.length == len(share) * source.shape[1] else None
        indices, values, stored = arrays
        pointers = np.empty(len(share) + 1, np.int64)
        with contextlib.closing(PlainFile(stored, source.label)) as file:
            file.read(0, pointers)
        sound = pointers_rise(pointers, len(share), min(indices.length, values.length))
        return Rows(share, pointers, (indices, values)) if sound else None

    def _stamp(self) -> list[int]:
        status = self._data.stat()
        return [status.st_size, status.st_mtime_ns]

    def _discard_other_teams(self) -> None:
        for name in os.listdir(self._folder):
            if (match := _NAME.fullmatch(name)) and int(match[1]) != self._workspace.comm.size:
                Path(self._folder, name).unlink(missing_ok=True)
