"""Share prices that the options' forwards contradict, and those that only seem to be wrong."""

import numpy as np
import pandas as pd
import pytest

from meanrev import DataWarning, backtest
from meanrev.feeds import read_contracts
from tests.chains import chain, marked_at_mids

ROWS = chain(2, 70)
DATES, OWN = ROWS["date"].unique(), ROWS["ticker"] == "SIM001"
SHARES = ROWS.groupby(["date", "ticker"])["underlying_price"].first().unstack()


def printed(factors, rows=ROWS):
    """With the share of SIM001 times a factor for each date, and its options as they were."""
    factor = rows["date"].map(pd.Series(factors, DATES)).where(rows["ticker"] == "SIM001", 1.0)
    return rows.assign(underlying_price=rows["underlying_price"] * factor)


def on(bars, factor):
    return np.where(np.isin(np.arange(len(DATES)), bars), factor, 1.0)


def missing(contracts):
    return np.flatnonzero(contracts.shares["SIM001"].isna()).tolist()


@pytest.mark.filterwarnings("ignore:A (held )?straddle")
@pytest.mark.parametrize("factor", [1.08, 0.96, 0.5, 10])
def test_a_bad_print_is_neither_a_mark_nor_a_fill(factor):
    day, settings = DATES[50], {"in_sample": 40, "unit": "option", "engine": "arrays"}
    said = f"set aside: SIM001 at {factor * SHARES.at[day, 'SIM001']:.6g} on {day:%Y-%m-%d}\\. "
    with pytest.warns(DataWarning, match=said):  # noqa: PT031
        contracts = read_contracts(printed(on(50, factor)))
        result = backtest(contracts, weights={"SIM001": 1}, rule=lambda _: [-0.1], **settings)
    trades, equity = result.trades, result.equity
    assert day not in set(trades["date"])
    fees = trades["fee"][trades["date"] == DATES[49]].sum()
    assert equity[day] == pytest.approx(equity[DATES[49]] - fees, rel=1e-12)
    others = equity.index != day
    np.testing.assert_allclose(marked_at_mids(result, ROWS)[others], equity[others], rtol=1e-9)


@pytest.mark.filterwarnings("ignore::meanrev.DataWarning")
class TestWhatIsSetAside:
    def test_a_price_that_stays_wrong_is_never_believed(self):
        assert missing(read_contracts(printed(on(range(20, 65), 1.08)))) == list(range(20, 65))

    def test_no_later_date_judges_an_earlier_one(self):
        rows = printed(on([2, 30], 1.08) * on(range(31, 70), 0.9))
        for end in (31, 70):
            found = missing(read_contracts(rows[rows["date"].isin(DATES[:end])]))
            assert found == list(range(30, end))

    def test_underlying_is_judged_too_and_mends_a_print_only_if_it_agrees(self):
        rows, closes = printed(on([30, 40], 1.08)), SHARES.mul(on([40, 50], 0.9), axis=0)
        contracts = read_contracts(rows, closes)
        assert missing(contracts) == [40]
        assert contracts.shares["SIM001"].iloc[30] == SHARES["SIM001"].iloc[30]
        assert missing(read_contracts(ROWS.drop(columns="underlying_price"), closes)) == [40, 50]

    def test_a_far_expiry_whose_carry_could_explain_anything_bears_out_nothing(self):
        front = ROWS["expiry"] == ROWS.groupby("date")["expiry"].transform("min")
        rows = ROWS.assign(
            expiry=ROWS["expiry"].where(front, ROWS["expiry"] + pd.Timedelta("700D"))
        )
        assert missing(read_contracts(printed(on(50, 1.08), rows))) == [50]

    @pytest.mark.parametrize("factor", [0.6, 0.25])
    def test_a_crash_or_a_split_that_the_options_share_is_kept(self, factor):
        rows = ROWS.copy()
        later = OWN & (ROWS["date"] >= DATES[50])
        rows.loc[later, ["strike", "underlying_price", "bid", "ask"]] *= factor
        assert not missing(read_contracts(rows))

    @pytest.mark.parametrize("notice", ["3D", "100D"])
    def test_a_large_dividend_that_the_next_expiry_has_allowed_for_is_kept(self, notice):
        last_before = ROWS["expiry"][ROWS["expiry"] > DATES[35]].min()
        paid = DATES[last_before < DATES][5]
        rows, known = ROWS.copy(), ROWS["date"] >= last_before - pd.Timedelta(notice)
        rows.loc[OWN & known & (ROWS["expiry"] > last_before), ["strike", "bid", "ask"]] *= 0.93
        assert not missing(read_contracts(printed(np.where(paid <= DATES, 0.93, 1), rows)))

    @pytest.mark.parametrize(("level", "noise"), [(0.06, 0.0), (0.0, 0.01), (0.0, 0.05)])
    def test_a_share_that_is_usually_apart_from_its_forwards_is_left_alone(self, level, noise):
        gaps = level + np.random.default_rng(0).normal(0, noise, len(DATES))
        gaps[50] += 0.05
        assert not missing(read_contracts(printed(np.exp(gaps))))

    def test_an_index_that_meets_its_future_only_at_the_expiry_is_left_alone(self):
        front = ROWS["expiry"] == ROWS.groupby("date")["expiry"].transform("min")
        rows = ROWS.copy()
        rows.loc[OWN & ~front, ["strike", "bid", "ask"]] *= 1.1
        assert not missing(read_contracts(printed(on(50, 0.92), rows)))
