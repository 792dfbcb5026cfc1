"""One list of warnings: every kind of run gives it, and every output shows it."""

import json
import warnings
from html import escape

import numpy as np
import pandas as pd
import pytest

from meanrev import DataWarning, MeanrevWarning, backtest, run_study, run_sweep
from meanrev.feeds import inspect_panel, read_panel, simulate_panel
from meanrev.run_backtest import main
from tests.markets import cerebro_for, market, planted_pair

PAIR = {"weights": {"A0": 1, "A1": -1}, "in_sample": 100, "commission": 0.001, "engine": "arrays"}
STRANGER = pd.DataFrame({"date": [pd.Timestamp("2004-06-01")], "ticker": ["KO"]})
RUNS = {
    "backtest": lambda panel, **x: backtest(panel, criterion="pca", engine="arrays", **x),
    "sweep": lambda panel, **x: run_sweep(
        panel, grid={"band": [0, 1]}, criterion="pca", jobs=1, **x
    ),
    "study": lambda panel, **x: run_study(panel, windows=1, pools=1, criteria=["pca"], jobs=1, **x),
}


@pytest.mark.parametrize("kind", RUNS)
@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda x: (x * 100, {"commission": 0.0009}), "percent points, where it is 0.09"),
        (lambda x: (x * np.r_[50, np.ones(9)], {}), "Price levels differ greatly"),
        (lambda x: (x, {"sectors": {"KO": "Staples"}}), "No asset is in the sector table"),
        (lambda x: (x, {"blackout": STRANGER}), "blackout names assets that are not in the panel"),
        (lambda x: (x, {"carry": x.iloc[:230] * 0}), "Carry is missing"),
    ],
)
def test_every_kind_of_run_warns_of_the_same_input(kind, change, words):
    panel, settings = change(simulate_panel(10, 400)[0])
    with pytest.warns(MeanrevWarning) as caught:
        summary = RUNS[kind](panel, **settings).summary()
    assert any(words in str(x.message) for x in caught)
    assert {str(x.message) for x in caught} <= set(summary["alerts"])


def test_a_warning_is_kept_though_python_ignores_it_and_in_a_users_own_cerebro():
    settings = {"weights": PAIR["weights"], "in_sample": 100, "blackout": STRANGER}
    with warnings.catch_warnings(action="ignore"):
        (strategy,) = cerebro_for(planted_pair(), **settings).run()
        results = backtest(planted_pair(), **settings), strategy.result()
    for result in results:
        assert "blackout names assets that are not in the panel: KO." in result.summary()["alerts"]


def delisted():
    panel = planted_pair(days=500)
    panel.iloc[330:, 0] = np.nan
    return panel


@pytest.mark.parametrize("engine", ["arrays", "cerebro"])
def test_what_a_result_prints_as_a_warning_is_in_its_summary(engine):
    result = backtest(delisted(), **PAIR | {"engine": engine})
    printed = [x.removeprefix("Warning: ") for x in str(result).splitlines() if "Warning: " in x]
    assert printed == result.summary()["alerts"]
    assert ["refits failed" in printed[0], "closed at a stale price" in printed[1]] == [True, True]


@pytest.mark.usefixtures("unpainted")
def test_the_terminal_the_report_and_the_ticket_show_every_alert(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    panel = delisted()
    panel.iloc[200:, 1] /= 2
    panel.to_csv("prices.csv")
    flags = ["prices.csv", "--weights", "A0=1,A1=-1", "--in-sample", "100", "--commission", "0"]
    (tmp_path / "events.csv").write_text("date,ticker\n2020-06-01,KO\n2020-06-02,A0\n")
    flags += ["--blackout", "events.csv"]
    assert main(flags) == 0
    backtested = capsys.readouterr()
    assert main(["signal", *flags]) == 0
    ticket = capsys.readouterr()
    alerts = json.loads((tmp_path / "results/summary.json").read_text())["results"][0]["alerts"]
    page = (tmp_path / "results/report.html").read_text(encoding="utf-8").replace("&#39;", "&#x27;")
    assert all(any(word in x for x in alerts) for word in ("KO", "split", "refits failed"))
    for alert in alerts:
        assert "".join(backtested).count(alert) == "".join(ticket).count(alert) == 1
        assert escape(alert) in page


@pytest.mark.parametrize("ratio", [1.5, 2, 4, 10, 1 / 8])
def test_a_split_in_a_held_asset_is_an_alert_with_its_date(ratio):
    panel = planted_pair().assign(A2=planted_pair(1)["A0"])
    panel.iloc[400:, [0, 2]] /= ratio
    (alert,) = (x for x in backtest(panel, **PAIR).summary()["alerts"] if "split" in x)
    assert f"A0 on {panel.index[400]:%Y-%m-%d}" in alert
    assert "A2" not in alert


def test_neither_a_spike_nor_a_volatility_is_taken_for_a_split():
    prices, volatility = planted_pair(), market(8, 400)
    prices.iloc[400, 0] /= 1.5
    volatility.iloc[200:, 0] /= 2
    assert not [x for panel in (prices, volatility) for x in inspect_panel(panel).findings]


@pytest.mark.parametrize("layout", ["folder", "long"])
def test_closes_that_differ_from_their_adjusted_ones_are_an_alert(layout, tmp_path):
    def source(dividend):
        closes = planted_pair().rename_axis("Date")
        adjusted = closes.mul(np.where(np.arange(len(closes)) < 300, 1 - dividend, 1), axis=0)
        files = {x: pd.DataFrame({"Close": closes[x], "Adj Close": adjusted[x]}) for x in closes}
        if layout == "long":
            return pd.concat(files, names=["Ticker"]).reset_index()
        for name, table in files.items():
            table.to_csv(tmp_path / f"{name}.csv")
        return tmp_path

    assert backtest(read_panel(source(0)), **PAIR).summary()["alerts"] == []
    assert backtest(read_panel(source(0.01), value="Adj Close"), **PAIR).summary()["alerts"] == []
    with pytest.warns(DataWarning, match="differ from 'Adj Close'"):
        panel = read_panel(source(0.01))
    assert np.allclose(panel, planted_pair())
    (alert,) = backtest(panel, **PAIR).summary()["alerts"]
    assert "value='Adj Close'" in alert
