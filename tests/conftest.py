import gc
import os
import sys
from pathlib import Path

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_collection_finish():
    """Collect garbage less often, and not among the libraries and tests, which live to the end."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session")
def vendor_folder():
    """The folder with real `data/` and `layouts/`, which may not be redistributed."""
    folder = os.environ.get("MEANREV_DATA")
    if not folder or not (Path(folder) / "data").is_dir():
        pytest.skip("set MEANREV_DATA to a folder with real vendor files in data/ and layouts/")
    return Path(folder)


@pytest.fixture
def unpainted(monkeypatch):
    """A report's figures, built but left as empty files, for tests that do not look at pixels."""
    figures = []
    monkeypatch.setattr(
        "matplotlib.backends.backend_agg.FigureCanvasAgg.print_png",
        lambda canvas, _: figures.append(canvas.figure),
    )
    return figures


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
