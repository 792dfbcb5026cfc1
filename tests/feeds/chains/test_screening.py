"""Quotes that disagree with the strikes beside them, and strikes that are far from the money."""

import numpy as np
import pandas as pd
import pytest

from meanrev import DataWarning, backtest
from meanrev.feeds import read_contracts
from meanrev.feeds.chains.adjustments import keys_of
from meanrev.feeds.chains.screening import Screen
from tests.chains import call_price, chain, marked_at_mids
from tests.markets import market

pytestmark = pytest.mark.filterwarnings("ignore:A held straddle had no live quote")

ASIDE = "out of line with the strikes beside them"
ROWS = chain(2, 70)


def run(rows):
    settings = {"weights": {"SIM001": 1}, "in_sample": 40, "unit": "option", "engine": "arrays"}
    return backtest(read_contracts(rows), rule=lambda values: [-0.1], **settings)


CLEAN = run(ROWS)
HELD = CLEAN.trades.query("reason == 'rebalance' and kind == 'call'").iloc[1]
EXPIRY = ROWS.eval("date == @HELD.date and ticker == 'SIM001' and expiry == @HELD.expiry")
PAIR = EXPIRY & (ROWS["strike"] == HELD["strike"])
CALL, PUT = (PAIR & (ROWS["type"] == kind) for kind in ("call", "put"))


def spoiled(where, bid=0.0, ask=0.0, dead=False):
    """With those amounts added to some quotes, and no bid for the `dead`."""
    bids = (ROWS["bid"] + bid * where) * np.logical_not(dead)
    return ROWS.assign(bid=bids, ask=ROWS["ask"] + ask * where)


@pytest.mark.parametrize(
    "rows",
    [
        pytest.param(spoiled(CALL, ask=995), id="a stub"),
        pytest.param(spoiled(CALL, ask=2), id="a small stub"),
        pytest.param(spoiled(CALL, -1.5, 1.5), id="wide about the right mid"),
        pytest.param(spoiled(CALL, 120, 120), id="a call far too dear"),
        pytest.param(spoiled(PUT, -0.8, -0.8), id="a put a little too cheap"),
        pytest.param(spoiled(PAIR, 40, 40), id="both legs, at parity"),
        pytest.param(spoiled(CALL, ask=2, dead=PUT), id="a stub with no put"),
        pytest.param(spoiled(CALL, 9, 9, dead=PUT), id="too dear with no put"),
        pytest.param(spoiled(CALL, ask=2, dead=EXPIRY & ~PAIR), id="a stub with no neighbour"),
        pytest.param(spoiled(CALL, 9, 9, dead=EXPIRY & ~PAIR), id="too dear with no neighbour"),
    ],
)
def test_a_bad_quote_of_a_held_straddle_is_neither_a_mark_nor_a_fill(rows):
    result, day = run(rows), HELD["date"]
    assert result.summary()["model_marks"] == 1
    assert result.trades.query("date == @day and kind != 'shares'").empty
    # The smile is flat, so the model is exact, unless it has only the day before's volatility.
    marks = ROWS.copy()
    if not rows["bid"][EXPIRY & ~PAIR].any():
        vols, share = market(2, 70)["SIM001"][:day], ROWS["underlying_price"][CALL].item()
        before, years = (HELD["expiry"] - vols.index[-2:]).days / 365
        call = call_price(share, HELD["strike"], vols.iloc[-2] * (1 + before / 2), years)
        marks.loc[CALL, ["bid", "ask"]] = call
        marks.loc[PUT, ["bid", "ask"]] = call - share + HELD["strike"]
    np.testing.assert_allclose(marked_at_mids(result, marks), result.equity, rtol=1e-9)


def day_of(strikes, share=200.0, vol=lambda strikes: 0.2, days=30, rate=0.0, half=0.02):
    """One expiry's calls and puts on one day."""
    strikes, years = np.asarray(strikes, float), days / 365
    forward, discount = share * np.exp(rate * years), np.exp(-rate * years)
    call = call_price(forward, strikes, vol(strikes), years)
    mids = {"C": discount * call, "P": discount * (call - forward + strikes)}
    rows = pd.concat(
        [pd.DataFrame({"strike": strikes, "type": x, "mid": mid}) for x, mid in mids.items()],
        ignore_index=True,
    )
    date, mid = pd.Timestamp("2031-03-19"), rows.pop("mid")
    keys = {"date": date, "ticker": "AAA", "expiry": date + pd.Timedelta(days=days)}
    return rows.assign(**keys, bid=(mid - half).clip(lower=0), ask=mid + half)


def skewed(strikes):
    return 0.2 - 0.65 * np.log(strikes / 200)


def test_a_bad_quote_that_looks_at_the_money_gives_no_volatility():
    rows = day_of(range(171, 232, 2), vol=skewed)
    call, put = rows.index[rows["strike"] == 211]
    rows.loc[call, ["bid", "ask"]] = rows.loc[put, ["bid", "ask"]]
    contracts = read_contracts(rows)
    assert contracts.panel().iloc[0, 0] == pytest.approx(0.2, abs=0.004)
    assert contracts.notes["set_aside"][ASIDE] == 2


def test_of_two_strikes_the_one_beside_a_stub_stays_live():
    rows = day_of([200, 205])
    rows.loc[1, "ask"] = 99
    assert list(read_contracts(rows).quotes["live"]) == [True, False]


@pytest.mark.parametrize(
    "rows",
    [
        pytest.param(day_of(range(150, 251), vol=skewed), id="a steep skew"),
        pytest.param(day_of(range(80, 321, 40), days=730, rate=0.08), id="discounted, sparse"),
        pytest.param(day_of(range(180, 221, 5), half=1.0), id="all wide"),
        pytest.param(day_of([200]), id="one strike"),
    ],
)
def test_sound_quotes_are_all_kept(rows):
    contracts = read_contracts(rows)
    assert ASIDE not in contracts.notes["set_aside"]
    assert contracts.quotes["live"].sum() == (rows.groupby("strike")["bid"].min() > 0).sum()


@pytest.mark.parametrize("listed", [range(170, 232, 2), [188], [184, 186, 188, 214, 216]])
def test_a_live_strike_far_from_the_money_gives_a_gap(listed):
    rows = day_of(listed, vol=skewed)
    rows.loc[rows["strike"] != 188, ["bid", "ask"]] = 0.0
    with pytest.warns(DataWarning, match="In AAA .* gives no volatility"):
        contracts = read_contracts(rows)
    assert contracts.panel().isna().all(axis=None)
    with pytest.warns(DataWarning, match="gives no volatility"):
        both = read_contracts(pd.concat([rows, day_of([200], days=58)]))
    assert both.panel().iloc[0, 0] == pytest.approx(0.2)


@pytest.mark.parametrize(("strikes", "share"), [([7.5, 10, 12.5], 10.9), ([196], 200)])
def test_a_strike_near_the_money_or_the_nearest_of_a_coarse_grid_gives_one(strikes, share):
    contracts = read_contracts(day_of(strikes, share, half=0.001))
    assert contracts.panel().iloc[0, 0] == pytest.approx(0.2)


def test_an_uneven_grid_that_is_cut_to_the_money_shows_no_dividends():
    grid = (np.arange(200, 700, 10)[:, None] + [0, 2.5, 5]).ravel()
    shares = 400 * np.exp(np.random.default_rng(0).normal(0, 0.02, 60).cumsum())
    dates, days = pd.date_range("2031-03-19", periods=60), []
    for passed, (date, share) in enumerate(zip(dates, shares, strict=True)):
        near = grid[np.abs(grid / share - 1) < 0.15]
        days.append(day_of(near, share, days=90 - passed).assign(date=date, expiry="2031-06-17"))
    assert read_contracts(pd.concat(days)).adjustments.empty


STUBS = "with a stub's spread"
DATES, OWN = ROWS["date"].unique(), ROWS["ticker"] == "SIM001"
EVE = pd.Timestamp("2031-03-18")
DAY = OWN & (ROWS["date"] == HELD["date"])


def stubbed(where, ask, rows=ROWS):
    return rows.assign(bid=rows["bid"].mask(where, 0.01), ask=rows["ask"] + ask * where)


@pytest.mark.parametrize(
    "rows",
    [
        pytest.param(stubbed(DAY, 30), id="30 dearer"),
        pytest.param(stubbed(DAY, 10), id="10 dearer"),
        pytest.param(stubbed(DAY, 0), id="bids of a cent"),
        pytest.param(stubbed(DAY & (ROWS["type"] == "call"), 10), id="calls alone"),
        pytest.param(stubbed(DAY, 999 - ROWS["ask"]), id="one ask for all"),
        pytest.param(spoiled(DAY, ask=3), id="many times the usual"),
    ],
)
def test_a_day_of_stubs_is_neither_a_mark_nor_a_fill(rows):
    day = HELD["date"]
    with pytest.warns(DataWarning, match=f"are stubs, .*: SIM001 on {day:%Y-%m-%d}\\. "):
        result = run(rows)
    assert result.trades.query("date == @day and kind != 'shares'").empty
    vols, share = market(2, 70)["SIM001"][:day], ROWS["underlying_price"][CALL].item()
    before, years = (HELD["expiry"] - vols.index[-2:]).days / 365
    call = call_price(share, HELD["strike"], vols.iloc[-2] * (1 + before / 2), years)
    marks = ROWS.copy()
    marks.loc[CALL, ["bid", "ask"]] = call
    marks.loc[PUT, ["bid", "ask"]] = call - share + HELD["strike"]
    np.testing.assert_allclose(marked_at_mids(result, marks), result.equity, rtol=1e-9)


def days_with_no_volatility(rows):
    with pytest.warns(DataWarning, match="are stubs"):
        contracts = read_contracts(rows)
    assert contracts.notes["set_aside"][STUBS]
    return np.flatnonzero(contracts.panel()["SIM001"].reindex(DATES).isna()).tolist()


@pytest.mark.parametrize("ask", [10, 999 - ROWS["ask"][OWN]])
def test_stubs_need_no_earlier_day_and_never_become_usual(ask):
    rows = stubbed(ROWS["date"][OWN] < DATES[30], ask, ROWS[OWN])
    assert days_with_no_volatility(rows) == list(range(30))


def test_spreads_that_stay_wide_become_usual_and_no_later_day_judges_an_earlier():
    assert days_with_no_volatility(spoiled(OWN & (ROWS["date"] >= DATES[30]), ask=3)) == [
        *range(30, 35)
    ]
    early = read_contracts(spoiled(OWN & (ROWS["date"] < DATES[3]), ask=3))
    assert STUBS not in early.notes["set_aside"]


def test_a_spread_of_a_few_cents_is_no_stub_as_its_expiry_nears():
    first, second = (day_of([199, 200, 201], days=left, half=0.15) for left in (200, 1))
    assert read_contracts(pd.concat([first.assign(date=EVE), second])).quotes["live"].all()


@pytest.mark.parametrize(("half", "live"), [(1.7, True), (6.0, False)])
def test_strikes_in_the_money_may_be_wide_but_a_run_of_stubs_there_is_seen(half, live):
    rows = day_of(range(184, 204), half=0.001, days=20)
    wide = half * rows.eval("type == 'C' and strike < 190")
    today = rows.assign(bid=rows["bid"] - wide, ask=rows["ask"] + wide)
    quotes = read_contracts(pd.concat([rows.assign(date=EVE), today])).quotes
    assert quotes["live"][quotes["strike"] == 185].item() == live


@pytest.mark.parametrize("quoted", [0, 0.5, 1])
@pytest.mark.parametrize("noise", [0.02, 0.3])
def test_the_quick_look_clears_no_pair_that_its_neighbours_would_fault(noise, quoted):
    rng = np.random.default_rng(0)
    listed = np.nonzero(rng.random((200, 4, 12)) < rng.random((200, 4, 1)))
    assets, expiries, strikes = listed[0], listed[1] + 1, listed[2] + 95.0
    pairs = {"strike": strikes, "live": rng.random(len(strikes)) < 0.9}
    for leg, side in (("call", 1), ("put", -1)):
        error = noise * rng.standard_t(2, len(strikes))
        pairs[leg] = np.abs(6 + side * (100 - strikes) / 2 + error)
        spreads = np.abs(noise * rng.standard_t(2, len(strikes)))
        pairs[f"{leg}_spread"] = np.where(rng.random(len(strikes)) < quoted, spreads, np.nan)
    screen = Screen(pairs, keys_of(assets, expiries, strikes), expiries / 12)
    every = np.arange(len(strikes))
    wrong = screen.out_of_line(every)
    assert wrong.any()
    assert not screen._doubtful(every).all()
    np.testing.assert_array_equal(wrong, screen._at_odds(every))
