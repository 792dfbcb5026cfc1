"""By default a run fits on one screen and hides no warning. `--verbose` repeats nothing."""

import json
import math
import re
import warnings
from pathlib import Path

import pytest

from meanrev import backtest, load_results
from meanrev.analyzers import save_results
from meanrev.feeds import simulate_shares
from meanrev.feeds.simulated_files import write_simulated_market, write_simulated_shares
from meanrev.report.held_warnings import HeldWarnings
from meanrev.report.terminal import print_summary
from meanrev.results.lead import Lead, telling_labels
from meanrev.run_backtest import main
from tests.markets import SHORT, market

pytestmark = pytest.mark.usefixtures("unpainted")

WINDOWS = "--in-sample 60 --out-of-sample 25"
QUICK = f"{WINDOWS} --pool-size 4 5 --engine arrays"
WORDS = {"in_sample": 60, "out_of_sample": 25, "pool_size": (4, 5)}
RUNS = {
    "demonstration": "--engine arrays",
    "volatility": f"iv.csv {QUICK} --criterion pca",
    "shares": f"prices --preset shares {WINDOWS} --engine arrays",
    "straddles": f"--contracts options/chain.csv --unit option {QUICK} --criterion pca",
    "several": f"iv.csv {QUICK} --criterion pca sparse_pca johansen box_tiao",
    "ruined": f"iv.csv {QUICK} --criterion pca --commission 0.5 --kelly 2 --max-leverage none",
    "nothing": f"iv.csv {QUICK} --criterion pca --rule zscore --z-entry 50",
    "sweep": f"sweep iv.csv {WINDOWS} --criterion pca --grid band=0,1 --jobs 1 --choose-after 20",
    "study": f"study iv.csv {WINDOWS} --windows 2 --pools 1 --criteria pca sparse_pca --jobs 1",
}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    market().to_csv(folder / "iv.csv")
    write_simulated_shares(out=folder / "prices", assets=8, days=200, planted=1)
    write_simulated_market(out=folder / "options", assets=5, days=130)
    return folder


@pytest.fixture
def run(files, monkeypatch, capsys):
    monkeypatch.chdir(files)

    def run(words):
        assert main(words.split()) == 0
        out, err = capsys.readouterr()
        return err + out, json.loads(Path("results/summary.json").read_text("utf-8"))

    return run


def height(text):
    return sum(max(1, math.ceil(len(line) / 100)) for line in text.splitlines())


def says_each_thing_once(text):
    assert text.count("annualised") <= 1
    assert not re.search(r"(?m)^(\d+) .*\(\1 bp\)", text)
    assert not re.search(r"(?m)^\S.*?( {3,}n/a)+$", re.sub(r"(?m)^.* {3,}-?\d.*$", "", text))
    assert not re.search(r"(?m)\(needs .*\) *$", text)


@pytest.mark.parametrize("name", RUNS)
def test_a_run_fits_on_a_screen_with_every_warning(name, run, capsys):
    text, _ = run(RUNS[name])
    loaded = load_results("results")
    assert height(text) <= 30
    assert height(repr(loaded)) <= 30
    for shown in (text, repr(loaded)):
        says_each_thing_once(shown)
        assert [x for x in Lead.of(loaded.saved).warnings if shown.count(x) != 1] == []
    assert ("─" in text) == (name != "nothing")
    assert ("ruined the account" in text) == (name == "ruined")
    if name != "sweep":
        print_summary(loaded.saved)
        says_each_thing_once(capsys.readouterr().out)


def test_the_screen_has_the_runs_own_curve_and_the_verdicts_break_even(run):
    text, _ = run(RUNS["volatility"])
    now, late = (
        backtest(market(), criterion="pca", engine="arrays", delay=delay, **WORDS)
        for delay in (0, 1)
    )
    rows = [line.split() for line in text.splitlines() if line.startswith("0.00")]
    assert [(float(row[0]), row[2], row[-1]) for row in rows] == [
        (cost, f"{sharpe:.2f}", f"{late.curve['sharpe'][cost]:.2f}")
        for cost, sharpe in now.curve["sharpe"].items()
    ]
    assert "not on the verdict's terms, with fills at the signal's close" in text
    equity = now.equity
    gain, fall = equity.iloc[-1] / equity.iloc[0] - 1, (1 - equity / equity.cummax()).max()
    assert f"return {gain:.1%}, drawdown {fall:.1%}, round trips {len(now.round_trips)}." in text
    gain, cost = late.equity.iloc[-1] / late.equity.iloc[0] - 1, late.curve.attrs["break_even"]
    assert f"On the verdict's terms: return {gain:.1%}, break-even cost {cost:.3g} " in text
    assert "with no" not in text


def test_the_demonstrations_table_says_what_it_does_not_charge(run):
    assert "at the signal's close, with no carry or spreads:" in run(RUNS["demonstration"])[0]
    assert "with no" not in run(f"{RUNS['volatility']} --spread 0.001")[0]


def test_the_verdict_names_a_minimum_fee(run):
    words = f"{RUNS['shares']} --commission 2"
    assert "commission of 2 bp and at least 1.5 an order," in run(f"{words} --min-fee 1.5")[0]
    assert "an order" not in run(words)[1]["results"][0]["verdict_text"]


def test_shares_have_their_margin_and_capacity(run):
    text, summary = run(RUNS["shares"])
    (result,) = summary["results"]
    assert f"peak margin {result['peak_margin']:.0%} of wealth" in text
    assert result["half_sharpe_size"] > 0
    assert result["capacity_note"] in text
    assert "Sharpe by cost, as run:" in text


def test_verbose_is_a_key_too_and_gives_the_runs_ratio_in_one_table(run, files):
    (files / "run.toml").write_text("verbose = true")
    text, summary = run(f"{RUNS['shares']} --config run.toml")
    (result,) = summary["results"]
    assert "Probabilistic Sharpe" in text
    assert "restated for adjusted closes" in text
    assert text.count(f"   {result['sharpe_low']:.2f} to {result['sharpe_high']:.2f}") == 1
    assert text.count(f"   {result['break_even']:.3g}") == 1
    assert re.findall(r"(?m)^(\d+)   ", text) == ["0", "1", "3", "5", "10", "15", "20"]


def test_a_row_stands_alone_where_the_one_above_it_has_no_figure(run):
    text, summary = run(f"{RUNS['volatility']} --commission 0.01 --verbose")
    without = summary["results"][0]["sharpe_without_best_days"]
    assert "Share of the gain" not in text
    assert re.search(rf"(?m)^Sharpe without the best ten days +{without:.2f}$", text)


def test_how_a_file_was_read_waits_for_verbose_unless_it_is_the_holdings(run, files):
    (files / "spreads.csv").write_text(
        "ticker,half_spread\n" + "".join(f"SIM00{i},0.002\n" for i in range(1, 9))
    )
    (files / "held.csv").write_text("Symbol,Quantity\nSIM001,10\nTotal,\n")
    words = f"signal {RUNS['shares']} --spread spreads.csv --holdings held.csv --cash 50000"
    run(RUNS["nothing"])  # for the summary that the fixture reads
    brief, full = run(words)[0], run(f"{words} --verbose")[0]
    assert ("tickers from" in brief, "tickers from" in full) == (False, True)
    assert "passed over the rows 'Total'" in brief


def test_a_warning_is_said_even_if_a_routine_note_has_its_words():
    held = HeldWarnings((said := []).append)
    held.kind = UserWarning
    with warnings.catch_warnings(action="always"), held:
        warnings.warn("A gap.", stacklevel=1)
        held.note("A repeat.")
        held.release(routine=["A gap.", "A repeat."])
    assert said == ["warning: A gap."]


def test_half_lives_about_a_moving_mean_are_said_to_flatter(run):
    words = f"{RUNS['volatility']} --verbose"
    assert "flatter" not in run(words)[0]
    assert "half-lives flatter" in run(f"{words} --mean-window 10")[0]


def test_results_that_share_a_criterion_are_shown_by_what_differs(tmp_path):
    prices = simulate_shares(assets=8, days=130, planted=1)[0]
    short = {name: SHORT[name] for name in ("in_sample", "out_of_sample")}
    both = [backtest(prices, preset=x, engine="arrays", **short) for x in ("shares", "pairs")]
    save_results(both, tmp_path)
    loaded = load_results(tmp_path)
    assert re.search(r"Cost +crossing \(preset=shares\) +crossing \(preset=pairs\)", repr(loaded))
    assert list(loaded.by_label) == ["crossing (1)", "crossing (2)"]


@pytest.mark.parametrize(
    ("differences", "expected"),
    [
        ([{}, {}], ["1", "2"]),
        ([{"band": 0, "kelly": 1}, {"band": 1, "kelly": 2}], ["band=0", "band=1"]),
        ([{"weights": "a" * 99}, {"weights": "b"}], ["1", "2"]),
        (
            [{"a": 0, "b": 0}, {"a": 1, "b": 0}, {"a": 1, "b": 1}],
            ["a=0, b=0", "a=1, b=0", "a=1, b=1"],
        ),
    ],
)
def test_labels_name_no_more_than_tells_results_apart(differences, expected):
    results = [{"criterion": "pca", "settings": one} for one in differences]
    labels = telling_labels([*results, {"criterion": "crossing"}])
    assert labels == [*(f"pca ({x})" for x in expected), "crossing"]
