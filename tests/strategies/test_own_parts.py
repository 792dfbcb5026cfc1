"""Users' own criteria, rules, baskets and blackouts."""

import json
import pickle
import runpy

import numpy as np
import pandas as pd
import pytest

import meanrev
from meanrev import DataError, DataWarning, FitError, SettingsError, fit_basket, run_study
from meanrev.analyzers import save_results
from meanrev.strategies import BasketStrategy, PerContractCommission, backtest
from tests.markets import FIRST, ROOT, SHORT, WINDOWS, market, ragged, run, sharpe

pytestmark = pytest.mark.usefixtures("unpainted")

STUDY = {"windows": 2, "pools": 2, "min_variance": 0.3, "sparsity": 0.3, "jobs": 1, **SHORT}
PAIR = {"SIM006": 1, "SIM003": -0.6}


def least_variance(prices):
    return pd.Series(-7 * np.linalg.eigh(prices.cov())[1][:, 0], prices.columns).iloc[::-1]


def jurek_and_yang(values):
    mean = values[:60].mean(axis=0)
    before, after = values[:59] - mean, values[1:60] - mean
    a = (before * after).sum(axis=0) / (before**2).sum(axis=0)
    return 0.02 * (1 - a) * (mean - values[-1]) / (((after - a * before) ** 2).sum(axis=0) / 58)


RESTATED = [({"criterion": least_variance}, {"criterion": "pca"}), ({"rule": jurek_and_yang}, {})]


@pytest.mark.parametrize(("own", "built_in"), RESTATED, ids=["criterion", "rule"])
@pytest.mark.parametrize(
    "rest", [{}, {"baskets": 3, "delay": 1, "band": 0.5, "max_stale": 8}], ids=str
)
def test_a_function_that_restates_a_built_in_part_gives_its_results(own, built_in, rest):
    ours, theirs = (backtest(ragged(), **SHORT, **rest, **part) for part in (built_in, own))
    np.testing.assert_allclose(theirs.equity, ours.equity, rtol=1e-9)
    pd.testing.assert_frame_equal(theirs.curve, ours.curve, rtol=1e-9)
    pd.testing.assert_frame_equal(theirs.delayed_curve, ours.delayed_curve, rtol=1e-9)
    in_cerebro = run(ragged(), **rest, **own).costs.to_frame()
    np.testing.assert_allclose(in_cerebro["sharpe"], ours.curve["sharpe"], atol=1e-9)


@pytest.mark.parametrize(("own", "built_in"), RESTATED, ids=["criterion", "rule"])
def test_so_it_does_in_a_study(own, built_in):
    ours, theirs = (
        run_study(ragged(), **({"criterion": "crossing"} | part), **STUDY)
        for part in (built_in, own)
    )
    np.testing.assert_allclose(theirs.episodes["sharpe"], ours.episodes["sharpe"], atol=1e-9)


@pytest.mark.filterwarnings("ignore:The run held nothing")
def test_functions_are_given_only_the_past_and_cannot_change_it():
    panel, windows, lengths = ragged(), [], []

    def criterion(prices):
        windows.append(prices)
        with pytest.raises(ValueError, match="read-only"):
            prices.to_numpy()[0, 0] = 0
        return least_variance(prices)

    def rule(values):
        assert not values.flags.writeable
        lengths.append(len(values))
        return 0.0

    result = backtest(panel, criterion=criterion, rule=rule, **SHORT)
    result.summary()
    assert lengths == [60 + bar % 20 for bar in range(141)]  # once a bar, however many the costs
    assert sorted({one.index[-1] for one in windows}) == panel.index[FIRST::20].tolist()
    for prices in windows:
        expected = panel.loc[prices.index, prices.columns].ffill().bfill()
        np.testing.assert_array_equal(prices, expected)


@pytest.mark.parametrize("part", ["criterion", "rule"])
@pytest.mark.parametrize(
    ("answer", "fault"),
    [
        (lambda x: np.ones((x.shape[1], 2)), "shape"),
        (lambda x: np.full(x.shape[1], np.nan), "NaN"),
        (lambda x: None, "None"),
        (lambda x: "buy", "str|real numbers"),
    ],
)
def test_a_bad_answer_names_the_function_and_the_date(part, answer, fault):
    def mine(given):
        return answer(given)

    with pytest.raises(SettingsError, match=f"2015-03-26, mine returned .*({fault})"):
        backtest(market(), **{part: mine}, **SHORT)


@pytest.mark.parametrize("part", ["criterion", "rule"])
def test_what_a_function_raises_keeps_its_traceback(part):
    def broken(_):
        return 1 / 0

    with pytest.raises(ZeroDivisionError) as caught:
        backtest(market(), **{part: broken}, **SHORT)
    assert caught.traceback[-1].name == "broken"
    assert "2015-03-26" in caught.value.__notes__[0]


def test_a_criterion_may_pass_a_pool_over():
    def choosy(prices):
        if "SIM001" in prices:
            raise FitError("Not that one.")
        return least_variance(prices)

    refits = backtest(market(), criterion=choosy, **SHORT).refits
    assert not any("SIM001" in pool for pool in refits["pool"])
    assert refits["reason"].str.contains("Not that one").any()


def test_results_name_the_functions(tmp_path):
    result = backtest(market(), criterion=least_variance, rule=jurek_and_yang, **SHORT)
    save_results(result, tmp_path)
    saved = json.loads((tmp_path / "summary.json").read_text())["settings"]
    assert (saved["criterion"], saved["rule"]) == ("least_variance", "jurek_and_yang")
    assert "least_variance, jurek_and_yang" in repr(result)
    again = backtest(market(), **pickle.loads(pickle.dumps(result.settings)))
    assert again.equity.equals(result.equity)


def test_a_checkpoint_is_never_reused_for_another_function(tmp_path):
    def study(column):
        done = []
        criteria = [lambda x: np.linalg.eigh(x.cov())[1][:, column], lambda x: x.std()]
        found = run_study(
            market(),
            criteria=criteria,
            checkpoint=tmp_path,
            progress=lambda n, _: done.append(n),
            **STUDY,
        )
        assert found.frontier["criterion"].tolist() == ["lambda", "lambda_2"]
        return done[0], found.curves["sharpe"][0]

    first, other, again = study(0), study(1), study(0)
    assert [first[0], other[0], again[0]] == [0, 0, 2]
    assert first[1] == again[1] != other[1]


@pytest.mark.filterwarnings("ignore:Casting complex:RuntimeWarning:statsmodels")
def test_johansen_and_a_function_serve_fit_basket():
    from statsmodels.tsa.vector_ar.vecm import coint_johansen

    prices = market(4)
    vector = coint_johansen(prices, 0, 1).evec[:, 0]
    found = fit_basket(prices, criterion="johansen").weights
    assert abs(found @ vector) == pytest.approx(np.linalg.norm(vector))
    own, pca = (fit_basket(prices, criterion=one).weights for one in (least_variance, "pca"))
    np.testing.assert_allclose(own, pca)


def test_your_own_baskets_are_traded_as_given_and_only_their_fit_changes():
    panel, other = ragged(), {"sim007": 2, "SIM008": -1}
    result = backtest(panel, weights=[PAIR, other], max_leverage=None, **WINDOWS)
    assert result.refits["weights"][0] == PAIR
    expected = 0
    for basket in (PAIR, {"SIM007": 2, "SIM008": -1}):
        weights = pd.Series(basket).reindex(panel.columns, fill_value=0)
        values = (panel.iloc[20:86].ffill().fillna(0) @ weights).to_numpy()[:, None]
        expected += jurek_and_yang(values) * result.equity.iloc[85] / 2 * weights
    np.testing.assert_allclose(result.positions.iloc[85], expected)
    short = result.refits[result.refits["status"] == "failed"]
    assert short["reason"].str.contains("SIM003, SIM006: A leg quotes on under 90%").all()
    assert len(short) == result.summary()["short_books"] > 0


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"weights": {"SIM001": 1, "NONESUCH": -1}}, "NONESUCH"),
        ({"weights": {"SIM001": np.nan}}, "SIM001"),
        ({"weights": [1, -1]}, "mapping"),
        ({"weights": PAIR, "criterion": "pca"}, "criterion would do nothing"),
        ({"rule": jurek_and_yang, "risk_aversion": 2}, "risk_aversion"),
        ({"blackout": "earnings.csv"}, "DataFrame"),
    ],
)
def test_a_bad_part_is_named(settings, words):
    with pytest.raises(SettingsError, match=words):
        backtest(market(), **SHORT, **settings)


@pytest.mark.parametrize("delay", [0, 2])
def test_a_basket_holds_nothing_after_a_marked_close(delay):
    panel = market()
    marked = pd.DataFrame(False, panel.index, panel.columns)
    marked.iloc[[70, 71, 100, 130], 2] = marked.iloc[110, 0] = True
    # Bars 100 and 130 are Fridays, and the table names the weekend that follows one.
    dates = [*panel.index[[70, 71, 100, 110]], panel.index[130] + pd.Timedelta(days=1)]
    table = pd.DataFrame({"Date": dates, "Ticker": ["SIM003"] * 3 + ["SIM001", "sim003"]})
    settings = {"weights": PAIR, "delay": delay}
    results = [
        backtest(panel, cash=1e4, blackout=x, **settings, **WINDOWS) for x in (marked, table)
    ]
    flat = np.flatnonzero(~results[0].positions.iloc[FIRST + delay :].any(axis=1)) + FIRST + delay
    assert flat.tolist() == [70, 71, 100, 130]
    assert results[0].equity.equals(results[1].equity)
    equity = run(
        panel, PerContractCommission(commission=0.0017), blackout=table, **settings
    ).books.equity
    assert results[0].curve["sharpe"][0.0017] == pytest.approx(sharpe(equity[FIRST:]), abs=1e-9)


def test_a_blackout_applies_in_a_study():
    panel = market(days=80)
    table = pd.DataFrame({"date": panel.index[[65, 66]], "ticker": "*"})
    one = STUDY | {"windows": 1, "criterion": "pca"}
    position = run_study(panel, blackout=table, **one).close_up().position
    assert position.index[~position.any(axis=1)].tolist() == panel.index[[65, 66, 79]].tolist()


def test_a_blackout_of_other_tickers_is_not_ignored_in_silence():
    table = pd.DataFrame({"date": ["2015-04-01"] * 2, "ticker": ["SIM001", "KO"]})
    with pytest.warns(DataWarning, match="KO"):
        backtest(market(), blackout=table, **SHORT)
    with pytest.raises(DataError, match="none of the assets"):
        backtest(market(), blackout=pd.DataFrame({"KO": True}, market().index), **SHORT)


def test_the_example_rule_waits_until_a_deviation_turns():
    rule = runpy.run_path(str(ROOT / "examples/own_rule.py"))["after_the_turn"]
    values = np.r_[np.resize([1.0, -1.0], 216), 0, 2, 3, 4, 5, 6, 7, 2][:, None]
    sides = [np.sign(rule(values[:end])).item() for end in range(218, 225)]
    assert sides == [0, 0, 0, 0, 0, 0, -1]
    for name in ("own_rule", "own_criterion"):
        assert len((ROOT / f"examples/{name}.py").read_text().splitlines()) < 30


@pytest.mark.parametrize(
    ("target", "listed", "not_listed"),
    [
        (backtest, "kelly=0.02", "windows="),
        (BasketStrategy, "blackout=None", "windows="),
        (run_study, "windows=20", "weights="),
        (fit_basket, "min_variance=0.3", "kelly="),
        (meanrev.find_pools, "pool_size=(8, 12)", "lags="),
    ],
)
def test_help_lists_the_settings_that_each_takes(target, listed, not_listed):
    assert listed in target.__doc__
    assert not_listed not in target.__doc__
