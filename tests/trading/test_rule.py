import numpy as np
import pytest
from scipy.integrate import solve_ivp

from meanrev.baskets.reversion import ARFit, fit_ar, half_life, half_life_about
from meanrev.settings.catalogue import Settings
from meanrev.trading.book import Book
from meanrev.trading.fees import CommissionSchedule
from meanrev.trading.rules import horizon_factor
from tests.markets import ar1, traded

PAIR = Book.of(np.array([[0.8, -0.6]]), [ARFit(mean=0.2, coefficient=0.7, noise_variance=0.01)])


def held(values, cost=0.0, **settings):
    """Baskets held over wealth, as the basket takes each of these values."""
    prices = np.column_stack([(np.array([*values, 0.2]) + 0.6) / 0.8, np.ones(len(values) + 1)])
    fees = CommissionSchedule.of(0, ["A", "B"], "contract", 1, 0).at([cost], "contract")
    chosen = Settings(**{"max_leverage": None, **settings})
    statement, units = traded(chosen, fees, prices, {0: PAIR})
    return units[:, 0], statement.wealth[:-1, 0], prices[:-1]


def test_the_ar_fit_recovers_planted_parameters():
    fit = fit_ar(3 + ar1(0.8, 0.5, 100_000, np.random.default_rng(0)))
    assert (fit.mean, fit.coefficient, fit.noise_variance) == pytest.approx(
        (3, 0.8, 0.25), abs=0.02
    )


def test_half_lives():
    assert [half_life(a) for a in (0.5, 0.0, 1.0, 0.5**0.1)] == pytest.approx([1, 0, np.inf, 10])
    decay = 2 + 0.5 ** (np.arange(12) / 3)
    decay[5] = np.nan
    assert half_life_about(decay, 2) == pytest.approx(3)
    assert np.isnan(half_life_about(decay[:2], 2))


@pytest.mark.parametrize(("rule", "pull"), [("jurek_yang", 0.3), ("literal", 0.7)])
def test_both_readings_of_the_rule(rule, pull):
    values = np.array([0.1, 0.25, 0.2, 0.15])
    units, wealth, _ = held(values, rule=rule, kelly=0.5)
    np.testing.assert_allclose(units, 0.5 * pull * (0.2 - values) / 0.01 * wealth, atol=1e-12)


def test_the_cap_scales_gross_value_to_wealth():
    units, wealth, prices = held([0.1, 0.3], kelly=1, max_leverage=0.5)
    np.testing.assert_allclose(units * (prices @ [0.8, 0.6]) / wealth, [0.5, -0.5])


def test_delay_uses_the_old_deviation_and_todays_wealth():
    values = np.array([0.1, 0.25, 0.12, 0.15, 0.3])
    units, wealth, _ = held(values, delay=2, kelly=0.5)
    np.testing.assert_allclose(units, [0, 0, *(15 * (0.2 - values[:3]) * wealth[2:])])


def test_the_band_trades_to_its_edge_and_no_further():
    units, wealth, _ = held([0.1, 0.101, 0.15], cost=0.001, band=2, kelly=0.5)
    half_width = 2 * 0.5 * 0.001 * 1.4 / 0.01
    assert units[0] == pytest.approx(1.5 - half_width)
    assert units[1] == units[0]
    assert units[2] == pytest.approx((0.75 + half_width) * wealth[2])


@pytest.mark.parametrize("aversion", [1.0, 1.5, 4.0, 20.0])
@pytest.mark.parametrize(("speed", "noise"), [(0.02, 1.0), (0.3, 0.01)])
def test_the_full_rule_solves_its_riccati_equation(aversion, speed, noise):
    """With V = W^(1-g) / (1-g) exp(A z^2 + C), the HJB equation gives this equation for A."""

    def riccati(_, a):
        gain = (1 - aversion) * noise * (2 * a - speed / noise) ** 2 / (2 * aversion)
        return gain - 2 * speed * a + 2 * noise * a**2

    left = np.array([0, 1, 5, 38.0])
    (a,) = solve_ivp(riccati, (0, 38), [0.0], t_eval=left, rtol=1e-11, atol=1e-13).y
    expected = (speed / noise - 2 * a) / aversion
    np.testing.assert_allclose(
        speed / noise * horizon_factor(speed, left, aversion), expected, rtol=1e-7
    )


def test_the_horizon_runs_down_to_the_next_refit_and_vanishes_for_log_utility():
    values = [0.1] * 5
    log_rule = held(values)[0]
    np.testing.assert_allclose(held(values, risk_aversion=1 + 1e-12)[0], log_rule)
    ratios = held(values, risk_aversion=4, out_of_sample=5)[0] / log_rule
    np.testing.assert_allclose(ratios, horizon_factor(0.3, np.arange(5, 0, -1), 4))


def test_hedging_demand_raises_expected_utility():
    """By simulation, and not from the derivation: the full rule beats more hedging and less."""
    rng, speed, aversion, steps = np.random.default_rng(0), 0.01, 4.0, 300
    shocks = rng.normal(size=(steps, 10_000))

    def utility(hedge):
        spread, log_wealth = np.zeros(10_000), np.zeros(10_000)
        for t, shock in enumerate(shocks):
            myopic = 1 / aversion
            factor = myopic + hedge * (horizon_factor(speed, steps - t, aversion) - myopic)
            move = shock - speed * spread
            log_wealth += np.log1p(-factor * speed * spread * move)
            spread += move
        return np.mean(np.exp((1 - aversion) * log_wealth)) / (1 - aversion)

    assert utility(1) > max(utility(0), utility(0.5), utility(1.5))


def test_closed_forms_for_sharpe_and_break_even():
    a, noise, bars, episodes = 0.6, 0.01, 400, 500
    rng = np.random.default_rng(0)
    prices = 1 + np.array([ar1(a, noise, bars, rng) for _ in range(episodes)]).T[..., None]
    book = Book.of(np.ones((episodes, 1, 1)), [ARFit(1.0, a, noise**2)] * episodes)
    break_even = noise * np.sqrt(np.pi / (4 * (1 + a)))
    fees = CommissionSchedule.of(0, ["A"], "contract", 1, 0).at([0, break_even], "contract")
    # A tiny stake keeps wealth all but fixed, as the closed forms assume.
    statement, _ = traded(Settings(kelly=1e-6), fees, prices, {0: book})
    gains = np.diff(statement.wealth, axis=0)
    per_bar = gains.mean(axis=(0, 1)) / gains.std(axis=(0, 1))
    assert per_bar == pytest.approx([np.sqrt((1 - a) / (3 - a)), 0], abs=0.005)
