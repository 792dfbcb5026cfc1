import json

import numpy as np
import pandas as pd
import pytest

from meanrev.errors import DataError
from meanrev.panels.inspection import inspect_panel


@pytest.fixture
def panel():
    noise = np.random.default_rng(1).normal(0, 0.05, (100, 6))
    return pd.DataFrame(
        0.3 * np.exp(noise), pd.bdate_range("2024-01-01", periods=100), list("ABCDEF")
    )


def flagged(panel):
    return [(found.kind, found.assets) for found in inspect_panel(panel).findings]


def test_a_healthy_panel_is_described_and_not_flagged(panel):
    panel.iloc[:10, 0] = panel.iloc[50:55, 0] = np.nan
    panel.attrs["warnings"] = ["From the reader."]
    inspection = inspect_panel(panel)
    assert json.loads(json.dumps(inspection.overview)) == {
        "assets": 6,
        "bars": 100,
        "values": 585,
        "first": "2024-01-01",
        "last": "2024-05-17",
        "units": "fraction",
        "coverage": 0.975,
    }
    assert inspection.warnings == ("From the reader.",)
    row = inspection.series.loc["A"]
    assert (row["first"], row["values"], row["gaps"]) == (pd.Timestamp("2024-01-15"), 85, 5)
    for statistic in ("min", "median", "max"):
        np.testing.assert_allclose(inspection.series[statistic], panel.agg(statistic))
    assert inspect_panel(panel * 100).overview["units"] == "percent points"


def test_each_planted_fault_is_found_once_and_nothing_is_altered(panel):
    panel.iloc[20:27, 0] = 0.3
    panel.iloc[40, 1] = 7.0
    panel.iloc[41, 1] = np.nan
    panel.iloc[70:, 2] *= 100
    panel["D"] *= 100
    panel["E"] = np.nan
    before = panel.copy()
    inspection = inspect_panel(panel)
    assert sorted(flagged(panel)) == [
        ("empty", ("E",)),
        ("jump", ("C",)),
        ("spike", ("B",)),
        ("stale", ("A",)),
        ("units", ("D",)),
    ]
    messages = " ".join(found.message for found in inspection.findings)
    assert "7 bars from 2024-01-29" in messages
    assert "to 7 on 2024-02-26" in messages
    assert len(inspection.warnings) == 5
    assert inspection.overview["units"] == "mixed"
    pd.testing.assert_frame_equal(panel, before)


def test_copies_are_found_despite_scale_late_starts_and_gaps(panel):
    panel["C"] = panel["A"].iloc[33:] * 2
    panel["F"] = panel["A"].drop(panel.index[[5, 60]])
    assert flagged(panel) == [("duplicate", ("A", "C", "F"))]


def test_constant_series_are_stale_but_not_copies(panel):
    panel["A"], panel["B"] = 0.2, 0.3
    assert flagged(panel) == [("stale", ("A",)), ("stale", ("B",))]


@pytest.mark.parametrize("bars", [1, 2, 5])
def test_tiny_panels(panel, bars):
    assert flagged(panel.iloc[:bars, :1]) == []


def test_what_is_not_a_panel(panel):
    for wrong in (panel.iloc[:0], panel.reset_index(), panel.assign(A="x"), panel[::-1], None):
        with pytest.raises(DataError, match="read_panel"):
            inspect_panel(wrong)
