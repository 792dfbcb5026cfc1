import itertools
from collections import Counter

import numpy as np
import pytest

from meanrev import DataError, find_pools
from meanrev.feeds import simulate_panel
from tests.markets import dated, market


def score(prices, assets):
    columns = [prices.columns.get_loc(asset) for asset in assets]
    return np.linalg.eigvalsh(np.cov(prices.to_numpy()[:, columns].T))[0]


def assets_in(pools):
    return {asset for pool in pools for asset in pool}


def test_pools_are_distinct_ranked_sized_and_within_a_sector():
    prices, sectors = simulate_panel(44, 217)
    pools = find_pools(
        prices, {name.lower(): x for name, x in sectors.items()}, pools_per_sector=15
    )
    assert len({pool.assets for pool in pools}) == len(pools)
    assert [pool.score for pool in pools] == sorted(pool.score for pool in pools)
    assert max(Counter(pool.sector for pool in pools).values()) == 15
    for pool in pools:
        assert 8 <= len(pool) <= 12
        assert {sectors[asset] for asset in pool} == {pool.sector}
        assert pool.score == pytest.approx(score(prices, pool), rel=1e-9)


@pytest.mark.parametrize("size", [2, 3])
def test_the_smallest_pools_are_exhaustive(size):
    prices = market(14, 217)
    expected = sorted(itertools.combinations(prices, size), key=lambda s: score(prices, s))[:10]
    assert [
        pool.assets for pool in find_pools(prices, pool_size=size, pools_per_sector=10)
    ] == expected


@pytest.mark.parametrize("seed", range(6))
def test_growth_is_at_least_as_good_as_a_plain_forward_search(seed):
    prices = market(16, 217, seed)
    pool = min(itertools.combinations(prices, 3), key=lambda s: score(prices, s))
    while len(pool) < 8:
        pool = min(
            ((*pool, new) for new in prices if new not in pool), key=lambda s: score(prices, s)
        )
    assert find_pools(prices, pool_size=8, pools_per_sector=1)[0].score <= score(prices, pool) * (
        1 + 1e-9
    )


def test_unfit_series_are_left_out():
    prices = market(9, 200)
    good, first = set(prices), prices.iloc[:, 0]
    noisy = prices.iloc[:, 1] + np.random.default_rng(0).normal(0, 0.01, 200)
    prices = prices.assign(
        FLAT=0.3,
        COPY=first,
        RESCALED=first * 100,
        GAPPY_COPY=first.mask(np.arange(200) % 20 == 3),
        STALE=noisy.mask(np.arange(200) == 199),
        THIN=noisy.mask(np.arange(200) < 21),
        JUST_ENOUGH=noisy.mask(np.arange(200) < 20),
    )
    assert assets_in(find_pools(prices)) == good | {"JUST_ENOUGH"}


def test_small_sectors_give_no_pool_unless_all_are_small():
    prices = market(12, 217)
    names = list(prices)
    assert assets_in(find_pools(prices, dict.fromkeys(names[:3], "small"))) == set(names[3:])
    halves = {name: str(i % 2) for i, name in enumerate(names)}
    assert find_pools(prices, halves) == find_pools(prices)


def test_too_few_assets_are_the_pool_and_two_are_enough():
    for count in (2, 5):
        (pool,) = find_pools(market(count, 217))
        assert len(pool) == count
    with pytest.raises(DataError, match="2 are needed"):
        find_pools(market(1, 217).assign(FLAT=1.0))


def test_a_large_group_is_split_along_its_correlations():
    rng = np.random.default_rng(0)
    cluster = rng.permutation(np.arange(80) < 33)
    values = 10 + rng.normal(size=(217, 2))[:, cluster.astype(int)] + rng.normal(0, 0.3, (217, 80))
    sides = [
        {cluster[int(name[1:])] for name in pool}
        for pool in find_pools(dated(values), pools_per_sector=900)
    ]
    assert {frozenset(side) for side in sides} == {frozenset([True]), frozenset([False])}


def test_a_column_of_dates_is_not_taken_for_an_asset():
    with pytest.raises(DataError, match="dates"):
        find_pools(market().reset_index())


def test_copies_change_neither_the_pools_nor_their_order():
    prices, sectors = simulate_panel(44, 217)
    copies = (2 * prices.iloc[:, ::5]).add_suffix("_COPY")
    in_sectors = sectors | {name: sectors[name.removesuffix("_COPY")] for name in copies}
    assert find_pools(prices.join(copies), in_sectors) == find_pools(prices, sectors)
