"""Where a run's profit came from: which assets, and how much from bad-looking prices."""

import numpy as np
import pandas as pd

from meanrev.measures.performance import per_wealth
from meanrev.panels.calendar import days_between
from meanrev.panels.inspection import spike_changes
from meanrev.results.record import BasketRun
from meanrev.trading.ledger import borrow_charges


def attribution(run: BasketRun) -> pd.DataFrame:
    """By asset, `profit = gain + carry - fees - interest`. It adds up to the change in equity."""
    fills, multiplier, count = run.fills, run.tariff.multiplier, len(run.assets)
    held = run.positions[:-1] * multiplier
    # A fill away from the close, as at an open or with slippage, gains or loses up to that close.
    to_close = fills.size * (run.closes[fills.bar, fills.asset] - fills.price)
    gain = (held * np.diff(run.closes, axis=0)).sum(axis=0)
    gain += np.bincount(fills.asset, to_close, count) * multiplier
    carry = np.zeros(count)
    if run.market.carry is not None:
        carry = np.nansum(held * run.market.carry[1:], axis=0)
    if run.broker:
        carry *= run.broker.interest.any()  # it is booked as negative interest, or not at all
        interest = run.broker.interest + carry
    else:
        days = days_between(run.market.dates)[:, None]
        interest = (borrow_charges(held, run.closes[:-1], run.settings.borrow_rate, 1) * days).sum(
            0
        )
    fees = np.bincount(fills.asset, fills.fee, count).astype(float)
    columns = {"profit": gain + carry - fees - interest, "gain": gain, "carry": carry, "fees": fees}
    columns |= {"interest": interest, "missing_carry": run.missing_carry}
    return pd.DataFrame(columns, pd.Index(list(run.assets), name="asset"))


def spike_share(run: BasketRun) -> float:
    """The share of the summed returns that legs made going into and out of their own spikes.

    It is NaN for a run that lost.
    """
    held = np.flatnonzero(run.positions.any(axis=0))
    exposure, wealth = run.positions[:-1, held] * run.tariff.multiplier[held], run.equity[:-1]
    gains = (exposure * spike_changes(run.market.prices[:, held])[1:]).sum(axis=1)
    paid_in = run.broker.deposits[1:] if run.broker else 0.0
    total = per_wealth(np.diff(run.equity) - paid_in, wealth).sum()
    return float(per_wealth(gains, wealth).sum() / total) if total > 0 else np.nan
