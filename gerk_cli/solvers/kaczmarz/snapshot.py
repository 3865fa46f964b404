"""An iterate as flat state, and back."""

from typing import Any

from gerk_cli.solvers.contract import State
from gerk_cli.solvers.kaczmarz.iterate import Iterate, Parameters, Patience, Reading

_PLAIN = (
    "x",
    "dual",
    "iterations",
    "settled",
    "checked_y",
    "checked_eps",
    "change",
    "marked_x",
    "marked_dual",
    "best_x",
)
_RECORDS: dict[str, Any] = {"reading": Reading, "best": Reading, "wanted": Parameters, "patience": Patience}


def pack(prefix: str, record: Any) -> State:
    """The fields of a named tuple; none for None."""
    return {} if record is None else {f"{prefix}/{name}": value for name, value in record._asdict().items()}


def unpack(prefix: str, kind: Any, state: State) -> Any:
    keys = [f"{prefix}/{name}" for name in kind._fields]
    return kind(*(state[key] for key in keys)) if keys[0] in state else None


def iterate_state(prefix: str, iterate: Iterate) -> State:
    state = {f"{prefix}/{name}": getattr(iterate, name) for name in _PLAIN}
    state[f"{prefix}/y"] = None if iterate.y is iterate.b else iterate.y
    for name in (*_RECORDS, "parameters"):
        state |= pack(f"{prefix}/{name}", getattr(iterate, name))
    return state


def restore_iterate(prefix: str, iterate: Iterate, state: State) -> None:
    for name in _PLAIN:
        setattr(iterate, name, state[f"{prefix}/{name}"])
    if state[f"{prefix}/y"] is not None:
        iterate.y = state[f"{prefix}/y"]
    for name, kind in _RECORDS.items():
        setattr(iterate, name, unpack(f"{prefix}/{name}", kind, state))
    iterate.adopt(unpack(f"{prefix}/parameters", Parameters, state))
