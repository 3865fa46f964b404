"""Sparse, low-rank and robust solutions of large linear systems stored on disk."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gerk_cli.run.matrix import open_matrix
    from gerk_cli.run.result import Result
    from gerk_cli.run.solving import solve

__all__ = ["Result", "open_matrix", "solve"]

# Loaded on first use, since `gerk --help` passes through here and must not wait for NumPy.
_HOMES = {"Result": "result", "open_matrix": "matrix", "solve": "solving"}

if not TYPE_CHECKING:

    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"gerk_cli.run.{_HOMES[name]}"), name)

    def __dir__():
        return [*globals(), *__all__]
