"""Matches the rows of two inputs by their names."""

import contextlib
import itertools
import operator
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from gerk_cli.arrays import Array
from gerk_cli.errors import InputError
from gerk_cli.formats.selection import Selection
from gerk_cli.run.inputs import Inputs
from gerk_cli.storage.source import Source
from gerk_cli.storage.subsets import Rows
from gerk_cli.storage.views import Flipped
from gerk_cli.system.workspace import Workspace
from gerk_cli.wording import count, printable

_BYTES_A_NAME = 72
"""A Python string and its place in a list, without its letters."""
_BYTES_A_HASH = 64
"""A name's hash, its sorted copy, and the indices that sorting and matching take."""
_NAMES_AT_ONCE = 1 << 14
_MOST_SHOWN = 3
_IDLE_ZEROS = re.compile(r"\A(-?\d+)\.0+\Z|\A(\d{4}-\d\d-\d\d)(?:[ T]00:00(?::00)?|([ T][\d:]+?))(?:\.0+)?\Z")


def hold(names: Iterable[str], workspace: Workspace, stack: contextlib.ExitStack) -> list[str]:
    """The names in memory, which is claimed as they come and until `stack` closes."""
    held: list[str] = []
    for batch in _batches(names, workspace):
        letters = "".join(batch)
        # Any other character makes a string's header longer, and each of its letters up to 4 bytes.
        nbytes = (_BYTES_A_NAME * len(batch) + len(letters)) * (1 if letters.isascii() else 4)
        stack.enter_context(workspace.borrow("the names", nbytes))
        held += batch
    return held


def _batches(names: Iterable[str], workspace: Workspace) -> Iterator[list[str]]:
    """In one form of Unicode, since systems differ in how they compose an accent with its letter."""
    rest = iter(names)
    while batch := list(itertools.islice(rest, _NAMES_AT_ONCE)):
        workspace.observer.check()
        yield (
            batch if all(map(str.isascii, batch)) else [unicodedata.normalize("NFC", name) for name in batch]
        )


def _comparable(names: list[str]) -> list[str]:
    """Programs differ in the zeros that they put after a whole number, a date or a time."""
    text = "\n".join(names) + "\n"
    if ":" not in text and ".0\n" not in text:
        return names
    return [
        _IDLE_ZEROS.sub(lambda parts: "".join(parts.groups("")).replace("T", " "), name) for name in names
    ]


def _hashes(source: Source, workspace: Workspace) -> Array:
    """64 bits stand for each name. Among a million, two differ with the same hash once in 10⁷ runs."""
    batches = map(_comparable, _batches(source.row_names or (), workspace))
    hashes = np.concatenate(
        [np.zeros(0, np.int64), *(np.fromiter(map(hash, batch), np.int64) for batch in batches)]
    )
    if len(hashes) != source.shape[0]:
        raise InputError(
            f"{source.label} has {count(len(hashes), 'name')} for {count(source.shape[0], 'row')}.\n"
            "Remove any line breaks from the names, or write the file again."
        )
    return hashes


class Match:
    """Where each row of `first` is in `second`. `noun` is what the rows of `first` are to the user."""

    order: Array | None = None
    """With -1 for a name that `second` lacks. None if the rows pair off by position."""
    note: str | None = None

    def __init__(self, first: Source, second: Source, workspace: Workspace, noun: str = "row") -> None:
        self.first, self.second, self._workspace, self._noun = first, second, workspace, noun
        self.by_name = first.row_names is not None and second.row_names is not None
        self._repeat: tuple[Source, int] | None = None
        self._same_length = first.shape[0] == second.shape[0]
        self._guessed = first.names_guessed or second.names_guessed
        if first.row_names is None or second.row_names is None or _same_table(first, second):
            return
        if self._same_length and all(map(operator.eq, first.row_names, second.row_names)):
            return
        if self._same_length and first.names_guessed and second.names_guessed and self.only_counts:
            return
        with workspace.borrow("the names", _BYTES_A_HASH * max(first.shape[0], second.shape[0])):
            ours, theirs = _hashes(first, workspace), _hashes(second, workspace)
            if not np.array_equal(ours, theirs):
                self._compare(ours, theirs)

    @property
    def only_counts(self) -> bool:
        return all(counts_rows(source.row_names or ()) for source in (self.first, self.second))

    @property
    def disagrees(self) -> bool:
        """Whether both have what must be names, although the rows do not pair off."""
        if self.order is None or self.exact:
            return False
        return not self._guessed or bool(self.order.max() >= 0)

    def _compare(self, ours: Array, theirs: Array) -> None:
        """Merges the two sorted lists."""
        our_rows, their_rows = np.argsort(ours), np.argsort(theirs)
        ours, theirs = ours[our_rows], theirs[their_rows]
        places = np.searchsorted(theirs, ours)
        found = places < len(theirs)
        found[found] = theirs[places[found]] == ours[found]
        self.order = np.full(len(ours), -1, np.int64)
        self.order[our_rows[found]] = their_rows[places[found]]
        for source, hashes, rows in ((self.first, ours, our_rows), (self.second, theirs, their_rows)):
            if len(twins := np.flatnonzero(hashes[1:] == hashes[:-1])):
                self._repeat = source, int(min(rows[twins].min(), rows[twins + 1].min()))

    @property
    def exact(self) -> bool:
        """Whether each row has one partner."""
        return self._same_length and not self._repeat and self.shared_rows() is None

    def require(self, remedy: str, complete: bool = True, spare: bool = False) -> None:
        """Refuses unless the second has each name of the first (if `complete`) and no other (unless `spare`)."""
        if self.order is None:
            return
        first, second = self.first.label, self.second.label
        shared = int(np.count_nonzero(self.order >= 0))
        enough = shared == len(self.order) if complete else shared > 0
        if not self._repeat and enough and (spare or shared == self.second.shape[0]):
            if (
                complete
                and not spare
                and self.second.names_guessed
                and counts_rows(self.second.row_names or ())
            ):
                # R numbers any vector from 1, also the column of a table whose rows were sorted.
                raise InputError(
                    f"{second} only counts its rows, and {first} has the same numbers in another order.\n"
                    "Give --join to match the rows by these numbers. To pair them in the order given, remove the "
                    "names from one."
                )
            self.note = f"The rows of {second} were matched to the {self._noun}s of {first} by name."
        elif self._same_length and self._guessed and (not shared or self.only_counts):
            self.order = None
            self.note = (
                f"{first} and {second} name their rows differently, and were paired in the order given."
            )
        elif self._repeat and shared:
            source, row = self._repeat
            raise InputError(
                f"{source.label} has the name {_shown(source, [row])} more than once, so it cannot be matched with "
                f"{second if source is self.first else first}.\n"
                "Make the names differ, or list the same names in the same order in both."
            )
        else:
            raise self._difference(self.order, [remedy] * bool(shared))

    def _difference(self, order: Array, remedies: list[str]) -> InputError:
        first, second = self.first, self.second
        problem = "do not have the same names" if remedies else "have no name in common"
        lines = [f"{first.label} and {second.label} {problem}."]
        unused = np.bincount(order[order >= 0], minlength=second.shape[0]) == 0
        for source, noun, apart, other in (
            (first, self._noun, order < 0, second),
            (second, "row", unused, first),
        ):
            if len(rows := np.flatnonzero(apart)):
                shown = _shown(source, rows[:_MOST_SHOWN].tolist()) + ", …" * (len(rows) > _MOST_SHOWN)
                lines.append(f"{source.label} has {count(len(rows), noun)} that {other.label} lacks: {shown}")
        if self._same_length and (self._guessed or not remedies):
            remedies = [*remedies, "To pair them in the order given, remove the names from one."]
        return InputError("\n".join(lines + (remedies or ["Check that they are the files you mean."])))

    def second_in_order(self) -> Source:
        """The second source, with the rows that the first has and in its order."""
        if self.order is None:
            return self.second
        return Rows(self.second, self.order[self.order >= 0], self._workspace)

    def shared_rows(self) -> Array | None:
        """Those of the first that the second has too; None if that is all."""
        return None if self.order is None or self.order.min() >= 0 else np.flatnonzero(self.order >= 0)


def by_columns(source: Source, matrix: Source, inputs: Inputs) -> Source:
    """A source with a row for each column of `matrix`, in their order if both have names."""
    match = Match(Flipped(matrix), source, inputs.workspace, "column")
    match.require(f"Give {source.label} one row for each column of A.", spare=True)
    inputs.remarks += filter(None, [match.note])
    return match.second_in_order()


def _same_table(first: Source, second: Source) -> bool:
    if not isinstance(first, Selection) or not isinstance(second, Selection):
        return False
    return (first.table, first.table_label, first.shape[0]) == (
        second.table,
        second.table_label,
        second.shape[0],
    )


def counts_rows(names: Sequence[str]) -> bool:
    """Whether they only count the rows, as pandas and R do where there are no names."""
    return any(all(map(operator.eq, names, map(str, itertools.count(start)))) for start in (0, 1))


def _shown(source: Source, rows: list[int]) -> str:
    names = enumerate(itertools.islice(source.row_names or (), max(rows) + 1))
    return ", ".join(f'"{printable(name)}"' for row, name in names if row in rows)
