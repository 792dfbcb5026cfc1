import math

import pytest

from meanrev.feeds.reading import read_panel


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a scratch file, exactly as given."""

    def write(content, name="iv.csv"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def cells():
    """A panel as plain `{asset: {date: value}}`, without its gaps."""

    def cells(panel):
        return {
            asset: {
                str(stamp).removesuffix(" 00:00:00"): value
                for stamp, value in series.items()
                if not math.isnan(value)
            }
            for asset, series in panel.items()
        }

    return cells


@pytest.fixture
def read(write, cells):
    """Write a file and read it back as plain cells."""
    return lambda content, name="iv.csv", **options: cells(
        read_panel(write(content, name), **options)
    )
