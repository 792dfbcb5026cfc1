import os
import sys
from pathlib import Path

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def vendor_folder():
    """The folder with real `data/` and `layouts/`, which may not be redistributed."""
    folder = os.environ.get("MEANREV_DATA")
    if not folder or not (Path(folder) / "data").is_dir():
        pytest.skip("set MEANREV_DATA to a folder with real vendor files in data/ and layouts/")
    return Path(folder)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
