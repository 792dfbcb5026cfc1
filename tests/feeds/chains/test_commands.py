"""`--contracts` on each command."""

import json

import pandas as pd
import pytest

from meanrev import MeanrevWarning, backtest, load_results
from meanrev.feeds import option_carry, read_contracts
from meanrev.run_backtest import main
from tests.chains import chain

pytestmark = pytest.mark.usefixtures("unpainted")

ROWS = chain(4, 90)
CONTRACTS = read_contracts(ROWS)
RUN = ["--weights", "SIM001=1,SIM002=-1", "--in-sample", "40", "--unit", "option"]
SAME = {"weights": {"SIM001": 1, "SIM002": -1}, "in_sample": 40, "unit": "option"}


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for kind, rows in ROWS.drop(columns="underlying_price").groupby("type"):
        rows.to_parquet(f"{kind}.parquet")
    CONTRACTS.shares.to_csv("shares.csv")
    CONTRACTS.save("saved.parquet")


def test_a_backtest_signals_on_the_contracts_and_keeps_its_carry_rung(capsys):
    files = ["--contracts", "call.parquet", "put.parquet", "--underlying", "shares.csv"]
    assert main([*files, *RUN, "--tenor", "40", "--engine", "arrays"]) == 0
    assert "No DATA given" not in capsys.readouterr().err
    found, same = load_results("results"), SAME | {"tenor": 40, "engine": "arrays"}
    pd.testing.assert_series_equal(found.equity, backtest(CONTRACTS, **same).equity)
    carry = option_carry(CONTRACTS.panel(40), CONTRACTS.shares, 40)
    expected = backtest(CONTRACTS, carry=carry, **same).ladder["sharpe"]
    assert found.ladder["sharpe"]["carry"] == pytest.approx(expected["carry"])
    assert expected["carry"] != pytest.approx(expected["late"])


def test_a_split_in_the_share_prices_is_no_gain_in_the_carry():
    rows, shares, day = ROWS.copy(), CONTRACTS.shares.copy(), CONTRACTS.shares.index[60]
    later = (rows["date"] >= day) & (rows["ticker"] == "SIM001")
    rows.loc[later, ["strike", "underlying_price", "bid", "ask"]] /= 4
    shares.loc[day:, "SIM001"] /= 4
    rows.to_parquet("split.parquet")
    shares.to_csv("split.csv")
    run, sharpes = [*RUN, "--engine", "arrays", "--commission", "0"], []
    for contracts, closes in (("split.parquet", "split.csv"), ("saved.parquet", "shares.csv")):
        assert main(["--contracts", contracts, "--underlying", closes, *run]) == 0
        sharpes.append(load_results("results").ladder["sharpe"]["carry"])
    assert sharpes[0] == pytest.approx(sharpes[1])


def test_a_sweep_takes_them_from_a_config_and_beside_data(tmp_path):
    (tmp_path / "run.toml").write_text('contracts = "saved.parquet"')
    CONTRACTS.panel(50).to_csv("iv.csv")
    sweep = ["--grid", "band=0,1", "--jobs", "1", "--choose-after", "20", "--costs", "1"]
    assert main(["sweep", "iv.csv", "--config", "run.toml", *RUN, *sweep]) == 0
    with pytest.warns(MeanrevWarning, match="held at the default tenor=30"):
        alone = backtest(
            CONTRACTS.panel(50), contracts=CONTRACTS, costs=[1], engine="arrays", **SAME
        )
    found = load_results("results").table["sharpe"].iloc[0]
    assert found == pytest.approx(alone.curve["sharpe"][1])


def test_a_study_takes_only_their_panel():
    CONTRACTS.panel(40).to_csv("iv.csv")
    study = ["--quick", "--in-sample", "40", "--out-of-sample", "20", "--jobs", "1"]
    study += ["--pool-size", "3", "4"]
    assert main(["study", "--contracts", "saved.parquet", "--tenor", "40", *study]) == 0
    assert main(["study", "iv.csv", *study, "--out", "other"]) == 0
    pd.testing.assert_frame_equal(load_results("results").curves, load_results("other").curves)


def test_inspect_shows_what_was_read_and_set_aside(capsys):
    rows = ROWS.rename(columns={"ask": "brief"})
    rows.assign(bid=rows["bid"].mask(rows.index < 3, 0)).to_csv("chain.csv")
    words = ["inspect", "--contracts", "chain.csv", "--contracts-columns", "ask=brief"]
    assert main(words) == 0
    out = capsys.readouterr().out
    for line in ("Simulated options on 4 assets", "ask from 'brief'", "set aside: 3 with no bid"):
        assert line in out
    assert main([*words, "--json", "--tenor", "40", "--contracts-where", "ticker=SIM001"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["assets"], found["contracts"]["rows"]) == (1, len(ROWS))
    assert found["contracts"]["straddles_kept"] == (CONTRACTS.quotes["asset"] == "SIM001").sum()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--contracts-ticker", "KO"], "--contracts-ticker needs --contracts"),
        (["--contracts", "saved.parquet", "--where", "a=b"], "use --contracts-where"),
        (["--contracts", "saved.parquet", "put.parquet"], "read alone"),
        (["--contracts", "call.parquet", "put.parquet", *RUN], "--underlying"),
    ],
)
def test_what_cannot_work_is_refused(words, message, capsys):
    assert main(words) == 2
    assert message in capsys.readouterr().err
