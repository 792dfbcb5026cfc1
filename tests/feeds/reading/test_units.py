"""Units that change are refused or flagged, and real moves are neither."""

import numpy as np
import pandas as pd
import pytest

from meanrev.errors import DataError, DataWarning
from meanrev.feeds import read_contracts
from meanrev.feeds.reading import read_panel
from meanrev.feeds.reading.panels import read_signed

pytestmark = pytest.mark.filterwarnings("error")

DATES = pd.bdate_range("2024-01-01", periods=120, name="date")
NOISE = pd.DataFrame(np.random.default_rng(0).normal(size=(120, 4)), DATES, list("ABCD"))
VOLS, SHARES = 0.3 * np.exp(0.05 * NOISE), 20 * np.exp(0.01 * NOISE.cumsum())
STRETCHES = {"last day": (119, 120), "first day": (0, 1), "middle": (50, 70), "end": (100, 120)}


def scaled(frame, factor, start, end, columns="ABCD"):
    changed = frame.copy()
    changed.loc[DATES[start:end], list(columns)] *= factor
    return changed


def long(frame):
    return frame.rename_axis(columns="ticker").stack().rename("iv").reset_index()


@pytest.mark.parametrize("stretch", STRETCHES.values(), ids=STRETCHES)
@pytest.mark.parametrize("factor", [100, 0.01])
@pytest.mark.parametrize("frame", [VOLS, SHARES], ids=["volatility", "shares"])
def test_all_series_are_refused_and_one_is_flagged(write, frame, factor, stretch):
    day = f"{DATES[stretch[0] or stretch[1]]:%Y-%m-%d}"
    with pytest.raises(DataError, match=f"units change.*A on {day}"):
        read_panel(write(scaled(frame, factor, *stretch).to_csv()))
    one = scaled(frame, factor, *stretch, "C")
    with pytest.warns(DataWarning, match=f"units seem to change.*C on {day}") as caught:
        panel = read_panel(write(one.to_csv()))
    before, after = one["C"][:day].iloc[-2:]
    assert f"C on {day} (from {before:.4g} to {after:.4g})" in str(caught[0].message)
    assert "B on" not in str(caught[0].message)
    assert panel.attrs["alerts"] == [str(caught[0].message)]
    np.testing.assert_allclose(panel, one)


def test_two_volatilities_are_enough_though_one_halves_that_day_after_a_gap():
    vols = scaled(scaled(VOLS, 100, 119, 120), 0.45, 119, 120, "A")[["A", "B"]]
    vols.iloc[115:119, 1] = np.nan
    with pytest.raises(DataError, match="as fractions, or all as percent points"):
        read_panel(long(vols))


def test_a_folders_later_file_in_another_unit(write, tmp_path):
    write(SHARES[:60].to_csv(), "first.csv")
    write((100 * SHARES[60:]).to_csv(), "second.csv")
    with pytest.raises(DataError, match=f"units change.*{DATES[60]:%Y-%m-%d}"):
        read_panel(tmp_path)


@pytest.mark.parametrize("column", ["iv", "Close"])
def test_one_assets_file_in_percent_points(write, tmp_path, column):
    for asset, series in scaled(VOLS, 100, 0, 120, "D").items():
        write(series.rename(column).to_csv(), f"{asset}.csv")
    with pytest.warns(DataWarning, match=r"different units: about 0.\d+ for A, B, C, but .* for D"):
        read_panel(tmp_path)


def test_cheap_and_dear_shares_are_in_one_unit(write, tmp_path):
    for asset, series in scaled(SHARES, 0.01, 0, 120, "D").items():
        write(series.rename("Close").to_csv(), f"{asset}.csv")
    assert not read_panel(tmp_path).attrs["warnings"]


@pytest.mark.parametrize(
    "frame",
    [scaled(SHARES, 1 / 50, 60, 120, "A"), scaled(VOLS, 8, 119, 120), scaled(VOLS, 0.1, 60, 120)],
    ids=["a split of 50 for 1", "a crash", "a calm"],
)
def test_real_moves_pass(write, frame):
    np.testing.assert_allclose(read_panel(write(frame.to_csv())), frame)


def test_spreads_and_carry(write):
    with pytest.warns(DataWarning, match=f"units seem to change.*B on {DATES[-1]:%Y-%m-%d}"):
        read_signed(write(scaled(VOLS / 50, 100, 119, 120, "B").to_csv()), "spread")
    carry = 0.005 * (NOISE**2 - 1)
    assert not read_signed(write(carry.to_csv()), "carry").attrs["warnings"]
    with pytest.warns(DataWarning, match="units seem to change.*: B on 2024-03"):
        read_signed(write(scaled(carry, 100, 55, 120, "B").to_csv()), "carry")


@pytest.mark.parametrize(("unit", "factor"), [(1, 100), (100, 0.01)])
def test_the_last_day_of_one_expiry_in_a_table_of_volatility(unit, factor):
    def table(columns):
        near = long(scaled(unit * VOLS, factor, 119, 120, columns)).assign(expiry="2024-07-19")
        later = (long(unit * VOLS).assign(expiry=x) for x in ("2024-08-16", "2024-09-20"))
        return pd.concat([near, *later], ignore_index=True)

    with pytest.raises(DataError, match="as fractions, or all as percent points"):
        read_contracts(table("ABCD"))
    with pytest.warns(DataWarning, match=f"units seem to change.*B on {DATES[-1]:%Y-%m-%d}"):
        read_contracts(table("B"))
