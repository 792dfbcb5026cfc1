import os
from pathlib import Path

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session")
def vendor_folder():
    """The folder with real `data/` and `layouts/`, which may not be redistributed."""
    folder = os.environ.get("MEANREV_DATA")
    if not folder or not (Path(folder) / "data").is_dir():
        pytest.skip("set MEANREV_DATA to a folder with real vendor files in data/ and layouts/")
    return Path(folder)
