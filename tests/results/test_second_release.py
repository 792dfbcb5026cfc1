"""Folders and checkpoints that the second release wrote open whole."""

import json
import re
import sys
from functools import cache

import numpy as np
import pandas as pd
import pytest

from meanrev import DataError, analyzers, load_results
from tests import second_release as runs
from tests.second_release import RESULTS, SWEEP_TABLES, TESTS

pytestmark = pytest.mark.filterwarnings("error:Changed since the run was saved")

BACKTESTS = ("with_frictions", "market_orders", "two_criteria")
STUDIES, SWEEPS = ("study", "own_study"), ("sweep", "own_sweep", "sweep_with_frictions")
STUDY_TABLES = ("baskets", "episodes", "curves", "frontier")
HISTORY = ("sharpe_vs_cost", "equity", "drawdown", "leverage", "turnover", "weights")


@cache
def stored(name):
    return load_results(RESULTS / name)


def assert_has_stored_numbers(result, old, tables, tolerance):
    """In the columns that there were."""
    for name in tables:
        found, expected = (pd.DataFrame(getattr(x, name)) for x in (result, old))
        numbers = expected.select_dtypes("number").columns
        pd.testing.assert_frame_equal(
            found[numbers], expected[numbers], check_freq=False, rtol=tolerance, atol=tolerance
        )


@pytest.mark.parametrize("name", [*BACKTESTS, *STUDIES, *SWEEPS])
def test_every_number_in_every_file_is_loaded(name):
    files = {path.stem: path for path in (RESULTS / name).glob("*.csv")}
    # These two are loaded as several series each.
    exposure, _ = files.pop("exposure", None), files.pop("pooled", None)
    assert len(files) >= 4
    for table, path in files.items():
        written = pd.read_csv(path)
        loaded = pd.DataFrame(getattr(stored(name), table)).reset_index().rename(columns=str)
        if table == "targets":  # a series that is named by its date
            loaded["contracts"] = loaded.iloc[:, -1]
        assert len(loaded) == len(written), table
        for column, values in written.select_dtypes("number").dropna(axis=1, how="all").items():
            np.testing.assert_allclose(loaded[column], values, atol=1e-13, err_msg=table)
    if exposure:
        written = pd.read_csv(exposure)
        for column in ("leverage", "net_exposure", "turnover"):
            np.testing.assert_allclose(getattr(stored(name), column), written[column], atol=1e-13)
    assert stored(name).simulated
    assert "simulated data" in repr(stored(name))


@pytest.mark.parametrize("name", BACKTESTS)
def test_a_backtest_has_the_numbers_of_the_same_run_today(name):
    old, live = stored(name), getattr(runs, name)()
    written = json.loads((RESULTS / name / "summary.json").read_text())["results"]
    pairs = zip(old, live, strict=True) if name == "two_criteria" else [(old, live)]
    tables = ("curve", "delayed_curve", "equity", "positions", "returns", "attribution", "yearly")
    for (one, today), summary in zip(pairs, written, strict=True):
        assert_has_stored_numbers(today, one, tables, 1e-4)  # the solver's accuracy
        assert one.summary()["sharpe"] == summary["sharpe"]
        assert one.summary()["sharpe"] == pytest.approx(today.summary()["sharpe"], rel=1e-4)
        assert one.execution == ("market" if name == "market_orders" else "close")


def test_the_rungs_that_had_their_data_are_there():
    def priced(name):
        return stored(name).ladder.query("needs == ''").index.tolist()

    assert priced("with_frictions") == ["close", "late", "carry", "spreads"]
    assert priced("market_orders")[-1] == "broker"


@pytest.mark.parametrize(
    ("name", "plots"),
    [
        ("with_frictions", (*HISTORY, "ladder")),
        ("market_orders", (*HISTORY, "ladder")),
        ("two_criteria", HISTORY),
        ("study", (*HISTORY, "frontier", "close_up")),
        ("sweep", ("heat_map",)),
    ],
)
def test_every_plot_is_drawn(name, plots):
    for plot in plots:
        ax = np.ravel(getattr(analyzers, f"plot_{plot}")(stored(name)))[0]
        assert ax.has_data()
        assert "simulated" in ax.get_title("left")


@pytest.mark.parametrize("name", [*STUDIES, *SWEEPS])
def test_a_summary_has_what_was_written(name):
    written = json.loads((RESULTS / name / "summary.json").read_text())["results"]
    results = stored(name).summary()["results"]
    if name in SWEEPS:
        written, results = ([x["walk_forward"] for x in each] for each in (written, results))
    assert [x["sharpe"] for x in results] == [x["sharpe"] for x in written]


@pytest.mark.parametrize("name", [*STUDIES, *SWEEPS])
def test_checkpoints_are_found_and_give_the_stored_numbers(name, tmp_path):
    if name.startswith("own") and sys.implementation.cache_tag != "cpython-311":
        pytest.skip("a function is known by its bytecode, and these were saved by Python 3.11")
    kind, tables = ("study", STUDY_TABLES) if name in STUDIES else ("sweep", SWEEP_TABLES)
    result = runs.resumed(getattr(runs, name), TESTS / kind / "e726dc8" / name, tmp_path)
    assert_has_stored_numbers(result, stored(name), tables, 1e-9)


@pytest.mark.parametrize("name", ["study_with_sector_codes", "sweep_with_padded_sectors"])
def test_checkpoints_are_found_however_the_sectors_were_spelled(name, tmp_path):
    kind, table = ("study", "episodes") if name.startswith("study") else ("sweep", "table")
    run = getattr(runs, name)
    result = runs.resumed(run, TESTS / kind / "e726dc8" / name, tmp_path)
    assert_has_stored_numbers(run(), result, [table], 1e-9)


def test_two_spellings_of_one_sector_are_still_one_sector():
    # Apart, neither has the four assets of a pool, so the pool would have no sector.
    spellings = pd.Series(["Oil", "Oil", "Oil", "oil", "oil", "OIL"], runs.simulated().columns)
    assert set(runs.study(sectors=spellings, criteria=["pca"]).baskets["sector"]) == {"Oil"}


@pytest.mark.parametrize("name", ["market_orders", "two_criteria", "study", "sweep_with_frictions"])
def test_it_is_saved_and_reported_again_with_what_it_holds(name, tmp_path):
    analyzers.save_results(stored(name), tmp_path)
    for path in (RESULTS / name).glob("*.csv"):
        assert (tmp_path / path.name).read_text() == path.read_text(), path.name
    np.testing.assert_equal(load_results(tmp_path).summary(), stored(name).summary())
    page = (tmp_path / "report.html").read_text("utf-8")
    lacking = {"study": ["figure of the series"], "sweep": []}
    lacking["backtest"] = ["picture of a basket", "table of round trips"]
    kind = load_results(tmp_path).kind
    assert re.findall("There is no (.*?):", page) == lacking[kind]
    assert ("gave no verdict" in page) == (name != "study")


def test_its_backtests_are_not_reported_beside_ones_that_measure_more(tmp_path):
    with pytest.raises(DataError, match="run the older ones again"):
        analyzers.save_results([stored("with_frictions"), runs.with_frictions()], tmp_path)
