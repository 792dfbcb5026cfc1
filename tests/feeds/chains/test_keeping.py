"""What is kept of a chain, its adjustments, its share prices, and saving it."""

import numpy as np
import pandas as pd
import pytest

from meanrev import DataError, DataWarning
from meanrev.feeds import read_contracts
from tests.chains import KEYS, call_price, chain

ROWS = chain(2, 40)
PLAIN = read_contracts(ROWS)
DATES, ASSET = ROWS["date"].unique(), ROWS["ticker"].min()
SHARES = ROWS.groupby(["date", "ticker"])["underlying_price"].first().unstack()
BARE = ROWS.drop(columns="underlying_price")


def listed(date, share, strikes, expiries=("2026-02-20", "2026-03-20"), **more):
    """One day's calls and puts at a volatility of 40%."""
    parts = []
    for expiry in expiries:
        years = (pd.Timestamp(expiry) - pd.Timestamp(date)).days / 365
        call = call_price(share, np.asarray(strikes), 0.4, years)
        for kind, mid in (("C", call), ("P", call - share + strikes)):
            quotes = {"expiry": expiry, "strike": strikes, "type": kind, "bid": mid, "ask": mid}
            parts.append(pd.DataFrame(quotes))
    return pd.concat(parts, ignore_index=True).assign(date=date, ticker="KO", **more)


def test_each_strike_at_the_money_is_kept_from_then_on_and_no_other_until_the_last_day():
    held, expected = set(), []
    for (date, ticker, expiry), rows in ROWS.groupby(KEYS[:3]):
        mids = rows.pivot(index="strike", columns="type", values="bid")
        held.add((ticker, expiry, (mids["call"] - mids["put"]).abs().idxmin()))
        last = date == ROWS["date"].max()
        expected += [
            (date, ticker, expiry, x) for x in mids.index if last or (ticker, expiry, x) in held
        ]
    assert list(PLAIN.quotes.iloc[:, :4].itertuples(index=False, name=None)) == expected
    kept = PLAIN.quotes[["call", "put"]].count().sum()
    assert kept + sum(PLAIN.notes["set_aside"].values()) == PLAIN.notes["rows"] == len(ROWS)


def test_dead_quotes_have_no_price_and_are_counted():
    strikes = np.array([95.0, 100, 105])
    first, second = (listed(x, 101, strikes, ["2026-02-20"]) for x in ("2026-01-05", "2026-01-06"))
    second.loc[1, "bid"], second.loc[3, "ask"] = 0, 0.01
    second.loc[2, "ask"] += 0.2
    contracts = read_contracts(pd.concat([first, second, first.assign(date="2026-01-07")]))
    dead, opened = contracts.quotes[contracts.quotes["date"] == "2026-01-06"].itertuples()
    assert (dead.strike, dead.live, dead.put) == (100, False, second.at[4, "bid"])
    assert np.isnan([dead.call, dead.call_spread]).all()
    assert (opened.strike, opened.live, opened.put_spread) == (105, True, 0)
    assert (opened.call, opened.call_spread) == pytest.approx((second.at[2, "bid"] + 0.1, 0.1))
    assert contracts.notes["set_aside"] == {
        "with no bid": 1,
        "with no ask, or one under the bid": 1,
        "not in a live pair at the money": 5,
    }


@pytest.mark.parametrize("price", ["settlement", "last"])
def test_a_settlement_counts_without_a_trade_but_not_on_the_expiry_day(price):
    rows = pd.DataFrame(
        {
            "date": np.repeat(["2026-01-05", "2026-01-06", "2026-01-27"], 2),
            "type": ["CE", "PE"] * 3,
            price: [5, 4, 6, 3, 104, 104],
            "volume": [1, 1, 0, 1, 1, 1],
        }
    ).assign(ticker="KO", expiry="2026-01-27", strike=100, lot_size=625)
    future = rows[:1].assign(type=None, strike=np.nan)
    with pytest.warns(DataWarning, match="last dates were set aside"):
        quotes = read_contracts(pd.concat([rows, future])).quotes
    np.testing.assert_equal(
        list(quotes["call"]), [5, 6 if price == "settlement" else np.nan, np.nan]
    )
    assert list(quotes["live"]) == [True, False, False]
    assert set(quotes["multiplier"]) == {625}
    assert quotes["call_spread"].isna().all()


def test_an_expiry_keeps_to_its_first_root_and_an_adjusted_root_is_set_aside():
    strikes, dates = np.arange(90.0, 111, 5), ["2026-01-05", "2026-01-06"]
    weekly = pd.concat(listed(x, 101, strikes, root="KOW") for x in dates)
    others = [listed(dates[1], 105, strikes, root="KO"), listed(dates[0], 95, strikes, root="KO1")]
    contracts = read_contracts(pd.concat([*others, weekly]))
    np.testing.assert_allclose(contracts.expiries["forward"], [101] * 4)
    assert contracts.notes["set_aside"]["of a second root for one expiry"] == 20
    assert contracts.notes["set_aside"]["with a non-standard deliverable"] == 20


def test_two_quotes_for_one_contract_need_a_choice():
    noon, close = (listed("2026-01-05", x, np.arange(90.0, 111, 5)) for x in (101, 102))
    assert read_contracts(pd.concat([noon, noon])).notes["set_aside"]["repeated"] == 20
    with pytest.raises(DataError, match=r"row 21: it has another value .* row 1\."):
        read_contracts(pd.concat([noon, close]))
    for rule, forward in {"first": 101, "last": 102}.items():
        contracts = read_contracts(pd.concat([noon, close]), duplicates=rule)
        np.testing.assert_allclose(contracts.expiries["forward"], forward)


UNEVEN = np.array([60, 70, 80, *np.arange(85, 116, 2.5), 120, 130, 140])
EVEN = np.arange(80.0, 121, 5)
REPEATING = (np.arange(60, 140, 10)[:, None] + [0, 2.5, 5]).ravel()


@pytest.mark.parametrize(
    ("old", "new", "share", "expected"),
    [
        (UNEVEN, UNEVEN / 2, 51, (2, 0)),
        (UNEVEN, (UNEVEN / 3).round(2), 33, (3, 0)),
        (UNEVEN, (UNEVEN / 1.5).round(2), 68, (1.5, 0)),
        (UNEVEN, UNEVEN * 10, 990, (0.1, 0)),
        (UNEVEN, (UNEVEN / 1.0371 * 20).round() / 20, 97, (1.0371, 0)),  # a rights issue
        (UNEVEN, UNEVEN - 6.5, 99, (1, 6.5)),
        (UNEVEN, UNEVEN - 5, 96, (1, 5)),  # which leaves them on their grid
        (EVEN, np.append(EVEN - 0.35, 125), 101, (1, 0.35)),
        (UNEVEN, UNEVEN[4:-4], 100, None),  # delisted
        (UNEVEN, UNEVEN[::3], 100, None),
        (UNEVEN, UNEVEN, 65, None),  # a crash
        (EVEN, EVEN - 10, 90, None),  # a range that follows the share
        (EVEN, EVEN - 50, 50, None),
        (EVEN, np.arange(160.0, 241, 5), 200, None),
        (REPEATING[4:-1], REPEATING[1:-4], 90, None),  # the same, on an uneven grid
        (UNEVEN, UNEVEN - 6.5, 125, None),  # which the prices contradict
        (EVEN[::2], EVEN[::2] - 5, 101, None),  # a few that trade on alternate days
        (EVEN, np.append(EVEN / 2, EVEN[:-1]), 50, None),  # a crash that leaves the old ones listed
    ],
)
def test_adjustments_are_found_from_two_days_of_strikes(old, new, share, expected):
    rows = pd.concat([listed("2026-01-05", 100, old), listed("2026-01-06", share, new)])
    contracts = read_contracts(rows)
    found = contracts.adjustments[["ratio", "shift"]].to_numpy().tolist()
    assert found == ([pytest.approx(expected, rel=1e-4)] if expected else [])
    if expected:
        strikes = contracts.quotes["strike"][contracts.quotes["date"] == "2026-01-06"]
        assert (strikes - (100 / expected[0] - expected[1])).abs().min() < 0.05


def test_a_doubtful_adjustment_and_strikes_far_from_the_money_are_warned_of():
    rows = pd.concat([listed("2026-01-05", 100, EVEN), listed("2026-01-06", 97, EVEN[1:-1] - 3)])
    with pytest.warns(DataWarning, match="more than one amount fits them: KO on 2026-01-06"):
        assert list(read_contracts(rows).adjustments["shift"]) == [3]
    with pytest.warns(DataWarning, match="In KO the nearest live strike is often far"):
        read_contracts(listed("2026-01-05", 150, EVEN))


def test_an_adjustment_in_a_hole_of_the_data_is_found_after_it():
    rows = ROWS[(ROWS["ticker"] != ASSET) | (ROWS["date"] != DATES[20])].copy()
    later = (rows["ticker"] == ASSET) & (rows["date"] > DATES[20])
    rows.loc[later, ["strike", "underlying_price", "bid", "ask"]] /= 4
    assert read_contracts(rows).adjustments.to_numpy().tolist() == [[DATES[21], ASSET, 4, 0]]


def test_a_reverse_split_that_moves_contracts_to_another_root_is_warned_of():
    before = listed("2026-01-05", 100, UNEVEN, root="KO", spot=100)
    after = listed("2026-01-06", 1000, np.arange(805.0, 1200, 50), root="KO", spot=1000)
    with pytest.warns(DataWarning, match=r"adjusted root.*KO on 2026-01-06") as caught:
        read_contracts(pd.concat([before, before.assign(date="2026-01-06", root="KO1"), after]))
    assert len(caught) == 1
    with pytest.warns(DataWarning, match=r"KO on 2026-01-06 \(x10\).*blackout"):
        read_contracts(pd.concat([before, after]))  # an export that leaves such roots out


def test_underlying_is_matched_by_ticker_and_read_as_traded():
    closes = SHARES.stack().rename("Close").reset_index()
    closes = closes.assign(ticker=closes["ticker"].str.lower(), adj_close=closes["Close"] / 2)
    np.testing.assert_allclose(read_contracts(BARE, closes).shares, SHARES)
    zeroed = ROWS.assign(
        underlying_price=ROWS["underlying_price"].mask(ROWS["date"] == DATES[3], 0)
    )
    assert read_contracts(zeroed).shares.reindex(DATES).iloc[3].isna().all()
    np.testing.assert_allclose(read_contracts(zeroed, SHARES).shares, SHARES)


def test_share_prices_that_disagree_with_the_forwards():
    with pytest.raises(DataError, match=f"far from the options' own forwards: {ASSET} is"):
        read_contracts(BARE, SHARES / 2)
    with pytest.warns(DataWarning, match="hedges will be off"):
        read_contracts(BARE, SHARES * 0.95)
    with pytest.warns(DataWarning, match="own share prices are used"):
        np.testing.assert_allclose(read_contracts(ROWS, SHARES / 2).shares, SHARES)
    with pytest.raises(DataError, match="none of the contracts' tickers"):
        read_contracts(BARE, SHARES.set_axis(["KO", "PEP"], axis=1))


TABLE = PLAIN.expiries[["date", "asset", "expiry", "iv"]]


@pytest.mark.parametrize("unit", [1, 100])
def test_a_table_of_volatility_in_fractions_or_points(unit):
    contracts = read_contracts(TABLE.assign(iv=unit * TABLE["iv"]), SHARES)
    pd.testing.assert_frame_equal(contracts.panel(), PLAIN.panel())
    assert contracts.quotes.empty
    assert not contracts.has_spreads


def test_a_table_in_two_units_or_beside_an_unadjusted_split():
    with pytest.raises(DataError, match="all as percent points"):
        read_contracts(TABLE.assign(iv=TABLE["iv"].mask(TABLE["asset"] == ASSET, 30)))
    shares = SHARES.copy()
    shares.loc[DATES[20] :, ASSET] /= 2
    with pytest.warns(DataWarning, match=f"as in a split: {ASSET} on {DATES[20]:%Y-%m-%d}"):
        read_contracts(TABLE, shares)
