"""A loaded result equals the live one, and a damaged folder is refused."""

import json
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from meanrev import (
    DataError,
    DataWarning,
    SettingsError,
    analyzers,
    load_results,
    run_study,
    run_sweep,
)
from meanrev.analyzers import save_results
from meanrev.report import save as outputs
from meanrev.report.figures.episode import close_up_axes
from meanrev.strategies import backtest
from meanrev.sweep.result import TABLES
from tests.markets import SHORT, market, ragged

BACKTEST = (
    *("curve", "delayed_curve", "equity", "positions", "returns", "refits", "stale_closes"),
    *("ladder", "attribution", "yearly", "shortfalls", "leverage", "net_exposure", "turnover"),
    "targets",
)
HISTORY = ("sharpe_vs_cost", "equity", "drawdown", "leverage", "turnover", "weights")
TICKERS = ["NA", "001", "date", "criterion", "=A", "'=A", 'é,"\n', "inf"]
FAST = SHORT | {"costs": [0, 0.001], "engine": "arrays"}


def saved(source, folder):
    with pytest.MonkeyPatch.context() as patch:  # the figures take most of the time
        patch.setattr(outputs, "gallery", lambda _: {})
        patch.setattr(outputs, "render_report", lambda *_: "report")
        save_results(source, folder)
    return folder


def assert_same(loaded, live, names):
    for name in names:
        found, expected = getattr(loaded, name), getattr(live, name)
        series = isinstance(expected, pd.Series)
        equal = pd.testing.assert_series_equal if series else pd.testing.assert_frame_equal
        equal(found, expected, check_exact=True, obj=name)
        np.testing.assert_equal(found.attrs, expected.attrs)
    np.testing.assert_equal(loaded.summary(), live.summary())
    assert loaded.simulated == live.simulated


def drawing(name, source):
    figure = Figure()
    where = {"axes": close_up_axes(figure)} if name == "close_up" else {"ax": figure.subplots()}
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


def test_a_backtest_comes_back_exactly_and_plots_alike(one):
    loaded = load_results(one[1])
    assert_same(loaded, one[0], BACKTEST)
    assert_drawn_alike(loaded, one[0], (*HISTORY, "ladder"))
    assert "simulated data" in repr(loaded)
    assert "simulated data" in loaded._repr_html_()
    with pytest.raises(SettingsError, match="can be plotted but not saved"):
        save_results(loaded, one[1])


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
    loaded = load_results(saved(results, tmp_path))
    for found, live in zip(loaded, results, strict=True):
        assert_same(found, live, BACKTEST)
    assert loaded["pca (2)"] is loaded[1]
    assert loaded.equity["pca (2)"].equals(results[1].equity)
    assert not loaded.simulated
    assert_drawn_alike(loaded, results, HISTORY)
    assert_drawn_alike([loaded[0], results[1]], results[:2], ["equity"])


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
    loaded = load_results(saved(study, tmp_path))
    assert_same(loaded, study, ("baskets", "episodes", "curves", "frontier"))
    assert_drawn_alike(loaded, study, (*HISTORY, "frontier", "close_up"))
    with pytest.raises(DataError, match="window 0, pool 0 alone"):
        analyzers.plot_close_up(loaded, window=1)


@pytest.mark.parametrize("choose_after", [20, 1000], ids=["walked", "too short to walk"])
def test_a_sweep_comes_back_exactly_and_plots_alike(choose_after, tmp_path):
    grid = {"band": [0, 1e6], "max_leverage": [None, 1.0], "pool_size": [(4, 5), (50, 60)]}
    grid["weights"] = [None, {"SIM001": 1, "SIM002": -1}]
    fixed = {"in_sample": 60, "out_of_sample": 20, "criterion": "pca", "costs": [0, 0.001]}
    with warnings.catch_warnings(action="ignore"):
        sweep = run_sweep(market(), grid=grid, jobs=1, choose_after=choose_after, **fixed)
    loaded = load_results(saved(sweep, tmp_path))
    assert_same(loaded, sweep, TABLES)
    assert_drawn_alike(loaded, sweep, ["heat_map"])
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
        assert_same(load_results(folder), one[0], ["curve"])
