"""Turns nested frozen dataclasses into the flat map of a checkpoint, and back."""

import dataclasses
import typing
from typing import Any, TypeVar

from gerk_cli.solvers.contract import State

T = TypeVar("T")


def split(default: Any = dataclasses.MISSING) -> Any:
    """A field whose array is split over the ranks like the rows of A, unless its owner is `held`."""
    return dataclasses.field(default=default, metadata={"area": "rows/"})


def fixed(default: Any = dataclasses.MISSING) -> Any:
    """A field whose arrays are large and change rarely."""
    return dataclasses.field(default=default, metadata={"area": "fixed/"})


def pack(record: Any, prefix: str, area: str = "") -> State:
    state: State = {}
    for field in dataclasses.fields(record):
        value, name = getattr(record, field.name), f"{prefix}.{field.name}"
        place = area if getattr(record, "held", False) else field.metadata.get("area", area)
        if dataclasses.is_dataclass(value):
            state |= {name: True, **pack(value, name, place)}
        else:
            state[place + name if getattr(value, "ndim", 0) else name] = _plain(value)
    return state


def unpack(kind: type[T], state: State, prefix: str) -> T:
    """A field that the state lacks takes its default."""
    values = {}
    for field, hint in typing.get_type_hints(kind).items():
        name = f"{prefix}.{field}"
        nested = [option for option in (hint, *typing.get_args(hint)) if dataclasses.is_dataclass(option)]
        for key in state.keys() & {name, f"rows/{name}", f"fixed/{name}"}:
            values[field] = (
                unpack(typing.cast(type, nested[0]), state, name) if nested and state[key] else state[key]
            )
    return kind(**values)


def _plain(value: Any) -> Any:
    return value.item() if getattr(value, "ndim", None) == 0 else value
