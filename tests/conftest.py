import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def real_data():
    """The folder of real files, which belong to others and are not part of the project."""
    folder = Path(os.environ.get("ADVECTNET_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("no real data here; set ADVECTNET_DATA to its folder")
    return folder
