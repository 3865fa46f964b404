from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public test data beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("needs ../shared/data")
    return folder
