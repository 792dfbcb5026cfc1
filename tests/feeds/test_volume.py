"""The volume that the command line finds beside prices, or is given."""

import numpy as np
import pandas as pd
import pytest

from meanrev import load_results
from meanrev.feeds.inputs import read_market
from meanrev.run_backtest import main

DATES = pd.bdate_range("2024-01-02", periods=4, name="Date")
# A split of two for one on the third day, in a file that is not adjusted for it.
BARS = pd.DataFrame(
    {
        "Close": [100.5, 102.5, 51.5, 52.5],
        "Adj Close": [50.25, 51.25, 51.5, 52.5],
        "Volume": [1000, 0, 2400, np.nan],
    },
    DATES,
)
AS_TRADED, RESTATED = [1000, 0, 2400, np.nan], [2000, 0, 2400, np.nan]
pytestmark = pytest.mark.filterwarnings("ignore:Closes were read as traded")


def found(path, **options):
    said, options = [], {"data": [str(path)], **options}
    read_market(options, said.append, lambda _: None, find_volume=True)
    return options.get("volume"), " ".join(said)


def write(layout, folder, bars=BARS, names=("KO", "PEP")):
    both = {names[0]: bars, names[1]: bars * [3 if "Volume" in x else 1 for x in bars]}
    if layout == "folder":
        for name, one in both.items():
            one.to_csv(folder / f"{name}.csv")
        return folder
    wide = pd.concat(both, axis=1)
    tables = {
        "long": pd.concat(both, names=["Ticker"]),
        "tickers on top": wide,
        "fields on top": wide.swaplevel(axis=1),
        "joined": wide.set_axis([".".join(x) for x in wide], axis=1),
    }
    tables[layout].to_csv(folder / "prices.csv")
    return folder / "prices.csv"


@pytest.mark.parametrize("layout", ["folder", "long", "tickers on top", "fields on top", "joined"])
@pytest.mark.parametrize(("preset", "wanted"), [(None, AS_TRADED), ("shares", RESTATED)])
def test_volume_is_in_the_unit_of_the_close_that_was_read(tmp_path, layout, preset, wanted):
    volume, said = found(write(layout, tmp_path), preset=preset)
    np.testing.assert_allclose(volume[["KO", "PEP"]], np.outer(wanted, [1, 3]))
    assert ("restated" in said) == bool(preset)


def test_adjusted_closes_alone_take_an_adjusted_volume_or_say_what_is_assumed(tmp_path):
    bars = BARS.drop(columns="Close")
    assert "taken as adjusted for splits" in found(write("folder", tmp_path, bars))[1]
    volume, said = found(write("folder", tmp_path, bars.assign(adjVolume=RESTATED)))
    np.testing.assert_allclose(volume["KO"], RESTATED)
    assert "taken as" not in said


@pytest.mark.parametrize(
    ("bars", "options"),
    [
        (BARS[["Close"]], {}),
        (BARS.assign(Volume=0), {}),
        (BARS.assign(iv=0.3), {}),  # the shares' volume is not that of their volatility
        (BARS, {"volume": None}),
    ],
)
def test_where_there_is_none_to_use_nothing_is_said(tmp_path, bars, options):
    assert found(write("folder", tmp_path, bars), **options) == (None, "")


def test_volume_that_is_unreadable_or_in_another_unit_is_left_out_aloud(tmp_path):
    write("folder", tmp_path, names=("KO", "BTC-USD"))
    BARS.assign(Volume=["12", "lots", "13", "14"]).to_csv(tmp_path / "PEP.csv")
    BARS.assign(OpenInterest=7).to_csv(tmp_path / "VX.csv")
    volume, said = found(tmp_path)
    assert list(volume) == ["KO"]
    assert "The volume of BTC-USD, VX was not read: it may not count units" in said
    assert "The volume of PEP was not read" in said


@pytest.mark.parametrize("layout", ["folder", "long", "wide"])
def test_a_file_of_volume_is_taken_as_it_is(tmp_path, layout):
    BARS[["Close", "Adj Close"]].set_axis(["KO", "PEP"], axis=1).to_csv(tmp_path / "data.csv")
    (folder := tmp_path / "volume").mkdir()
    if layout == "wide":
        path = folder / "volume.csv"
        pd.DataFrame({"KO": AS_TRADED, "PEP": 5}, DATES).to_csv(path)
    else:
        path = write(layout, folder)
    np.testing.assert_allclose(found(tmp_path / "data.csv", volume=str(path))[0]["KO"], AS_TRADED)


def test_the_command_gives_one_line_and_the_same_equity(tmp_path, capsys, unpainted):
    prices, shares = str(tmp_path / "prices"), ["--assets", "4", "--days", "300", "--planted", "1"]
    assert main(["simulate", "--shares", *shares, "--out", prices]) == 0
    pair = capsys.readouterr().err.splitlines()[0].removeprefix("Planted: ")
    words = [prices, "--preset", "shares", "--weights", pair, "--in-sample", "100"]
    results = []
    for more in ([], ["--volume", "none"]):
        assert main([*words, "--engine", "arrays", *more, "--out", str(tmp_path / "out")]) == 0
        results.append(load_results(tmp_path / "out"))
        assert capsys.readouterr().out.count("Market impact takes half") == (not more)
    assert results[0].equity.equals(results[1].equity)
    trade = results[0].trades.iloc[0]
    bar = pd.read_csv(f"{prices}/{trade.asset}.csv", index_col=0, parse_dates=True).loc[trade.date]
    money = abs(trade.quantity) * trade.price
    assert trade.participation == pytest.approx(money / (bar["Close"] * bar["Volume"]))
    assert main(["signal", *words, "--volume", prices]) == 2
    assert "a ticket has none" in capsys.readouterr().err
