"""Every number has a stated limit, and what is past it is refused before any work."""

import itertools
import sys
from dataclasses import fields

import pytest

from meanrev import SettingsError, find_pools, run_study
from meanrev.settings.catalogue import Settings, StudyGrid
from meanrev.settings.declaration import COST, COSTS, Number
from meanrev.strategies import backtest
from tests.markets import SHORT, market


@pytest.mark.parametrize("cost", [1e308, 10**400, 10**5000], ids=["float", "int", "unprintable"])
def test_a_cost_past_the_limit_is_refused_with_the_limit(cost):
    with pytest.raises(SettingsError, match="at most 1,000,000,000"):
        COST.check("costs", cost)


def test_an_endless_list_of_costs_is_refused():
    assert COSTS.check("costs", range(5_000)) == tuple(range(5_000))
    with pytest.raises(SettingsError, match="at most 5,000 values"):
        COSTS.check("costs", itertools.repeat(0.001))


NUMERIC = [
    (group, one.name)
    for group in (Settings, StudyGrid)
    for one in fields(group)
    if isinstance(getattr(one.metadata["kind"], "item", one.metadata["kind"]), Number)
]


@pytest.mark.parametrize(("group", "name"), NUMERIC)
def test_every_numeric_setting_states_a_limit(group, name):
    for value in (1e30, 10**400):
        with pytest.raises(SettingsError, match=f"{name} must be .* at most"):
            group(**{name: value})


def test_the_largest_integer_still_means_never():
    never = ("out_of_sample", "max_stale", "max_leverage")
    huge = backtest(market(), **SHORT | dict.fromkeys(never, sys.maxsize))
    assert huge.equity.equals(backtest(market(), **SHORT | dict.fromkeys(never, 1000)).equity)


@pytest.mark.parametrize(
    ("options", "limit"),
    [
        ({"costs": range(5_000)}, "290,000 pairs .* 100,000"),
        ({"costs": range(1_000), "pools": 100}, "116,000,000 episodes.* 50,000,000"),
        ({"costs": range(1_000), "pools": 200, "windows": 1}, "232,000,000 traded bars"),
    ],
)
def test_a_grid_too_large_as_a_product_is_refused(options, limit):
    with pytest.raises(SettingsError, match=limit):
        run_study(market(), **SHORT, **options)


def test_asking_for_every_pool_is_not_too_large():
    grid = {"windows": 1, "pools": 1_000_000, "criteria": ["pca"], "costs": range(100)}
    study = run_study(market(5), jobs=1, **grid, **SHORT)
    assert len(study.baskets) == len(find_pools(market(5).iloc[:60], pool_size=(4, 5)))
