"""The lists of names that stand beside the one array of an npz or MAT-file."""

import dataclasses
from collections.abc import Mapping, Sequence
from functools import partial

from gerk_cli.formats.contract import Candidate
from gerk_cli.formats.names import COLUMNS_KEY, ROWS_KEY
from gerk_cli.storage.source import Source

KEYS = (ROWS_KEY, COLUMNS_KEY)


def with_names(found: list[Candidate], lists: Mapping[str, Sequence[str]]) -> list[Candidate]:
    """Among several arrays, nothing says whose names they are."""
    if not lists or sum(candidate.usable for candidate in found) != 1:
        return found
    return [
        dataclasses.replace(candidate, open=partial(_open_named, candidate, lists))
        for candidate in found
        if candidate.usable or candidate.name not in lists
    ]


def _open_named(candidate: Candidate, lists: Mapping[str, Sequence[str]]) -> Source:
    source = candidate.open()
    source.row_names, source.column_names = (
        lists[key] if key in lists and len(lists[key]) == length else None
        for key, length in zip(KEYS, source.shape, strict=True)
    )
    return source
