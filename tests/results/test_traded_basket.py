"""`BacktestResult.inspect_basket`, against the run's own tables."""

import numpy as np
import pandas as pd
import pytest

import meanrev
from meanrev import DataError, SettingsError
from meanrev.analyzers import save_results
from meanrev.results.inspection import picture_of
from tests.markets import WINDOWS, market, planted_pair, ragged, short

RULE = {"rule": "zscore", "z_entry": 1.2}


def run(panel, **settings):
    return meanrev.backtest(panel, **{"engine": "arrays"} | short(**settings))


@pytest.fixture(scope="module")
def result():
    return run(market(8, 200), baskets=2, criterion="pca", **RULE)


@pytest.mark.filterwarnings("ignore::meanrev.MeanrevWarning")
@pytest.mark.parametrize(
    "settings",
    [{}, {"delay": 1}, {"engine": "cerebro", "execution": "market"}, {"rule": "jurek_yang"}],
    ids=str,
)
def test_every_trip_is_in_one_picture_at_the_z_that_the_rule_saw(settings):
    panel = ragged()
    result = run(panel, baskets=2, criterion="pca", rebase=True, **RULE | settings)
    lag, shown = settings.get("delay", 0) + ("execution" in settings), []
    for row in result.refits.query("status == 'ok'").itertuples():
        look = result.inspect_basket(row.date, row.basket)
        value = (panel[list(row.weights)] @ pd.Series(row.weights)).loc[look.z.index[0] :]
        assert look.deviation.tolist() == pytest.approx((value - row.ar_mean).tolist(), nan_ok=True)
        assert look.z.index[look.in_sample - 1] == row.date
        assert look.summary()["half_life"] == row.half_life
        seen = look.z.shift(lag)[look.round_trips["entry_date"]]
        assert seen.tolist() == pytest.approx(look.round_trips["entry_z"].tolist())
        shown.append(look.round_trips)
    assert len(result.round_trips) > 5
    pd.testing.assert_frame_equal(pd.concat(shown).sort_index(), result.round_trips)


def test_by_default_it_is_the_latest_and_any_date_takes_the_refit_in_force(result):
    last, earlier = result.refits.iloc[-1], result.refits.iloc[2]
    found = result.inspect_basket(basket=1).summary()
    assert found["weights"] == last["weights"]
    assert found["half_life_out_of_sample"] == pytest.approx(last["half_life_out_of_sample"])
    for date in (earlier["date"].date(), str(earlier["date"] + pd.Timedelta(days=20))):
        found = result.inspect_basket(date).summary()
        assert found["weights"] == earlier["weights"]
        assert found["bars_out_of_sample"] == 120  # and not the 20 up to the next refit
        assert 0 <= found["adf_pvalue_out_of_sample"] <= 1
    assert "simulated" in repr(result.inspect_basket())
    assert picture_of(result.inspect_basket()).startswith(b"\x89PNG")


def test_a_trade_that_outlasts_a_refit_stays_with_its_own_and_the_next_says_so():
    result = run(planted_pair(days=400), weights={"A0": 1, "A1": -1}, **RULE)
    refits, trips = result.refits["date"], result.round_trips
    entered, left = (refits.searchsorted(trips[x], "right") for x in ("entry_date", "exit_date"))
    place = np.flatnonzero((entered < left) & ~trips["exit_date"].isin(refits))[0]
    own, following = (result.inspect_basket(refits[entered[place] + x]) for x in (-1, 0))
    assert place in own.round_trips.index
    assert place not in following.round_trips.index
    assert f"see inspect_basket('{own.summary()['fitted_on']}', 0)" in repr(following)
    assert own.z[trips["exit_date"][place]] == pytest.approx(trips["exit_z"][place])


def test_a_book_that_is_sized_as_a_whole_has_a_picture_with_no_trips():
    look = run(market(), book="factor", rule="filtered").inspect_basket(basket=3)
    assert look.round_trips.empty
    assert "sizes the book as a whole" in repr(look)
    assert "entry" not in look.plot().get_legend().get_texts()[0].get_text()


@pytest.mark.parametrize(
    ("date", "basket", "words"),
    [
        (None, 2, "past this run's last, 1"),
        (None, -1, "basket must be a whole number"),
        ("2015-01-05", 0, "no basket on 2015-01-05"),
        ("2030-01-01", 0, "no basket on 2030-01-01"),
        ("06/07/2015", 0, "date must be a date"),
        (1, 0, "date must be a date"),
        (pd.NaT, 0, "date must be a date"),
    ],
)
def test_a_basket_that_it_never_had_is_refused(result, date, basket, words):
    with pytest.raises(SettingsError, match=words):
        result.inspect_basket(date, basket)


@pytest.mark.filterwarnings("ignore::meanrev.MeanrevWarning")
def test_a_failed_refit_is_passed_over_by_default_and_explained_if_asked_for():
    prices = planted_pair(days=150)
    prices.iloc[125:136, 0] = np.nan
    result = meanrev.backtest(prices, weights={"A0": 1, "A1": -1}, engine="arrays", **WINDOWS)
    assert result.inspect_basket().z.index[59] == prices.index[119]
    with pytest.raises(SettingsError, match=r"has no basket 0.*under 90%"):
        result.inspect_basket(prices.index[-1])


def test_a_loaded_result_says_that_it_has_no_prices(result, tmp_path, unpainted):
    save_results(result, tmp_path)
    with pytest.raises(DataError, match="A loaded result has no prices"):
        meanrev.load_results(tmp_path).inspect_basket()
