"""Folders that the first release wrote open whole, and say what they lack."""

import re
import shutil
from functools import cache

import numpy as np
import pandas as pd
import pytest

from meanrev import DataError, analyzers, load_results, run_study
from meanrev.strategies import backtest
from tests.markets import ROOT, SHORT, market

OLD = ROOT / "tests/results/format_1"
SETTINGS = SHORT | {"costs": [0, 0.001, 0.002]}
PANEL = market(6, 110)


@cache
def live(name):
    if name == "backtest":
        panel = PANEL.copy()
        panel.iloc[85:, 3] = float("nan")
        return backtest(panel, dict.fromkeys(panel, "Tech"), max_stale=3, **SETTINGS)
    return backtest(PANEL, criterion=name, **SETTINGS)


def assert_close(loaded, expected):
    """To the solver's accuracy, in the columns that there were."""
    loaded, expected = pd.DataFrame(loaded), pd.DataFrame(expected)
    for found, weights in zip(loaded.get("weights", ()), expected.get("weights", ()), strict=True):
        assert found == pytest.approx(weights, abs=1e-6)
    loaded = loaded.drop(columns="weights", errors="ignore")
    pd.testing.assert_frame_equal(loaded, expected[loaded.columns], check_freq=False, atol=1e-7)


@pytest.mark.parametrize("name", ["backtest", "pca", "crossing"])
def test_a_backtest_has_the_tables_of_the_same_run_today(name):
    old = (
        load_results(OLD / name) if name == "backtest" else load_results(OLD / "two_criteria")[name]
    )
    for table in ("curve", "delayed_curve", "equity", "positions", "returns", "yearly", "refits"):
        assert_close(getattr(old, table), getattr(live(name), table))
    assert_close(old.shortfalls, live(name).shortfalls)
    assert len(old.stale_closes) == (name == "backtest")
    assert_close(old.stale_closes, live(name).stale_closes)
    notes = ("intercept", "slope", "cost_unit", "periods_per_year", "bars", "reason")
    found, expected = ([x.curve.attrs[note] for note in notes] for x in (old, live(name)))
    assert found == pytest.approx(expected)
    assert old.summary()["sharpe"] == pytest.approx(live(name).summary()["sharpe"], rel=1e-5)
    assert (old.settings["size"], old.settings["pool_size"]) == (None, (4, 5))
    assert old.simulated
    assert "simulated data" in repr(old)


def test_a_study_has_the_tables_of_the_same_run_today():
    grid = {"criteria": ["pca", "crossing"], "min_variances": [0.3], "sparsities": [0.5]}
    study = run_study(PANEL, windows=2, pools=1, jobs=1, **grid, **SETTINGS)
    old = load_results(OLD / "study")
    for table in ("baskets", "episodes", "curves"):
        assert_close(getattr(old, table), getattr(study, table))
    assert_close(old.frontier.filter(regex="^(?!break_even)"), study.frontier)
    assert old.summary()["episodes"] == len(study.episodes)


def test_plots_are_drawn_or_say_what_is_lacking():
    one, two, study = (load_results(OLD / x) for x in ("backtest", "two_criteria", "study"))
    drawn = [(x, "sharpe_vs_cost") for x in (one, two, study)] + [(study, "frontier")]
    drawn += [(two, "equity"), (one, "drawdown"), (one, "weights"), (study, "weights")]
    for source, name in drawn:
        assert "simulated" in getattr(analyzers, f"plot_{name}")(source).get_title("left")
    assert "biased up" in analyzers.plot_sharpe_vs_cost(study).get_ylabel()
    lacking = [(one, "ladder"), (two, "leverage"), (one, "turnover")]
    for source, name in [*lacking, (study, "equity"), (study, "close_up")]:
        with pytest.raises(DataError, match=r"has no .*did not save"):
            getattr(analyzers, f"plot_{name}")(source)
    with pytest.raises(DataError, match="has no attribution"):
        _ = two.attribution
    assert not hasattr(one, "targets")


@pytest.mark.parametrize(
    "path",
    sorted(x for x in OLD.glob("*/*.csv") if x.read_bytes().count(b"\n") > 1),
    ids=lambda path: f"{path.parent.name}/{path.name}",
)
def test_a_cut_file_is_refused_though_nothing_records_its_hash(path, tmp_path):
    folder = shutil.copytree(path.parent, tmp_path / "run")
    (folder / path.name).write_bytes(b"".join(path.read_bytes().splitlines(keepends=True)[:-1]))
    with pytest.raises(DataError, match=path.name):
        load_results(folder)


def test_a_file_from_another_run_is_refused(tmp_path):
    folder = shutil.copytree(OLD / "backtest", tmp_path / "run")
    live("pca").equity.to_csv(folder / "equity.csv")
    with pytest.raises(DataError, match=r"equity\.csv: it does not agree"):
        load_results(folder)


@pytest.mark.parametrize("name", ["backtest", "two_criteria"])
def test_a_backtest_is_reported_again_on_a_page_that_says_what_is_lacking(name, tmp_path):
    old = load_results(OLD / name)
    analyzers.save_results(old, tmp_path)
    again = load_results(tmp_path)
    assert again.equity.equals(old.equity)
    np.testing.assert_equal(again.summary(), old.summary())
    assert not hasattr(again, "ladder")
    page = (tmp_path / "report.html").read_text("utf-8")
    ratios = "".join(f"<td>{one['sharpe']:.2f}</td>" for one in old.saved["results"])
    assert f"<td>Sharpe</td>{ratios}" in page.partition("<details open>")[2]
    for lacking in (
        "ladder",
        "profit by asset",
        "figure of the leverage",
        "figure of the turnover",
    ):
        assert f"There is no {lacking}" in page
    assert "not directly tradable" in page
    assert not re.search(r"\bnan\b", re.sub('base64,[^"]*', "", page))


def test_a_study_with_only_the_biased_measure_must_be_run_again_for_a_report(tmp_path):
    old = load_results(OLD / "study")
    assert "Break-even" in repr(old)
    assert "The paper's measure (biased up) by cost" in repr(old)
    for write in (analyzers.save_results, analyzers.write_report):
        with pytest.raises(DataError, match=r"biased upward.*Run the study again"):
            write(old, tmp_path / "out")
