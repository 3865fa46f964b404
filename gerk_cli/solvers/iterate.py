"""What a method starts from and yields."""

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gerk_cli.arrays import Array

Record = dict[str, Any]
"""Names for arrays, numbers, strings, booleans and None: what a checkpoint can hold."""


@dataclass(frozen=True)
class Iterate:
    """A block of k iterates. Every array has one row for each, and is never written to once it has been yielded."""

    x: Array
    optimality: Any = None
    """The measure that `--tol` bounds. None until a method has measured x."""
    error: Any = None
    """An estimate of the relative error in x. Where it is NaN or None, `stopping` makes one from the iterates."""
    residual: Any = None
    """‖b − Ax‖, if known."""
    fit: Any = None
    """Ax, only if a pass has computed it from this x. It marks figures as verified, and not from recurrences."""
    gradient: Any = None
    """Aᴴψ(b − Ax) from that same pass, which saves the next method one."""
    exhausted: Any = None
    """Where the method can gain no more."""
    parameters: Record = field(default_factory=dict)
    """What a restart keeps beside x, such as ε or a dual variable. The summary takes those that it has keys for."""
    recurrences: Record = field(default_factory=dict)
    """With these the method goes on to the same bits, under the names of its pseudocode. A restart drops them."""
    rhs: Any = None
    """In a start from the driver: which rows of the original block these are."""

    def replace(self, **changes: Any) -> "Iterate":
        return dataclasses.replace(self, **changes)

    def having(self, **parameters: Any) -> "Iterate":
        return self.replace(parameters=self.parameters | parameters)

    def restarted(self) -> "Iterate":
        return Iterate(self.x, parameters=self.parameters)

    def record(self) -> Record:
        plain = {name: getattr(self, name) for name in _PLAIN if getattr(self, name) is not None}
        return plain | {f"{group}.{name}": v for group in _GROUPS for name, v in getattr(self, group).items()}

    @staticmethod
    def of(record: Record) -> "Iterate":
        groups: Record = {group: within(record, group) for group in _GROUPS}
        return Iterate(**{name: record[name] for name in _PLAIN if name in record}, **groups)

    def take(self, rows: Any) -> "Iterate":
        return Iterate.of(take(self.record(), rows))

    def put(self, rows: Any, part: "Iterate") -> "Iterate":
        return Iterate.of(put(self.record(), rows, part.record()))


Method = Callable[[Array, Iterate], Iterator[Iterate]]
"""Takes b and a start. Unless the start is measured already, its first iterate measures it, or is a direct solution.

Given an iterate of its own, or some rows of one, it goes on from there. It may end when it can gain no more.
"""

_PLAIN = ("x", "optimality", "error", "residual", "fit", "gradient", "exhausted")
_GROUPS = ("parameters", "recurrences")


def within(record: Record, group: str) -> Record:
    return {name.removeprefix(f"{group}."): v for name, v in record.items() if name.startswith(f"{group}.")}


def take(record: Record, rows: Any) -> Record:
    if isinstance(rows, np.ndarray) and rows.dtype == bool and rows.all():
        return record
    return {name: values[rows] for name, values in record.items()}


def put(record: Record, rows: Array, part: Record) -> Record:
    """A copy in which the numbered `rows` are those of `part`. What it lacked so far is zero in the other rows."""
    k = len(next(iter(record.values())))
    if len(rows) == k:
        return record | part
    merged = dict(record)
    for name, values in part.items():
        old = record.get(name)
        new = (
            np.zeros((k, *values.shape[1:]), values.dtype)
            if old is None
            else old.astype(np.result_type(old, values))
        )
        new[rows] = values
        merged[name] = new
    return merged
