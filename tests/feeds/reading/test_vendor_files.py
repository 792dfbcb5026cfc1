"""Real vendors' files, which are kept outside the repository."""

import json

import numpy as np
import pandas as pd
import pytest

from meanrev.errors import DataError
from meanrev.feeds.reading import read_panel, read_sectors

pytestmark = pytest.mark.filterwarnings("ignore::meanrev.errors.DataWarning")


def test_every_layout_reads_as_expected(vendor_folder):
    folder = vendor_folder / "layouts"
    expectations = json.loads((folder / "expected.json").read_text())
    assert {*expectations, "expected.json"} == {path.name for path in folder.iterdir()}
    for name, expected in expectations.items():
        options = expected.get("options", {})
        panel = read_panel(folder / name, **options).dropna(how="all")
        found = {
            "series": panel.shape[1],
            "values": panel.count().sum(),
            "first": f"{panel.index[0]:%Y-%m-%d}",
            "last": f"{panel.index[-1]:%Y-%m-%d}",
        }
        assert found == {key: expected[key] for key in found}, name
        if "last_value" in expected:
            assert panel.iloc[-1, 0] == pytest.approx(expected["last_value"]), name
        for column in options.get("where", ()):
            with pytest.raises(DataError, match=f"two different values.*{column}.*--duplicates"):
                read_panel(folder / name)


def test_the_cboe_folder_agrees_with_pandas(vendor_folder):
    paths = sorted((vendor_folder / "data" / "cboe").iterdir())
    panel = read_panel(paths[0].parent)
    assert list(panel) == [path.stem for path in paths]
    for path in paths:
        closes = pd.read_csv(path, index_col=0, dtype=str).iloc[:, -1].dropna().map(float)
        closes.index = pd.to_datetime(closes.index, format="%m/%d/%Y")
        assert panel[path.stem].dropna().to_dict() == closes.to_dict()


@pytest.mark.parametrize("name", ["stocks_2004_2010.csv", "stocks_2018_2025.csv"])
def test_stock_panels_agree_with_pandas(vendor_folder, name):
    path = vendor_folder / "data" / name
    expected = pd.read_csv(path, index_col=0, parse_dates=True, dtype=str).map(float)
    panel = read_panel(path)
    assert list(panel) == list(expected)
    assert panel.index.equals(expected.index)
    np.testing.assert_array_equal(panel, expected.where(expected > 0))


def test_the_sector_table_agrees_with_pandas(vendor_folder):
    path = vendor_folder / "data" / "sectors.csv"
    assert read_sectors(path) == pd.read_csv(path, index_col=0)["GICS Sector"].to_dict()
