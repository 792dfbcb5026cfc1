"""`signal` for a real account skips the early refits, and must give the whole run's ticket."""

import json

import pytest

from meanrev.feeds import simulate_panel
from meanrev.feeds.simulated_files import write_simulated_market
from meanrev.run_backtest import main
from tests.markets import ragged

FLAGS = ["--in-sample", "60", "--out-of-sample", "20"]
HELD = "ticker,contracts\nSIM001,4000\nSIM002,-2500\nSIM003,900\nSIM006,-3000\n"
CALLS = []


def counting_rule(values):
    CALLS.append(None)
    return [len(CALLS) / 1000]


def assert_same(ours, theirs):
    if isinstance(theirs, dict):
        assert list(ours) == list(theirs)
        if ours.get("verdict", "") is None:  # which only the whole run has
            ours = ours | {name: theirs[name] for name in ("verdict", "verdict_text")}
        assert_same(list(ours.values()), list(theirs.values()))
    elif isinstance(theirs, list):
        for one, other in zip(ours, theirs, strict=True):
            assert_same(one, other)
    else:
        assert ours == (pytest.approx(theirs, rel=1e-12) if type(theirs) is float else theirs)


@pytest.fixture
def signal(tmp_path, capsys):
    def run(panel, held, *words, cash="250000"):
        data = []
        if panel is not None:
            panel.to_csv(tmp_path / "panel.csv")
            data = [str(tmp_path / "panel.csv")]
        (tmp_path / "held.csv").write_text(held)
        account = ["--holdings", str(tmp_path / "held.csv"), "--cash", cash]
        pools = [] if {"--preset", "--weights"} & set(words) else ["--pool-size", "4", "5"]
        assert main(["signal", *data, *FLAGS, *pools, *account, "--json", *words]) == 0
        return json.loads(capsys.readouterr().out)

    return run


@pytest.mark.parametrize(
    "words",
    [
        "--preset robust",
        "--baskets 2 --mean-window 25 --neutral dollar --delay 2",
        "--baskets 3 --band 1 --max-stale 5 --delay 2",
        "--baskets 2 --band 0.5 --lot 10 --refit-every MS --risk-aversion 3",
    ],
)
@pytest.mark.parametrize("bars", [100, 101, 102, 108, 135])  # on and after refits, and in gaps
def test_the_ticket_is_that_of_a_whole_run_in_a_cerebro(signal, words, bars):
    panel = ragged().iloc[:bars]
    ours = signal(panel, HELD, *words.split())
    assert_same(ours, signal(panel, HELD, *words.split(), "--engine", "cerebro"))
    assert any(row["order"] for row in ours["positions"])


@pytest.mark.parametrize("max_stale", ["35", "60"])
def test_a_leg_that_went_stale_before_the_last_refit_is_held_or_closed_alike(signal, max_stale):
    panel = simulate_panel(8, 130)[0]
    panel.iloc[90:, 0] = float("nan")
    words = ["--preset", "robust", "--max-stale", max_stale, "--max-leverage", "0.02"]
    ours = signal(panel, HELD, *words)
    whole = signal(panel, HELD, *words, "--engine", "cerebro")
    only_in_the_past = set(whole.pop("alerts")) ^ set(ours.pop("alerts"))
    assert ["closed at a stale price" in x for x in only_in_the_past] == [True] * (
        max_stale == "35"
    )
    assert_same(ours, whole)
    assert ours["positions"][0]["contracts"] == (4000 if max_stale == "60" else 0)


@pytest.mark.parametrize(
    ("words", "days", "cash"),
    [
        ("--preset robust --unit option", 121, "5e7"),
        ("--baskets 2 --band 1 --delay 2", 112, "5e7"),
        ("--preset robust", 112, "3000"),
    ],
)
def test_orders_in_contracts_are_those_of_a_whole_run(signal, tmp_path, words, days, cash):
    chain = write_simulated_market(tmp_path / "market", assets=6, days=days)[-1]
    words = [*words.split(), "--contracts", str(chain)]
    opening = signal(None, "Symbol,Qty\n", *words, cash="3e7")["orders"]
    held = "Symbol,Qty\n"
    for row in opening:
        option = ""
        if row["expiry"]:
            year, month, day = row["expiry"].split("-")
            option = f" {month}/{day}/{year} {row['strike']:g} {row['kind'][0].upper()}"
        held += f"{row['asset']}{option},{row['quantity']}\n"
    words += ["--force"] * (cash == "3000")  # whose holdings are many times the account
    ours = signal(None, held, *words, cash=cash)
    theirs = signal(None, held, *words, "--engine", "cerebro", cash=cash)
    assert ours["account_too_small"] == (cash == "3000")
    if not ours["account_too_small"]:  # only the whole run knows it, and only then is it printed
        theirs["account_for_whole_contracts"] = None
        of_the_past = ("could not have carried", "volume")
        theirs["alerts"] = [x for x in theirs["alerts"] if not any(y in x for y in of_the_past)]
    assert_same(ours, theirs)
    assert any(row["held"] for row in ours["orders"])


def test_a_rule_of_your_own_is_shown_every_bar_since_it_may_remember_them(signal):
    CALLS.clear()
    signal(simulate_panel(8, 130)[0], HELD, "--rule", f"{__name__}:counting_rule")
    assert len(CALLS) == 130 - 59


def test_market_orders_get_a_cerebro_without_asking(signal):
    assert signal(simulate_panel(8, 130)[0], HELD, "--execution", "market")["trade_at"] == "open"
