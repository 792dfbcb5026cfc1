"""A small invented option chain, and the marking of trades at its prices by plain loops."""

import numpy as np
import pandas as pd
from scipy.stats import norm

from meanrev.feeds import read_contracts
from tests.markets import market

KEYS = ["date", "ticker", "expiry", "strike"]


def call_price(share, strike, vol, years):
    width = vol * np.sqrt(years)
    d1 = np.log(share / strike) / width + width / 2
    return share * norm.cdf(d1) - strike * norm.cdf(d1 - width)


def chain(assets=4, days=130, seed=1):
    """A row for each call and put. Later expiries are dearer; a half-spread is 1% of the mid."""
    vols, rng = market(assets, days, seed), np.random.default_rng(seed)
    shares = 100 * np.exp((rng.normal(size=vols.shape) * vols / 16).cumsum())
    table = pd.concat({"vol": vols.stack(), "underlying_price": shares.stack()}, axis=1)
    table = table.rename_axis(["date", "ticker"]).reset_index()
    expiries = pd.DataFrame({"expiry": pd.date_range("2015", "2017", freq="WOM-3FRI")})
    table = table.merge(expiries, how="cross")
    table = table[(table["expiry"] - table["date"]).dt.days.between(1, 70)]
    table = table.merge(pd.DataFrame({"strike": np.arange(30.0, 250, 5)}), how="cross")
    table = table[np.log(table["strike"] / table["underlying_price"]).abs() < 0.3]
    years, share = (table["expiry"] - table["date"]).dt.days / 365, table["underlying_price"]
    call = call_price(share, table["strike"], table.pop("vol") * (1 + years / 2), years)
    mids = {"call": call, "put": call - share + table["strike"]}
    rows = pd.concat([table.assign(type=kind, mid=mid) for kind, mid in mids.items()])
    rows = rows[rows["mid"] > 1e-4].sort_values(KEYS, ignore_index=True)
    return rows.assign(bid=0.99 * rows["mid"], ask=1.01 * rows.pop("mid"), multiplier=100.0)


def contracts_of(rows):
    return read_contracts(rows)


def marked(trades, dates, cash, options, shares):
    """Cash and holdings at each close. A fee shows from the next, as at a broker.

    `options` has a price for each date, ticker, expiry, strike and kind; `shares` is a panel.
    """
    held, equity, by_date = {}, [], dict(list(trades.groupby("date")))
    for date in dates:
        today = by_date.get(date, trades.iloc[:0])
        for x in today.itertuples():
            key = x.asset if x.kind == "shares" else (x.asset, x.expiry, x.strike, x.kind)
            held[key] = held.get(key, 0.0) + x.quantity * x.multiplier
            cash -= x.quantity * x.multiplier * x.price
        held = {key: size for key, size in held.items() if abs(size) > 1e-7}
        prices = (shares.at[date, x] if isinstance(x, str) else options[date, *x] for x in held)
        equity.append(
            cash + sum(size * price for size, price in zip(held.values(), prices, strict=True))
        )
        cash -= today["fee"].sum()
    return np.array(equity)


def marked_at_mids(result, rows):
    mids = (rows["bid"] + rows["ask"]).set_axis(pd.MultiIndex.from_frame(rows[[*KEYS, "type"]])) / 2
    shares = rows.groupby(["date", "ticker"])["underlying_price"].first().unstack()
    return marked(result.trades, result.equity.index, result.equity.iloc[0], mids.to_dict(), shares)
