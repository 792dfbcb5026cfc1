"""A grid: settings with several values each, and their combinations."""

import math
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, fields
from itertools import islice, product
from typing import Any, Self

import pandas as pd

from meanrev.errors import SettingsError
from meanrev.settings.catalogue import OF_CAPACITY, Settings, refuse_capacity
from meanrev.settings.declaration import refusal, refuse_unknown
from meanrev.settings.frictions import Frictions
from meanrev.settings.parts import OwnFunction, is_chain, unused_label

MOST_COMBINATIONS = 10_000
_KINDS = {one.name: one.metadata["kind"] for one in fields(Settings)}
_NOT_SETTINGS = {
    **dict.fromkeys(Frictions.defaults(), "Run a sweep for each of its values."),
    **dict.fromkeys(("cost", "costs", "commission"), "Give the commissions to try as costs."),
    **dict.fromkeys(OF_CAPACITY, "It changes only a backtest's capacity."),
}

Label = str | float | None


@dataclass(frozen=True, eq=False)
class Grid:
    """The swept settings' values, what tables call them, and the settings that stay `fixed`."""

    values: dict[str, list[Any]]
    labels: dict[str, list[Label]]
    fixed: dict[str, Any]

    @classmethod
    def of(cls, grid: Any, fixed: Mapping[str, Any]) -> Self:
        """A wrong name or fixed value is an error. A wrong swept value only spoils its own rows."""
        if not isinstance(grid, Mapping) or not grid:
            raise refusal("grid", grid, "a mapping from settings to lists, as {'band': [0, 1]}")
        for name in grid:
            if name in _NOT_SETTINGS:
                raise SettingsError(f"{name} cannot be in the grid. {_NOT_SETTINGS[name]}")
            if name in fixed:
                raise SettingsError(f"{name} is both in the grid and fixed. Leave one out.")
        refuse_capacity(fixed, "a sweep")
        refuse_unknown([*map(str, grid), *fixed], _KINDS)
        values = {name: _distinct(name, listed) for name, listed in grid.items()}
        if (count := math.prod(map(len, values.values()))) > MOST_COMBINATIONS:
            raise SettingsError(
                f"The grid has at least {count:,} combinations, and the limit is "
                f"{MOST_COMBINATIONS:,}. Give fewer settings or values."
            )
        labels = {name: _labels(listed) for name, listed in values.items()}
        return cls(values, labels, {name: _KINDS[name].check(name, x) for name, x in fixed.items()})

    def __len__(self) -> int:
        return math.prod(map(len, self.values.values()))

    def __iter__(self) -> Iterator[dict[str, Any]]:
        """Each combination's settings. The last name changes fastest."""
        for chosen in product(*self.values.values()):
            yield self.fixed | dict(zip(self.values, chosen, strict=True))

    def table(self) -> pd.DataFrame:
        """The labels, with a row for each combination."""
        rows = pd.DataFrame(product(*self.labels.values()), columns=list(self.labels), dtype=object)
        alike = [name for name, x in self.labels.items() if None not in x]  # or it would be NaN
        return rows.assign(**{name: rows[name].infer_objects() for name in alike})


def identity(value: Any) -> Hashable:
    """What equal values of a setting share. A function or a table equals only itself."""
    if isinstance(value, OwnFunction):
        return id(value.function)
    return id(value) if hasattr(value, "columns") or is_chain(value) else repr(value)


def _distinct(name: str, listed: Any) -> list[Any]:
    lone = isinstance(listed, str | bytes | Mapping | pd.DataFrame)
    if lone or not isinstance(listed, Iterable):
        listed = [listed]
    given = [_plain(name, value) for value in islice(listed, MOST_COMBINATIONS + 1)]
    if not given or len(given) > MOST_COMBINATIONS:
        raise SettingsError(f"The grid takes from 1 to {MOST_COMBINATIONS:,} values of {name}.")
    return list({identity(value): value for value in given}.values())


def _plain(name: str, value: Any) -> Any:
    try:
        return _KINDS[name].check(name, value)
    except SettingsError:  # again in each of its combinations, which keep the reason
        return value


def _labels(values: list[Any]) -> list[Label]:
    """Numbers as they are, and the rest as text. Different values of one name are numbered."""
    labels: dict[Label, None] = {}
    for value in values:
        labels[unused_label(_label(value), labels)] = None
    return list(labels)


def _label(value: Any) -> Label:
    if value is None or (isinstance(value, int | float) and value == value):
        return value
    if hasattr(value, "columns"):
        return "table"
    if is_chain(value):
        return "contracts"
    if isinstance(value, Mapping):
        return ",".join(f"{name}={x}".removesuffix(".0") for name, x in value.items())
    if isinstance(value, tuple) and value:  # baskets, or a range of sizes
        return (" & " if isinstance(value[0], Mapping) else "-").join(str(_label(x)) for x in value)
    return str(value)
