"""The verdict, what it leaves out, and its caveats."""

import json
from html import escape

import numpy as np
import pandas as pd
import pytest

from meanrev import MeanrevWarning, run_sweep
from meanrev.feeds import option_carry
from meanrev.run_backtest import main
from meanrev.strategies import backtest
from tests.markets import SHORT, dated, fairly_priced, paying, planted_pair

pytestmark = pytest.mark.filterwarnings("ignore::meanrev.DataWarning")

PAIR = {"weights": {"A0": 1, "A1": -1}, "in_sample": 100, "commission": 0.001}
ROBUST = {"preset": "robust", "in_sample": 100, "out_of_sample": 150, "commission": 0}
OF_SHARES = ["borrow", "margin", "market_impact"]


def judged(panel, **settings):
    return backtest(panel, engine="arrays", **settings).summary()


@pytest.mark.parametrize("seed", range(20))
def test_a_fairly_priced_market_never_pays(seed):
    iv, shares = fairly_priced(seed, assets=6, days=500, keep=(0.9, 0.95, 0.97)[seed % 3])
    iv *= (1, 100)[seed % 2]
    series = judged(iv, costs=[0], **ROBUST)
    assert series["sharpe"] > 0.5
    assert series["verdict"] != "pays"
    assert "pays" not in series["verdict_text"]
    assert judged(iv, carry=option_carry(iv, shares), costs=[0], **ROBUST)["verdict"] != "pays"


@pytest.mark.parametrize("seed", range(5))
def test_a_planted_pair_of_share_prices_pays(seed):
    summary = judged(planted_pair(seed), **PAIR)
    late = summary["ladder"][1]
    assert (summary["verdict"], summary["left_out"]) == ("pays", ["carry", "spreads", *OF_SHARES])
    assert summary["verdict_text"] == (
        "Pays: when traded a bar late, at a commission of 0.001 for each unit traded, this "
        "strategy pays before carry, spreads, borrowing costs, margin and market "
        f"impact, with a Sharpe ratio of {late['sharpe']:.2f} (95%: {late['sharpe_low']:.2f} to "
        f"{late['sharpe_high']:.2f}). It breaks even at a commission of {late['break_even']:.3g} "
        "for each unit traded."
    )
    assert "tradable=False" in summary["caveats"][-1]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({}, "the default commission of 0.09 for each unit traded,"),
        ({"commission": 0.09}, "a commission of 0.09 for each unit traded,"),
        ({"unit": "bp"}, "the default commission of 10 bp,"),
        ({"unit": "bp", "commission": {"A0": 3}}, "the default commission of 10 bp (or an asset's"),
        ({"unit": "bp", "commission": {"A0": 3, "*": 1}}, "a commission of 1 bp (or an asset's"),
        ({"commission": 0.01, "tradable": False}, "a commission of 0.01 a contract,"),
    ],
)
def test_the_verdict_names_its_commission_and_whether_that_was_a_default(given, words):
    settings = {name: x for name, x in PAIR.items() if name != "commission"} | given
    sweep = run_sweep(planted_pair(), grid={"band": [0, 1]}, jobs=1, **settings).summary()
    summary = judged(planted_pair(), **settings)
    assert f"at {words}" in summary["verdict_text"]
    assert summary["default_commission"] == ("default" in words)
    assert f"commission of {sweep['commission']:g} " in sweep["verdict_text"]
    assert sweep["default_commission"] == ("default" in words)


def test_tradable_is_inferred_or_given_and_changes_only_the_verdict():
    cheap = planted_pair() / 100
    settings = PAIR | {"commission": 0}
    guessed, told = judged(cheap, **settings), judged(cheap, tradable=True, **settings)
    assert (guessed["verdict"], told["verdict"]) == ("unproven", "pays")
    assert "tradable=True" in guessed["caveats"][-1]
    assert guessed["curve"] == told["curve"]
    assert judged(cheap, unit="bp", **settings)["verdict"] == "pays"
    assert judged(planted_pair(), tradable=False, **PAIR)["verdict"] == "unproven"
    assert not judged(paying(), unit="bp", **SHORT)["tradable"]


def test_the_verdict_is_drawn_from_the_lowest_rung():
    assert judged(planted_pair(), spread=0.001, **PAIR)["verdict"] == "pays"
    dear = judged(planted_pair(), spread=0.5, **PAIR)
    assert (dear["verdict"], dear["left_out"]) == ("loses", ["carry", *OF_SHARES])
    assert (
        f"loses money, with a Sharpe ratio of {dear['ladder'][3]['sharpe']:.2f}"
        in dear["verdict_text"]
    )
    ruined = judged(planted_pair(), kelly=50, max_leverage=None, **PAIR)
    assert ruined["verdict"] == "loses"
    assert "ruined the account" in ruined["verdict_text"]
    with pytest.warns(MeanrevWarning, match="held nothing"):
        assert judged(planted_pair(), rule=lambda values: [0], **PAIR)["verdict"] == "no_edge"


def test_random_walks_show_no_edge():
    walks = (
        100 + np.random.default_rng(seed).normal(0, 0.5, (500, 2)).cumsum(0) for seed in range(12)
    )
    for summary in (judged(dated(x), **PAIR) for x in walks):
        expected = "no_edge" if summary["ladder"][1]["sharpe"] > 0 else "loses"
        assert summary["verdict"] == expected


@pytest.mark.parametrize("bars", [2, 4, 8])
def test_a_few_lucky_bars_are_too_little_to_tell(bars):
    summaries = [judged(planted_pair(seed, 101 + bars), delay=1, **PAIR) for seed in range(8)]
    assert any(x["sharpe"] > 3 for x in summaries)
    for summary in (x for x in summaries if x["sharpe"] > 0):
        assert summary["verdict"] == "no_edge"
        assert summary["verdict_text"].endswith("held too little for a Sharpe ratio.")


def test_it_says_what_the_carry_holds():
    iv, shares = fairly_priced(0, assets=3, days=300)
    plain, rolled = option_carry(iv, shares), option_carry(iv, shares, longer=iv, longer_tenor=60)
    never = ["rolls", "hedging", "spreads"]
    for carry, left_out, words in (
        (None, ["carry", "roll_down", *never], "Not charged: carry, roll-down"),
        (plain, ["roll_down", *never], "with no roll-down"),
        (rolled, never, "has roll-down"),
        (pd.DataFrame(0.0, iv.index, iv.columns), ["roll_down", *never], "not known whether"),
        (rolled[["A0"]], ["carry", *never], "the 50% of carry that is missing"),
    ):
        summary = judged(iv, carry=carry, **PAIR)
        assert summary["left_out"] == left_out
        assert words in " ".join(summary["caveats"])


def test_faults_in_the_series_that_were_held_are_caveats():
    panel = planted_pair().assign(A2=50.0)
    assert "warning" not in judged(panel, **PAIR)["verdict_text"]
    panel.iloc[300:310, 0] = panel.iloc[300, 0]
    summary = judged(panel, **PAIR)
    assert summary["verdict_text"].endswith("See the warning in the caveats.")
    assert summary["caveats"][-1].endswith("equal values: 1 series (A0).")


def test_a_sweep_is_judged_on_its_walk_and_never_pays_at_the_signals_close():
    def swept(panel, **settings):
        return run_sweep(panel, grid={"band": [0, 1]}, jobs=1, **(PAIR | settings))

    sweep = swept(planted_pair(), delay=1)
    summary, walk = sweep.summary(), sweep.walk_forward.loc[0.001]
    assert (summary["verdict"], summary["left_out"]) == ("pays", ["carry", "spreads", *OF_SHARES])
    assert (
        f"{walk.sharpe:.2f} (95%: {walk.sharpe_low:.2f} to {walk.sharpe_high:.2f})"
        in summary["verdict_text"]
    )
    at_the_close = swept(planted_pair()).summary()
    assert (at_the_close["verdict"], at_the_close["left_out"][0]) == ("unproven", "delay")
    assert swept(fairly_priced(0)[0], delay=1, commission=0).summary()["verdict"] == "unproven"


@pytest.mark.parametrize("command", ["", "sweep --grid band=0,1 --jobs 1 --delay 1"])
@pytest.mark.usefixtures("unpainted")
def test_the_terminal_the_report_and_the_summary_agree(command, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    panel = fairly_priced(1)[0]
    panel.iloc[300:310, 0] = panel.iloc[300, 0]
    panel.to_csv("iv.csv")
    words = ["iv.csv", "--weights", "A0=1,A1=-1", "--commission", "0", "--verbose"]
    assert main([*command.split(), *words]) == 0
    printed = capsys.readouterr().out
    page = (tmp_path / "results/report.html").read_text(encoding="utf-8").replace("&#39;", "&#x27;")
    saved = json.loads((tmp_path / "results/summary.json").read_text())
    saved = saved if command else saved["results"][0]
    assert printed.splitlines()[0] == saved["verdict_text"]
    assert saved["verdict_text"].startswith("Unproven: nobody can hold a volatility series")
    assert len(saved["caveats"]) == 4
    for text in (saved["verdict_text"], *saved["caveats"]):
        assert text in printed
        assert escape(text) in page
