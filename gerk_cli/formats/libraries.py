"""The libraries that are too heavy to install for everyone."""

import importlib.util

from gerk_cli.errors import InputError

_EXTRAS = {"pyarrow": "parquet"}


def require_library(module: str, purpose: str) -> None:
    """Refuses with the command that installs `module`. It is not imported."""
    if importlib.util.find_spec(module) is None:
        raise InputError(
            f"{purpose} needs {module}, which is not installed.\n"
            f'Run `pip install ".[{_EXTRAS[module]}]"` in gerk\'s source folder, or `pip install {module}`.'
        )
