"""Our feed against backtrader's own, and the strategy over any mix of feeds and modes."""

import datetime
from collections import Counter

import backtrader as bt
import numpy as np
import pandas as pd
import pytest

from meanrev import DataError, DataWarning, SettingsError
from meanrev.analyzers import BasketLog
from meanrev.feeds import ImpliedVolData, add_panel, simulate_panel
from meanrev.strategies import BasketStrategy, backtest
from tests.markets import (
    FIRST,
    SHORT,
    Crossover,
    cerebro_for,
    csv_feed,
    market,
    pandas_feed,
    ragged,
    run,
    sharpe,
)

MODES = [
    {},
    {"runonce": False},
    {"preload": False},
    {"exactbars": -1},
    {"exactbars": -2},
    {"quicknotify": True},
]


def flat_bars(series, **params):
    frame = pd.DataFrame(dict.fromkeys(("open", "high", "low", "close"), series.dropna()))
    return bt.feeds.PandasData(dataname=frame.assign(volume=0.0, openinterest=0.0), **params)


def ours(series, **params):
    return ImpliedVolData(dataname=series, **params)


class Witness(Crossover):
    def start(self):
        self.seen = []

    def notify_order(self, order):
        self.seen.append((order.status, order.executed.price, order.executed.dt))

    def next(self):
        super().next()
        bars = [(len(feed), *(line[0] for line in feed.lines)) for feed in self.datas]
        self.seen.append((bars, self.average[0], self.broker.getvalue()))


@pytest.mark.parametrize("options", MODES[:4], ids=str)
@pytest.mark.parametrize("use", ["plain", "dates", "resample", "replay", "clone", "filter"])
def test_our_feed_behaves_as_pandasdata(options, use):
    def seen(make):
        cerebro = bt.Cerebro(**options)
        limits = {"fromdate": datetime.date(2015, 2, 2), "todate": datetime.date(2015, 8, 3)}
        for _, series in ragged().iloc[:, :3].items():
            feed = make(series, **(limits if use == "dates" else {}))
            if use == "filter":
                feed.addfilter_simple(lambda data: data.datetime.date().weekday() == 2)
            if use not in ("resample", "replay"):
                cerebro.adddata(feed)
            if use in ("resample", "clone"):
                cerebro.resampledata(feed, timeframe=bt.TimeFrame.Weeks)
            if use == "replay":
                cerebro.replaydata(feed, timeframe=bt.TimeFrame.Weeks)
        cerebro.addstrategy(Witness)
        return cerebro.run(stdstats=False)[0].seen

    expected = seen(flat_bars)
    assert len(expected) > 20
    assert seen(ours) == expected


BUSY = {"baskets": 2, "borrow_rate": 0.05, "max_stale": 8}


@pytest.fixture(scope="module")
def expected():
    return run(ragged(), **BUSY)


@pytest.mark.parametrize("options", MODES, ids=str)
@pytest.mark.parametrize("coc", [False, True])
def test_any_mix_of_feeds_in_any_mode_gives_the_same_equity(tmp_path, expected, options, coc):
    panel = ragged()
    makers = [ours, lambda x: csv_feed(x, tmp_path), lambda x: pandas_feed(x.dropna()), pandas_feed]
    feeds = [makers[i % 4](panel[name]) for i, name in enumerate(panel)]
    cerebro = cerebro_for(feeds, options=options, **BUSY)
    cerebro.broker.set_coc(coc)
    mixed = cerebro.run()[0].analyzers
    np.testing.assert_allclose(mixed.books.equity, expected.books.equity, rtol=1e-12)
    pd.testing.assert_frame_equal(mixed.costs.to_frame(), expected.costs.to_frame())
    pd.testing.assert_frame_equal(mixed.log.to_frame(), expected.log.to_frame())
    orders = {ref: (name, int(stamp)) for ref, name, stamp, _ in mixed.books.orders}
    assert {status for *_, status in mixed.books.orders} == {"Accepted", "Completed"}
    assert max(Counter(orders.values()).values()) <= 2  # a stale close bears its last bar's stamp


def test_one_order_a_leg_and_bar_at_ten_times_leverage(tmp_path):
    panel = market()
    feeds = [
        csv_feed(x, tmp_path) if i % 2 else pandas_feed(x) for i, (_, x) in enumerate(panel.items())
    ]
    orders = run(feeds, kelly=0.15, max_leverage=10, baskets=2).books.orders
    filled = Counter(
        (name, int(stamp)) for _, name, stamp, status in orders if status == "Completed"
    )
    assert set(filled.values()) == {1}
    assert {status for *_, status in orders} == {"Accepted", "Completed"}


@pytest.mark.parametrize("options", MODES[:3], ids=str)
def test_a_refit_is_never_made_on_the_last_bar(options):
    assert len(run(market(days=80), options=options).log.to_frame()) == 1


@pytest.mark.parametrize("make", [ours, pandas_feed])
def test_a_duplicate_date_is_named(make):
    panel = market()
    repeated = pd.concat([panel.iloc[:30, 0], panel.iloc[29:, 0]])
    with pytest.raises(DataError, match=f"{panel.index[29]:%Y-%m-%d}"):
        run([make(repeated), *(make(panel[name]) for name in panel.columns[1:])])


def test_descending_dates_are_refused_in_other_feeds_and_sorted_in_ours():
    panel = market()
    with pytest.raises(DataError, match="out-of-order"):
        run([pandas_feed(panel[name][::-1]) for name in panel])
    np.testing.assert_array_equal(run(panel[::-1]).books.equity, run(panel).books.equity)


def test_an_aware_index_keeps_its_local_dates():
    panel = market()
    tokyo = panel.tz_localize("Asia/Tokyo")
    feeds = [(ours if i % 2 else pandas_feed)(tokyo[name]) for i, name in enumerate(panel)]
    pd.testing.assert_frame_equal(run(feeds).log.to_frame(), run(panel).log.to_frame())


HOURS = pd.DatetimeIndex(
    [
        day + pd.Timedelta(hours=h, minutes=30)
        for day in pd.bdate_range("2020-01-06", periods=20)
        for h in range(8, 16)
    ]
)
WEEKS = pd.date_range("2020-01-03", periods=160, freq="W-FRI")


@pytest.mark.parametrize(
    ("dates", "params", "periods"),
    [
        (WEEKS, {"timeframe": bt.TimeFrame.Weeks}, 52),
        (WEEKS, {}, 52),
        (HOURS, {"timeframe": bt.TimeFrame.Minutes, "compression": 60}, 252 * 8),
        (HOURS.tz_localize("America/New_York"), {"timeframe": bt.TimeFrame.Minutes}, 252 * 8),
    ],
    ids=["weekly", "weekly undeclared", "hourly", "hourly with a zone"],
)
def test_other_timeframes_annualise_by_their_own_bars(dates, params, periods):
    daily = backtest(market(), **SHORT)
    panel = market().set_axis(dates)
    feeds = [
        pandas_feed(panel[x], **params) if i % 2 else ours(panel[x]) for i, x in enumerate(panel)
    ]
    expected = sharpe(daily.equity[FIRST:], periods)
    assert run(feeds).costs.to_frame()["sharpe"][0.0009] == pytest.approx(expected)
    result = backtest(panel, **SHORT)
    assert result.curve["sharpe"][0.0009] == pytest.approx(expected)
    assert result.equity.index.tolist() == dates.tz_localize(None).tolist()


def test_undeclared_intraday_bars_ask_for_a_timeframe():
    with pytest.raises(DataError, match="timeframe="):
        run([pandas_feed(series) for _, series in market().set_axis(HOURS).items()])


def test_daily_feeds_resampled_to_weeks():
    panel = market(5, 601)
    panel.iloc[[400, 455], [0, 1]] = np.nan  # Fridays, so these weeks end on different days
    cerebro = cerebro_for([])
    for name in panel:
        cerebro.resampledata(ours(panel[name]), name=name, timeframe=bt.TimeFrame.Weeks)
    expected = backtest(panel.resample("W-FRI").last(), **SHORT).curve
    pd.testing.assert_frame_equal(cerebro.run()[0].analyzers.costs.to_frame(), expected)


def test_modes_that_cannot_be_right_are_refused():
    with pytest.raises(SettingsError, match="exactbars"):
        run(market(), options={"exactbars": 1})
    cerebro = cerebro_for(market())
    cerebro.replaydata(cerebro.datas[0], timeframe=bt.TimeFrame.Weeks, name="weekly")
    with pytest.raises(DataError, match=r"replayed.*universe="):
        cerebro.run()


def test_a_default_cerebro_takes_awkward_names_and_empty_columns():
    panel = (
        market(5)
        .set_axis(["size", "forward", "^VIX", "BRK.B", "close"], axis=1)
        .assign(EMPTY=np.nan)
    )
    equity = run(panel, options={"stdstats": True}).books.equity
    np.testing.assert_array_equal(equity, run(market(5)).books.equity)


def test_sectors_come_from_the_feeds_or_the_strategy(tmp_path):
    panel, sectors = simulate_panel(24, 70)
    pd.Series(sectors, name="sector").to_csv(tmp_path / "sectors.csv", index_label="ticker")
    cerebro = bt.Cerebro(stdstats=False)
    add_panel(cerebro, panel, sectors=tmp_path / "sectors.csv")
    cerebro.addstrategy(BasketStrategy, **SHORT)
    cerebro.addanalyzer(BasketLog)
    (record,) = cerebro.run()[0].analyzers.basketlog.get_analysis()["refits"]
    assert {sectors[name] for name in record["pool"]} == {record["sector"]}
    other = run([pandas_feed(panel[name]) for name in panel], sectors=sectors)
    assert other.log.get_analysis()["refits"][0]["weights"] == record["weights"]


def test_feeds_refuse_what_they_cannot_use():
    with pytest.raises(SettingsError, match="sector"):
        ours(market().iloc[:, 0], secter="x")
    with pytest.raises(DataError, match="add_panel"):
        ours(market())
    with pytest.raises(DataError, match="no prices"):
        ours(market().iloc[:, 0] * np.nan)


def test_the_simulated_market_is_seeded_and_looks_like_volatility():
    panel, sectors = simulate_panel(48, 1500, seed=3)
    assert panel.equals(simulate_panel(48, 1500, seed=3)[0])
    assert not panel.equals(simulate_panel(48, 1500, seed=4)[0])
    assert 0.3 < panel.stack().median() < 0.5
    assert 0.93 < np.log(panel).apply(pd.Series.autocorr).median() < 0.995
    changes = np.log(panel).diff()
    assert changes.kurt().median() > 3
    same = np.equal.outer(*[np.array(list(sectors.values()))] * 2)
    correlation = changes.corr().to_numpy()
    assert correlation[same & (correlation < 0.999)].mean() > correlation[~same].mean() > 0.1


def test_a_feed_whose_close_column_was_not_found_is_named():
    panel = market()
    unread = bt.feeds.PandasData(dataname=panel.iloc[:, 0].to_frame("iv"), name="UNREAD")
    cerebro = cerebro_for([unread, *(pandas_feed(panel[name]) for name in panel)])
    with pytest.warns(DataWarning, match="UNREAD"):
        cerebro.run()
    # Outside the universe it does no harm, even once PyFolio has made the broker value it.
    cerebro = cerebro_for([*cerebro.datas], universe=list(panel))
    cerebro.addanalyzer(bt.analyzers.PyFolio)
    curve = cerebro.run()[0].analyzers.costs.to_frame()
    pd.testing.assert_frame_equal(curve, run(panel).costs.to_frame())
