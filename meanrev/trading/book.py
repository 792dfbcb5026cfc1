"""The baskets of one refit, and the sums over their legs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from meanrev.arrays import Bools, Floats, Ints
from meanrev.baskets.reversion import ARFit

_KEY_DIGITS = 9  # weights that agree so far differ only by rounding


class BasketKey(NamedTuple):
    """What a basket is known by, from one refit to the next: its legs, and their proportions."""

    legs: tuple[int, ...]
    weights: tuple[float, ...]  # over that of the first leg
    copy: int = 0  # since a user may give one basket twice


class Lineup(NamedTuple):
    """All of a user's baskets in their given order, for a book that lacks some of them."""

    weights: Floats  # (baskets, assets)
    history: Floats  # (bars, baskets)
    kept: Ints  # the place here of each of the book's baskets


@dataclass(frozen=True, eq=False)
class Book:
    """Baskets with their AR(1) fits. Leading axes are separate episodes.

    A book of many baskets with few legs each keeps its weights as a sparse array.
    """

    weights: Any  # (..., baskets, assets)
    mean: Floats  # (..., baskets)
    coefficient: Floats
    noise_variance: Floats
    history: Floats  # (bars, ..., baskets): the values in sample
    # In a dense book every asset is a leg of every basket. There a basket stands or falls with one
    # asset, in this column, or else a single gap would stop them all.
    anchors: Ints | None = None
    columns: Ints | None = None  # the assets that are left, if `of_assets` has dropped any
    lineup: Lineup | None = None  # for a user's rule, which knows a basket by its column

    @classmethod
    def of(cls, weights: Any, fits: Sequence[ARFit], history: Floats | None = None) -> Self:
        """Pair each row of `weights` with its fit, in order."""
        shape = weights.shape[:-1]
        numbers = np.array([(fit.mean, fit.coefficient, fit.noise_variance) for fit in fits])
        mean, coefficient, noise = np.moveaxis(numbers.reshape(*shape, 3), -1, 0)
        return cls(weights, mean, coefficient, noise, mean[None] if history is None else history)

    @cached_property
    def count(self) -> int:
        return int(self.mean.shape[-1])

    @cached_property
    def sizes(self) -> Any:
        return abs(self.weights)

    @cached_property
    def _transposed(self) -> Any:
        return self.weights.T.tocsr()

    def value(self, prices: Floats) -> Floats:
        """`x_t` of each basket."""
        return over_assets(self.weights, prices)

    @cached_property
    def spread(self) -> Floats:
        """The standard deviation of each basket's value in sample."""
        return np.asarray(self.history.std(axis=0, ddof=1)) if self.count else self.mean

    def z(self, values: Floats) -> Floats:
        """Each basket's deviation from its mean, in standard deviations."""
        return (values - self.mean) / self.spread

    def gross(self, prices: Floats) -> Floats:
        """The value of each basket's legs, long or short."""
        return over_assets(self.sizes, prices)

    def fee(self, rates: Floats) -> Floats:
        """What trading each basket costs, given `(..., accounts, assets)` rates."""
        if sparse.issparse(self.weights):
            return np.asarray((self.sizes @ rates.T).T)
        return np.asarray(rates @ self.sizes.swapaxes(-1, -2))

    def touches(self, flagged: Bools) -> Bools:
        """Whether each basket has a leg among the flagged assets."""
        if self.anchors is not None:
            return flagged[self.anchors]
        return over_assets(self.sizes, flagged) > 0

    def contracts(self, units: Floats) -> Floats:
        """The net holdings of `(..., accounts, baskets)` units."""
        if isinstance(self.weights, np.ndarray):
            return units @ self.weights
        return np.asarray((self._transposed @ units.T).T)

    def nearest_units(self, holdings: Floats) -> Floats:
        """The units whose net holdings come closest to these."""
        if not self.count:
            return np.zeros(0)
        return np.asarray(lsqr(self.weights.T, holdings, atol=1e-13, btol=1e-13, conlim=1e4)[0])

    def key(self, place: int) -> BasketKey:
        columns, weights = self.legs(place)
        shares = (float(f"{x:.{_KEY_DIGITS}e}") for x in (weights / weights[0]).tolist())
        return BasketKey(tuple(columns.tolist()), tuple(shares))

    @cached_property
    def keys(self) -> dict[BasketKey, int]:
        """The place of each basket, by its key."""
        places: dict[BasketKey, int] = {}
        for place in range(self.count):
            key = self.key(place)
            while key in places:
                key = key._replace(copy=key.copy + 1)
            places[key] = place
        return places

    def baskets_shared_with(self, old: "Book") -> list[tuple[int, int, float]]:
        """For each basket of both books: its place there and here, and its size there over here."""
        shared = [(old.keys[key], now) for key, now in self.keys.items() if key in old.keys]
        return [(was, now, old.legs(was)[1][0] / self.legs(now)[1][0]) for was, now in shared]

    def likeness(self, rows: Ints, others: Ints) -> Floats:
        """The size of the cosine between each of some baskets' weights and each of some others'."""
        weights = sparse.csr_array(self.weights)
        lengths = np.sqrt((weights * weights).sum(axis=1))
        products = (weights[rows] @ weights[others].T).toarray()
        return np.asarray(np.abs(products) / np.outer(lengths[rows], lengths[others]))

    def followed_by(self, other: "Book", rows: Ints) -> "Book":
        """These baskets, and then some of another book's with their own fits."""
        parts = [self.weights, other.weights[rows]]
        weights: Any
        if any(map(sparse.issparse, parts)):
            weights = sparse.vstack([sparse.csr_array(x) for x in parts], format="csr")
        else:
            weights = np.concatenate(parts)

        def joined(name: str) -> Any:
            own, theirs = getattr(self, name), getattr(other, name)
            if theirs is None:
                return None
            return np.concatenate([own, theirs[..., rows]], -1) if self.count else theirs[..., rows]

        names = ("mean", "coefficient", "noise_variance", "history", "anchors")
        return Book(weights, *map(joined, names))

    def legs(self, place: int) -> tuple[Ints, Floats]:
        """One basket's columns, and their weights."""
        if sparse.issparse(self.weights):
            row = slice(*self.weights.indptr[place : place + 2])
            return self.weights.indices[row], self.weights.data[row]
        columns = np.flatnonzero(self.weights[place])
        return columns, self.weights[place, columns]

    def held_assets(self) -> Bools:
        return self.in_use(np.ones(self.mean.shape, dtype=bool))

    def in_use(self, active: Bools) -> Bools:
        """Whether each asset is a leg of any of these baskets."""
        if sparse.issparse(self.weights):
            return np.asarray(abs(self._transposed) @ active > 0)
        return np.asarray((active[..., None, :] @ self.sizes)[..., 0, :] > 0)

    def legs_of(self, chosen: Bools) -> Bools:
        """For each account, whether each asset is a leg of its `(accounts, baskets)` chosen."""
        return np.asarray((self.sizes.T @ chosen.T.astype(float)).T > 0)

    def of_assets(self, columns: Ints) -> Self:
        anchors = None if self.anchors is None else columns.searchsorted(self.anchors)
        return replace(self, weights=self.weights[:, columns], anchors=anchors, columns=columns)

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}


def over_assets(matrix: Any, by_asset: Any) -> Floats:
    """`(..., rows, assets)` times `(..., assets)`, summed over the assets."""
    if by_asset.ndim == 1:
        return matrix @ by_asset  # type: ignore[no-any-return]
    return (matrix @ by_asset[..., None])[..., 0]  # type: ignore[no-any-return]
