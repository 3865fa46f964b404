import os
from pathlib import Path

import pytest

from gerk_cli.system import faults

# Parallel workers fill the cores already. This takes effect because NumPy is not loaded yet.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(autouse=True)
def files_are_not_mapped(monkeypatch):
    """A command that runs in this process permits mapping, which must not carry over to the next test."""
    monkeypatch.setattr(faults, "_permitted", False)


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public test data beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("needs ../shared/data")
    return folder
