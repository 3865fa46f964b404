"""Matches the rows of two inputs by their names."""

import contextlib
import itertools
import operator
import unicodedata
from collections.abc import Iterable, Sequence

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
_BYTES_AN_ENTRY = 128
"""A name's entry in a dictionary, while this grows, and its index."""
_NAMES_AT_ONCE = 1 << 14
_MOST_SHOWN = 3


def hold(names: Iterable[str], workspace: Workspace, stack: contextlib.ExitStack) -> list[str]:
    """The names in memory, which is claimed as they come and until `stack` closes."""
    held: list[str] = []
    rest = iter(names)
    while batch := list(itertools.islice(rest, _NAMES_AT_ONCE)):
        workspace.observer.check()
        letters = "".join(batch)
        # Any other character makes a string's header longer, and each of its letters up to 4 bytes.
        nbytes = (_BYTES_A_NAME * len(batch) + len(letters)) * (1 if letters.isascii() else 4)
        stack.enter_context(workspace.borrow("the names", nbytes))
        held += batch if letters.isascii() else (unicodedata.normalize("NFC", name) for name in batch)
    return held


class Match:
    """Where each row of `first` is in `second`. `noun` is what the rows of `first` are to the user."""

    order: Array | None = None
    """With -1 for a name that `second` lacks. None if the rows pair off by position."""
    note: str | None = None

    def __init__(self, first: Source, second: Source, workspace: Workspace, noun: str = "row") -> None:
        self.first, self.second, self._workspace, self._noun = first, second, workspace, noun
        self.by_name = first.row_names is not None and second.row_names is not None
        self._fault: InputError | None = None
        self._apart: list[str] = []
        self._no_names = False
        if first.row_names is None or second.row_names is None or _same_table(first, second):
            return
        if first.shape[0] == second.shape[0] and all(map(operator.eq, first.row_names, second.row_names)):
            return
        with contextlib.ExitStack() as stack:
            ours, theirs = (hold(names, workspace, stack) for names in (first.row_names, second.row_names))
            if ours != theirs:
                stack.enter_context(
                    workspace.borrow("the names", _BYTES_AN_ENTRY * max(len(ours), len(theirs)))
                )
                self._compare(ours, theirs)

    @property
    def exact(self) -> bool:
        """Whether each row has one partner, and no names were passed over."""
        same_length = self.first.shape[0] == self.second.shape[0]
        return same_length and not (self._fault or self._apart)

    def _compare(self, ours: list[str], theirs: list[str]) -> None:
        places = dict(zip(theirs, range(len(theirs)), strict=True))
        order = np.fromiter(map(places.get, ours, itertools.repeat(-1)), np.int64, len(ours))
        self.order, used = order, np.bincount(order[order >= 0], minlength=len(theirs))
        if len(places) < len(theirs):
            repeated = next(name for at, name in enumerate(theirs) if places[name] != at)
            self._fault = self._repeat(self.second, repeated)
        elif used.max(initial=0) > 1:
            self._fault = self._repeat(self.first, theirs[int(used.argmax())])
        if not self._fault or not used.any():
            self._apart = [
                *_lacking(self.first, self._noun, ours, np.flatnonzero(order < 0), self.second),
                *_lacking(self.second, "row", theirs, np.flatnonzero(used == 0), self.first),
            ]
        guessed = [side for side in ((self.first, ours), (self.second, theirs)) if side[0].names_guessed]
        counted = [counts_rows(names) for _, names in guessed]
        if len(ours) == len(theirs):
            self._no_names = any(counted) or bool(guessed and not used.any())
            if counted == [True, True]:
                self.order, self._apart = None, []

    def _repeat(self, source: Source, name: str) -> InputError:
        other = self.second if source is self.first else self.first
        return InputError(
            f'{source.label} has the name "{printable(name)}" more than once, so it cannot be matched with '
            f"{other.label}.\nMake the names differ, or list the same names in the same order in both."
        )

    def require(self, remedy: str, complete: bool = True, spare: bool = False) -> None:
        """Refuses unless the second has each name of the first (if `complete`) and no other (unless `spare`)."""
        if self.order is None:
            return
        first, second = self.first.label, self.second.label
        shared = int(np.count_nonzero(self.order >= 0))
        enough = shared == len(self.order) if complete else shared > 0
        if not self._fault and enough and (spare or shared == self.second.shape[0]):
            self.note = f"The rows of {second} were matched to the {self._noun}s of {first} by name."
        elif self._no_names:
            self.order = None
            self.note = (
                f"{first} and {second} name their rows differently, and were paired in the order given."
            )
        elif self._fault and shared:
            raise self._fault
        else:
            remedy = remedy if shared else "To pair them in the order given, remove the names from one."
            problem = "do not have the same names" if shared else "have no name in common"
            raise InputError("\n".join([f"{first} and {second} {problem}.", *self._apart, remedy]))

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
    return any(all(name == str(at) for at, name in enumerate(names, start)) for start in (0, 1))


def _lacking(source: Source, noun: str, names: list[str], places: Array, other: Source) -> list[str]:
    if not len(places):
        return []
    shown = ", ".join(f'"{printable(names[at])}"' for at in places[:_MOST_SHOWN])
    more = ", …" * (len(places) > _MOST_SHOWN)
    return [f"{source.label} has {count(len(places), noun)} that {other.label} lacks: {shown}{more}"]
