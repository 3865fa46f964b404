"""The lists and text that PyTables keeps as pickles, read without importing or calling anything they name."""

import io
import pickle
import warnings
from typing import Any

from gerk_cli.formats.runs import damaged


class _Inert:
    """Stands for every class and function. A NumPy array of objects has them as the last part of its state."""

    state: Any = None

    def __init__(self, *arguments: Any) -> None:
        pass

    def __setstate__(self, state: Any) -> None:
        self.state = state


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        # A pickle may set attributes of what it is given, so each gets a class of its own.
        return type("Inert", (_Inert,), {})


def plain(content: bytes, label: str) -> Any:
    """The numbers, text, lists and tuples in a pickle. An array of objects becomes a flat list."""
    import pickletools

    try:
        with warnings.catch_warnings(action="ignore"):
            # Stated lengths and places in the memo are checked before memory is taken for them.
            for code, argument, _ in pickletools.genops(content):
                if (code.name.endswith("PUT") or code.name == "FRAME") and int(argument or 0) > len(content):
                    raise ValueError(code.name)
            value = _Unpickler(io.BytesIO(content), encoding="latin-1").load()
    except Exception:  # A damaged pickle may raise any.
        raise damaged(label, "pandas' description of it cannot be read") from None
    return value.state[-1] if isinstance(value, _Inert) and isinstance(value.state, tuple) else value


def name(value: Any) -> str | None:
    """A row's or a column's name, if it is made of text and numbers."""
    parts = value if isinstance(value, tuple) else (value,)
    return " ".join(map(str, parts)) if all(isinstance(part, str | int | float) for part in parts) else None
