import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

from meanrev import DataError, DataWarning, SettingsError
from meanrev.feeds.carry import option_carry
from meanrev.strategies import backtest

pytestmark = pytest.mark.filterwarnings("error::meanrev.DataWarning")
NAN = np.nan


def frame(values, days=None):
    days = range(len(values)) if days is None else days
    return pd.DataFrame({"AAA": values}, pd.Timestamp("2024-01-01") + pd.to_timedelta(days, "D"))


def integrated(share, vol, days):
    """The straddle struck at 100, as its payoff's mean over the lognormal density."""
    if days == 0:
        return abs(share - 100)
    width = vol * np.sqrt(days / 365)

    def payoff(z):
        return abs(share * np.exp(width * z - width**2 / 2) - 100) * np.exp(-z * z / 2)

    kink = np.clip(np.log(100 / share) / width + width / 2, -11, 11)
    return quad(payoff, -12, 12, points=[kink], epsabs=1e-11, epsrel=1e-11)[0] / np.sqrt(2 * np.pi)


def expected(share, vol, new_vol, passed, tenor=30, revalued_at=None):
    h = 1e-4
    delta = (integrated(100 + h, vol, tenor) - integrated(100 - h, vol, tenor)) / (2 * h)
    vega = (integrated(100, vol + h, tenor) - integrated(100, vol - h, tenor)) / (2 * h)
    gain = integrated(share, revalued_at or new_vol, tenor - passed) - integrated(100, vol, tenor)
    return pytest.approx((gain - delta * (share - 100)) / vega - (new_vol - vol), abs=1e-7)


def market(days=120, assets=3, wobble=0.03):
    """Shares that realise their implied volatility, in calendar time."""
    rng = np.random.default_rng(0)
    dates = pd.bdate_range("2024-01-01", periods=days)
    iv = pd.DataFrame(0.4 * np.exp(rng.normal(0, wobble, (days, assets))), dates).add_prefix("S")
    spread = iv.shift().mul(np.sqrt(dates.to_series().diff().dt.days / 365), axis=0).fillna(0)
    return iv, 100 * np.exp((spread * rng.normal(size=iv.shape) - spread**2 / 2).cumsum())


@pytest.mark.parametrize(
    ("share", "vol", "new_vol", "passed", "tenor"),
    [
        (100, 0.3, 0.3, 1, 30),
        (103, 0.3, 0.28, 3, 30),
        (55, 0.6, 1.4, 1, 30),
        (140, 2.0, 1.1, 21, 91),
        (101, 0.2, 0.25, 1, 2),
        (98, 0.2, 0.25, 1, 1),
    ],
)
def test_agrees_with_an_independent_pricer(share, vol, new_vol, passed, tenor):
    days = [0, passed]
    first, second = option_carry(frame([vol, new_vol], days), frame([100, share], days), tenor).AAA
    assert np.isnan(first)
    assert second == expected(share, vol, new_vol, passed, tenor)


def test_small_moves_tend_to_gamma_less_theta():
    errors = []
    for dt in (1 / 24, 1 / 2400):
        r, days = 0.04 * np.sqrt(dt), [0, dt]
        carry = option_carry(frame([0.3, 0.3], days), frame([100, 100 * (1 + r)], days))
        errors.append(abs(carry.iloc[1, 0] / ((r**2 - 0.09 * dt / 365) / (0.6 * 30 / 365)) - 1))
    assert errors[1] < min(errors[0] / 5, 1e-3)


@pytest.mark.parametrize(("tenor", "every"), [(30, 1), (1, 1), (2, 1), (30, 10), (30, 50)])
def test_averages_zero_when_realised_is_implied(tenor, every):
    iv, shares = market(days=1000, assets=40, wobble=0)
    carry = option_carry(iv[::every], shares, tenor).to_numpy()[1:]
    assert abs(carry.mean()) < 3 * carry.std() / np.sqrt(carry.size)


def test_a_gap_is_booked_on_the_quote_that_ends_it():
    iv = frame([NAN, 0.3, NAN, NAN, 0.35, 0.3, 0.3, NAN])
    carry = option_carry(iv, frame([99, 100, 101, NAN, 104, NAN, 104, 104])).AAA.to_numpy()
    assert carry[4] == expected(104, 0.3, 0.35, 3)
    np.testing.assert_array_equal(np.delete(carry, 4), [NAN, NAN, 0, 0, NAN, NAN, 0])


@pytest.mark.parametrize("expiry", [30, 32])
def test_an_expired_straddle_is_paid_at_its_expiry(expiry):
    shares = frame([100, 103, 108, 130], [0, 29, expiry, 200])
    carry = option_carry(frame([0.3, 0.5], [0, 200]), shares)
    assert carry.iloc[1, 0] == expected(108, 0.3, 0.5, expiry, tenor=expiry)


def test_roll_down_follows_the_line_in_total_variance():
    iv, shares = frame([0.3, 0.32], [0, 3]), frame([100, 101], [0, 3])
    line = np.polyfit([30, 60], [0.32**2 * 30, 0.4**2 * 60], 1)
    rolled = expected(101, 0.3, 0.32, 3, revalued_at=np.sqrt(np.polyval(line, 27) / 27))
    for unit in (1, 100):
        longer = unit * frame([0.9, 0.4], [0, 3])
        assert option_carry(iv, shares, 30, longer, 60).iloc[1, 0] == rolled
    flat = expected(101, 0.3, 0.32, 3)
    assert option_carry(iv, shares, 30, iv, 60).iloc[1, 0] == flat
    for unusable in (NAN, 2.5):
        with pytest.warns(DataWarning, match=r"no roll-down.*AAA \(1\)"):
            carry = option_carry(iv, shares, 30, frame([0.4, unusable], [0, 3]), 60)
        assert carry.iloc[1, 0] == flat


def test_carry_says_whether_it_has_roll_down():
    iv, shares = market()
    assert option_carry(iv, shares).attrs["roll_down"] is False
    assert option_carry(iv, shares, 30, 1.1 * iv, 60).attrs["roll_down"] is True


def test_carry_is_in_the_units_of_iv():
    iv, shares = market()
    np.testing.assert_allclose(option_carry(100 * iv, shares), 100 * option_carry(iv, shares))


def test_mixed_units_are_never_silent():
    iv, shares = market()
    with pytest.warns(DataWarning, match="mixed units.*S1"):
        carry = option_carry(iv * [1, 100, 1], shares)
    assert carry.S1.isna().all()
    assert carry.S0.equals(option_carry(iv, shares).S0)
    iv.iloc[60:, 2] *= 100
    with (
        pytest.warns(DataWarning, match="units seem to change.*S2 on"),
        pytest.warns(DataWarning, match="change units for S2"),
    ):
        option_carry(iv, shares)


@pytest.mark.parametrize("bars", [2, 33, 50, 90])
def test_later_data_changes_nothing(bars):
    iv, shares = market()
    iv.iloc[30:70, 0] = shares.iloc[48:52, 1] = NAN
    whole = option_carry(iv, shares, 30, 1.1 * iv, 60)
    part = option_carry(iv[:bars], shares[:bars], 30, 1.1 * iv[:bars], 60)
    assert part.equals(whole[:bars])


@pytest.mark.parametrize("factor", [1 / 2, 2 / 3, 1 / 7, 1 / 20, 10])
@pytest.mark.parametrize("booked", [40, 55])
def test_a_move_like_a_split_is_warned_of_and_kept(factor, booked):
    iv, shares = market(wobble=0.01)
    iv.iloc[40:booked, 1] = NAN
    shares.iloc[40:, 1] *= 1.02 * shares.iloc[39, 1] / shares.iloc[40, 1]
    clean = option_carry(iv, shares)
    shares.iloc[40:, 1] *= factor
    with pytest.warns(DataWarning, match="splits.*S1 on 2024-02-26.*counted as real") as caught:
        carry = option_carry(iv, shares)
    share, days = 100 * shares.iloc[booked, 1] / shares.iloc[39, 1], iv.index[booked] - iv.index[39]
    due = expected(share, iv.iloc[39, 1], iv.iloc[booked, 1], days.days).expected
    assert carry.iloc[booked, 1] == pytest.approx(due, rel=1e-6)
    clean.iloc[booked, 1] = carry.iloc[booked, 1]
    np.testing.assert_allclose(carry, clean, atol=1e-12)
    assert carry.attrs["warnings"] == [str(warning.message) for warning in caught]


def test_a_short_position_loses_in_a_crash_that_looks_like_a_split():
    iv, shares = market(assets=2, wobble=0.01)
    eve, crash = iv.index[100:102]
    shares.loc[crash:, "S0"] *= 0.65 * shares.S0[eve] / shares.S0[crash]
    with pytest.warns(DataWarning, match="splits"):
        carry = option_carry(iv, shares)
    settings = {"weights": {"S0": 1}, "rule": lambda values: -0.1, "in_sample": 60}
    result = backtest(iv, commission=0, carry=carry, engine="arrays", **settings)
    held, (before, after) = result.positions.S0[eve], iv.S0[eve:crash]
    assert held < 0
    assert result.equity.diff()[crash] / held - (after - before) == expected(65, before, after, 1)


@pytest.mark.parametrize("new_vol", [0.35, 1.2])
def test_a_crash_that_moves_volatility_is_no_split(new_vol):
    carry = option_carry(frame([0.6, new_vol]), frame([100, 50]))
    assert carry.iloc[1, 0] == expected(50, 0.6, new_vol, 1)


def test_tickers_and_dates_match_and_the_labels_are_those_of_iv():
    iv, shares = market()
    plain = option_carry(iv, shares)
    iv = iv.set_axis(["BRK.B", "KO", "ZZZ"], axis=1).shift(16, "h").tz_localize("Asia/Tokyo")[::-1]
    shares = shares.set_axis(["brk-b", "KO US Equity", "YYY"], axis=1).shift(86399, "s")
    with pytest.warns(DataWarning, match="No share prices.*ZZZ"):
        carry = option_carry(iv, shares.tz_localize("America/New_York").iloc[:, ::-1])
    assert carry.index.equals(iv.index)
    assert carry.columns.equals(iv.columns)
    np.testing.assert_array_equal(carry[::-1], plain.assign(S2=NAN))


def test_intraday_frames_meet_in_one_zone():
    iv, shares = (frame(x, [0.5, 0.625, 0.75]) for x in ([0.3, 0.3, 0.3], [100, 101, 99]))
    zoned = option_carry(iv.tz_localize("UTC"), shares.tz_localize("UTC").tz_convert("Asia/Tokyo"))
    np.testing.assert_array_equal(zoned, option_carry(iv, shares))


def test_one_file_may_hold_both_and_its_adjusted_close_is_read(tmp_path):
    path = tmp_path / "both.csv"
    path.write_text(
        "date,ticker,iv,close,adj close\n2024-01-15,AAA,0.3,200,100\n2024-01-16,AAA,0.31,102,102\n"
    )
    assert option_carry(path, path).iloc[1, 0] == expected(102, 0.3, 0.31, 1)


@pytest.mark.parametrize(
    ("shares", "message"),
    [
        (frame([100, 101]).add_prefix("X"), "none of the assets"),
        (frame([100, 101], [50, 51]), "same dates"),
        (frame([100, 101, 102], [0, 0.5, 1]), "one frequency"),
        (frame([0.3, 0.31]), "same numbers"),
        (frame([0.4, 0.41]).set_axis(["iv"], axis=1).assign(ticker="AAA"), "no share price"),
    ],
)
def test_useless_share_prices_are_an_error(shares, message):
    with pytest.raises(DataError, match=message):
        option_carry(frame([0.3, 0.31]), shares)


@pytest.mark.parametrize(
    "options",
    [
        *({"tenor": tenor} for tenor in (0, -30, 30 / 365, NAN, "30", True, None)),
        {"longer_tenor": 60},
        {"longer": frame([0.3, 0.3])},
        {"longer": frame([0.3, 0.3]), "longer_tenor": 30},
    ],
)
def test_tenors_are_checked(options):
    with pytest.raises(SettingsError, match="tenor"):
        option_carry(frame([0.3, 0.3]), frame([100, 101]), **options)
