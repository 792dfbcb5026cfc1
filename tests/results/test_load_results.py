"""A loaded result equals the live one, and a damaged folder is refused."""

import json
import pickle
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from meanrev import (
    BacktestResult,
    DataError,
    DataWarning,
    SettingsError,
    analyzers,
    load_results,
    run_study,
    run_sweep,
)
from meanrev.analyzers import save_results, write_report
from meanrev.results.result import table
from meanrev.strategies import backtest
from tests.markets import SHORT, market, ragged
from tests.second_release import SWEEP_TABLES

BACKTEST = (
    *("curve", "delayed_curve", "equity", "positions", "returns", "refits", "stale_closes"),
    *("ladder", "attribution", "yearly", "shortfalls", "leverage", "net_exposure", "turnover"),
    *("targets", "next_targets", "ladder_curves"),
)
HISTORY = ("sharpe_vs_cost", "equity", "drawdown", "leverage", "turnover", "weights")
TICKERS = ["NA", "001", "date", "criterion", "=A", "'=A", 'é,"\n', "inf"]
FAST = SHORT | {"costs": [0, 0.001], "engine": "arrays"}


def saved(source, folder):
    save_results(source, folder)
    return folder


def assert_saved_alike(folder, again):
    """Saving what was loaded gives every file again, byte for byte: tables, figures and page."""
    save_results(load_results(folder), again)
    first, second = ({x.name: x.read_bytes() for x in one.iterdir()} for one in (folder, again))
    assert "report.html" in first
    assert [name for name in sorted({*first, *second}) if first.get(name) != second.get(name)] == []


def assert_same(loaded, live, names):
    for name in names:
        found, expected = getattr(loaded, name), getattr(live, name)
        series = isinstance(expected, pd.Series)
        equal = pd.testing.assert_series_equal if series else pd.testing.assert_frame_equal
        equal(found, expected, check_exact=True, obj=name)
        np.testing.assert_equal(found.attrs, expected.attrs)
    np.testing.assert_equal(loaded.summary(), live.summary())
    assert loaded.simulated == live.simulated
    assert type(loaded) is type(live)


def drawing(name, source):
    figure = Figure()
    where = {"axes": figure.subplots(7)} if name == "close_up" else {"ax": figure.subplots()}
    getattr(analyzers, f"plot_{name}")(source, **where)
    return [
        [
            (ax.get_title("left"), ax.get_xlabel(), ax.get_ylabel(), ax.get_xlim()),
            [(line.get_label(), line.get_xydata()) for line in ax.lines],
            [np.ma.filled(points.get_offsets(), np.nan) for points in ax.collections],
            [image.get_array().filled(np.nan) for image in ax.images],
        ]
        for ax in figure.axes
    ]


def assert_drawn_alike(loaded, live, names):
    for name in names:
        np.testing.assert_equal(drawing(name, loaded), drawing(name, live), name)


@pytest.fixture(scope="module")
def one(tmp_path_factory):
    result = backtest(market(), spread=0.0001, **FAST)
    return result, saved(result, tmp_path_factory.mktemp("one"))


@pytest.fixture
def folder(one, tmp_path):
    return shutil.copytree(one[1], tmp_path / "run")


def test_a_backtest_comes_back_exactly_and_plots_alike(one, tmp_path):
    loaded = load_results(one[1])
    assert_same(loaded, one[0], BACKTEST)
    assert_drawn_alike(loaded, one[0], (*HISTORY, "ladder"))
    assert "simulated data" in repr(loaded)
    assert "simulated data" in loaded._repr_html_()
    assert_saved_alike(one[1], tmp_path)


def test_only_a_loaded_result_has_a_folder(one):
    live, loaded = one[0], load_results(one[1])
    assert (loaded.folder, loaded.kind, live.kind) == (one[1], "backtest", "backtest")
    assert "curve.csv" in loaded.saved["files"]
    assert f"loaded from {one[1]}" in repr(loaded)
    assert not any(hasattr(live, name) for name in ("folder", "saved"))
    assert not hasattr(loaded, "curv")
    for result in (live, loaded):
        assert_same(pickle.loads(pickle.dumps(result)), live, BACKTEST)


def test_a_loaded_backtest_is_reported_beside_a_live_one_of_the_same_data(one, tmp_path):
    other, loaded = backtest(market(), criterion="pca", **FAST), load_results(one[1])
    mixed, live = (
        write_report([x, other], tmp_path / "page").read_bytes() for x in (loaded, one[0])
    )
    assert mixed == live
    with pytest.raises(DataError, match="different data"):
        write_report([loaded, backtest(market(seed=9), **FAST)], tmp_path / "page")
    with pytest.raises(SettingsError, match="a list of backtests"):
        write_report([loaded, "results"], tmp_path / "page")


def test_changing_a_table_that_was_handed_out_leaves_the_summary_alone(one):
    before = one[0].summary()
    for frame in (one[0].ladder, one[0].delayed_curve):
        frame["sharpe"] = 99.0
    np.testing.assert_equal(one[0].summary(), before)
    assert 99.0 not in one[0].ladder["sharpe"].tolist()


def test_a_declared_table_is_saved_loaded_and_joined_for_the_runs_that_have_it(
    one, tmp_path, monkeypatch
):
    @table(only="with pca")
    def gains(result):
        return result.equity.diff().rename("gain") if result.criterion == "pca" else None

    monkeypatch.setattr(BacktestResult, "_tables", BacktestResult._tables)
    monkeypatch.setattr(BacktestResult, "gains", gains, raising=False)
    gains.__set_name__(BacktestResult, "gains")  # as a class's body would

    pca = backtest(market(), criterion="pca", **FAST)
    loaded = load_results(saved([one[0], pca], tmp_path))
    assert (tmp_path / "gains.csv").read_text().startswith("date,criterion,gain\n")
    assert loaded["pca"].gains.equals(pca.equity.diff())
    assert loaded.gains.index.unique("criterion").tolist() == ["pca"]
    for lacking in (one[0], loaded["crossing"]):
        assert not hasattr(lacking, "gains")
        with pytest.raises(DataError, match="has no gains: only a run with pca has that"):
            _ = lacking.gains


def test_several_backtests_keep_awkward_tickers_and_sectors(tmp_path):
    panel = ragged().set_axis(TICKERS, axis=1)
    panel.attrs.clear()
    sectors = dict.fromkeys(TICKERS[:5], "-NA")
    fees = {"inf": 0.001, "criterion": 0.002, "*": 0.0005}
    settings = SHORT | {"costs": [0, 0.001], "max_stale": 2, "baskets": 2, "criterion": "pca"}
    with warnings.catch_warnings(action="ignore"):
        results = [
            backtest(panel, sectors, fees, **settings),
            backtest(panel, execution="market", **settings),
            backtest(panel, weights=dict.fromkeys(TICKERS[4:6], 1), max_stale=1, **FAST),
        ]
    loaded = load_results(saved(results, tmp_path / "run"))
    for found, live in zip(loaded, results, strict=True):
        assert_same(found, live, BACKTEST)
    assert loaded["pca (2)"] is loaded[1]
    assert loaded.equity["pca (2)"].equals(results[1].equity)
    assert not loaded.simulated
    assert_drawn_alike(loaded, results, HISTORY)
    assert_drawn_alike([loaded[0], results[1]], results[:2], ["equity"])
    assert_saved_alike(tmp_path / "run", tmp_path / "again")


@pytest.mark.parametrize(
    ("panel", "settings"),
    [
        (market(14, 110), {"preset": "robust"}),
        (market(days=90), {"band": 1e6}),
        (market(days=61), {}),
        (market(days=90), {"min_variance": 1e6}),
        (market(days=90).set_axis(pd.date_range("2020", periods=90, freq="h", unit="ns")), {}),
    ],
    ids=["large book", "never traded", "one return", "every fit failed", "hourly"],
)
def test_an_unusual_backtest_comes_back(panel, settings, tmp_path):
    with warnings.catch_warnings(action="ignore"):
        result = backtest(panel, **FAST | settings)
    loaded = load_results(saved(result, tmp_path))
    assert_same(loaded, result, BACKTEST)
    assert_drawn_alike(loaded, result, ["weights"])


def test_a_study_comes_back_exactly_and_plots_alike(tmp_path):
    panel = market(8).set_axis(TICKERS, axis=1)
    grid = {"criteria": ["pca", "crossing"], "min_variances": [0.3, 1e6], "sparsities": [0.3]}
    study = run_study(panel, windows=2, pools=2, costs=[0, 0.001], jobs=1, **grid, **SHORT)
    loaded = load_results(saved(study, tmp_path / "run"))
    assert_same(loaded, study, ("baskets", "episodes", "curves", "frontier"))
    assert_drawn_alike(loaded, study, (*HISTORY, "frontier", "close_up"))
    with pytest.raises(DataError, match="window 0, pool 0 alone"):
        analyzers.plot_close_up(loaded, window=1)
    assert_saved_alike(tmp_path / "run", tmp_path / "again")


@pytest.mark.parametrize("choose_after", [20, 1000], ids=["walked", "too short to walk"])
def test_a_sweep_comes_back_exactly_and_plots_alike(choose_after, tmp_path):
    grid = {"band": [0, 1e6], "max_leverage": [None, 1.0], "pool_size": [(4, 5), (50, 60)]}
    grid["weights"] = [None, {"SIM001": 1, "SIM002": -1}]
    fixed = {"in_sample": 60, "out_of_sample": 20, "criterion": "pca", "costs": [0, 0.001]}
    with warnings.catch_warnings(action="ignore"):
        sweep = run_sweep(market(), grid=grid, jobs=1, choose_after=choose_after, **fixed)
    loaded = load_results(saved(sweep, tmp_path / "run"))
    assert_same(loaded, sweep, SWEEP_TABLES)
    assert_drawn_alike(loaded, sweep, ["heat_map"])
    assert_saved_alike(tmp_path / "run", tmp_path / "again")
    assert "simulated data" in repr(loaded)


def test_a_folder_without_a_run_is_refused(tmp_path):
    with pytest.raises(DataError, match="Cannot open the folder"):
        load_results(tmp_path / "nothing")
    with pytest.raises(DataError, match=r"has no summary\.json"):
        load_results(tmp_path)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format": 2}, "format 2.*Upgrade meanrev"),
        ({"kind": "forecast"}, "Upgrade meanrev"),
        ({"format": "one"}, r"summary\.json"),
        ({"versions": {}}, "not the summary of a meanrev run"),
        ({"results": []}, "has 0 results"),
        ({"data": {}}, "lacks 'simulated'"),
    ],
)
def test_a_summary_that_is_newer_or_damaged_is_refused(folder, change, words):
    path = folder / "summary.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(DataError, match=words):
        load_results(folder)


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("summary.json", lambda text: text[:99], "not JSON"),
        ("tables.json", lambda text: text.replace("252", "365"), "SHA-256"),
        ("equity.csv", None, "missing"),
        ("equity.csv", lambda text: text[:-5], "middle of a line"),
        ("equity.csv", lambda text: text[: text.index("2015-03")], "rows, and 160 were saved"),
        ("equity.csv", lambda text: text.replace(",", ";"), "not separated by commas"),
        ("equity.csv", lambda text: text.replace("2015-01-02", "1/2/15"), "'1/2/15' is not a date"),
        ("equity.csv", lambda text: text.replace("2015-01-02", "2015-02-01"), "dates, names"),
        ("equity.csv", lambda text: text.replace("100000.0", '"100,000"'), "not a plain number"),
        ("equity.csv", lambda text: text.replace(".", ","), "line 2 has 3 cells"),
        ("equity.csv", lambda text: text.replace("100000.0", "", 1), "empty cells"),
        ("attribution.csv", lambda text: text.replace("SIM001", "1"), "dates, names"),
    ],
)
def test_a_damaged_file_is_named(folder, name, change, words):
    if change:
        (folder / name).write_text(change((folder / name).read_text()))
    else:
        (folder / name).unlink()
    with pytest.raises(DataError, match=f"{name}.*{words}.*Restore the file"):
        load_results(folder)


def test_a_resaved_file_is_read_with_a_warning(one, folder):
    for name in ("curve.csv", "tables.json"):
        content = (folder / name).read_bytes().replace(b"\n", b"\r\n")
        if name == "curve.csv":
            content = b"\xef\xbb\xbf" + content.replace(b"False", b"FALSE") + b",,\r\n"
        (folder / name).write_bytes(content)
    (folder / "report.html").unlink()
    with pytest.warns(DataWarning, match=r"SHA-256: curve\.csv"):
        assert_same(loaded := load_results(folder), one[0], ["curve"])
    said = "files that had changed since the run was saved: curve.csv."
    assert said in save_results(loaded, folder)["data"]["warnings"][-1]
    assert said in (folder / "report.html").read_text("utf-8")
