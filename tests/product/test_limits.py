"""Every number has a stated limit, and what is past it is refused before any work."""

import itertools

import pytest

from meanrev import SettingsError
from meanrev.declaration import COST, COSTS


@pytest.mark.parametrize("cost", [1e308, 10**400, 10**5000], ids=["float", "int", "unprintable"])
def test_a_cost_past_the_limit_is_refused_with_the_limit(cost):
    with pytest.raises(SettingsError, match="at most 1,000,000,000"):
        COST.check("costs", cost)


def test_an_endless_list_of_costs_is_refused():
    assert COSTS.check("costs", range(5_000)) == tuple(range(5_000))
    with pytest.raises(SettingsError, match="at most 5,000 values"):
        COSTS.check("costs", itertools.repeat(0.001))
