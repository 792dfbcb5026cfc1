"""`find_pools` and `fit_basket` repeat a backtest's refit."""

import numpy as np
import pytest

from meanrev import DataError, SettingsError, backtest, find_pools, fit_basket
from meanrev.settings.catalogue import PRESETS
from tests.markets import WINDOWS, market, ragged
from tests.stand_ins import heard

PANEL = ragged(assets=10, days=62) * 3.0 ** np.arange(10)
WINDOW = PANEL.iloc[:60]


def assert_repeats(shared, of_pools, of_basket):
    settings = WINDOWS | shared | of_pools | of_basket
    refit = heard(lambda: backtest(PANEL, engine="arrays", **settings))[0].refits.iloc[0]
    pool = find_pools(WINDOW, **shared, **of_pools)[refit["pools_skipped"]]
    basket = fit_basket(WINDOW, pool, **shared, **of_basket)
    assert pool.assets == refit["pool"]
    assert basket.legs.to_dict() == pytest.approx(refit["weights"], rel=1e-12)
    summary = basket.summary()
    np.testing.assert_allclose(summary, refit[summary.index].astype(float), rtol=1e-9)


@pytest.mark.parametrize("rebase", [False, True])
@pytest.mark.parametrize("neutral", [None, "dollar", "beta", "vega"])
def test_they_repeat_a_refit_on_prices_with_gaps(rebase, neutral):
    of_basket = {"size": 3, "min_variance": 0, "neutral": neutral}
    assert_repeats({"rebase": rebase}, {"pool_size": 5}, of_basket)


@pytest.mark.parametrize("preset", PRESETS)
def test_they_repeat_a_presets_refit_or_say_why_not(preset):
    if "book" not in PRESETS[preset]:
        assert_repeats({"preset": preset}, {}, {})
        assert_repeats({"preset": preset, "rebase": False}, {}, {})
        return
    for step in (find_pools, fit_basket):
        with pytest.raises(SettingsError, match="does not take its baskets from these pools"):
            step(WINDOW, preset=preset)


def test_rebased_weights_are_contracts_whatever_each_assets_unit():
    prices, units = market(assets=5), np.array([1, 100, 0.1, 7, 1e4])
    plain = fit_basket(prices / prices.mean(), size=3).weights
    found = fit_basket(prices * units, size=3, rebase=True).weights
    np.testing.assert_allclose(found * (prices * units).mean(), plain, atol=1e-6)


@pytest.mark.parametrize(
    ("pool", "reason"),
    [
        (["SIM003", "KO"], "not so of KO"),
        (["SIM003", "SIM003"], "once each"),
        ("SIM003", "at least 2 assets"),
        (["SIM001", "SIM010"], "Take SIM001 out"),
    ],
)
def test_a_pool_that_cannot_be_fitted_is_refused(pool, reason):
    with pytest.raises(DataError, match=reason):
        fit_basket(WINDOW, pool)


@pytest.mark.parametrize("settings", [{"rebase": True}, {"neutral": "beta"}])
def test_series_that_cross_zero_have_no_level_or_beta(settings):
    prices = market(assets=4)
    with pytest.raises(DataError, match="above zero"):
        fit_basket(prices - prices.mean(), **settings)
