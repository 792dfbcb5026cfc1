"""A `BasketStrategy`'s baskets, as a log of its refits and in `cerebro.plot()`."""

from typing import Any

import backtrader as bt
import pandas as pd

from meanrev.results.breakdown import REFIT_COLUMNS, refit_records, shortfalls, stale_closes
from meanrev.settings.declaration import Number


class BasketLog(bt.Analyzer):  # type: ignore[misc]
    """A record for each refit and basket, each leg closed at a stale price, and each shortfall.

    It takes no params. After the run, `get_analysis()` has a list of dicts under each of these:

    - `refits`: the rows of `to_frame()`.
    - `stale_closes`: `date`, `asset`, `contracts`, `price` and `last_quoted`, for each leg that was
      closed at its last price because it had gone too long without a quote.
    - `shortfalls`: `date`, `asset`, the contracts `ordered` and `filled`, and the `reason`, for
      each market order that was refused or late.

    Cerebro attaches an analyzer to every strategy. On any but a `BasketStrategy` this one is empty.

    Example:
        >>> import backtrader as bt
        >>> from meanrev.analyzers import BasketLog
        >>> from meanrev.feeds import add_panel, simulate_panel
        >>> from meanrev.strategies import BasketStrategy, PerContractCommission
        >>> cerebro = bt.Cerebro()
        >>> feeds = add_panel(cerebro, *simulate_panel(assets=6, days=200))
        >>> cerebro.broker.addcommissioninfo(PerContractCommission())
        >>> _ = cerebro.addstrategy(BasketStrategy, in_sample=120, out_of_sample=30)
        >>> cerebro.addanalyzer(BasketLog, _name="log")
        >>> cerebro.run()[0].analyzers.log.to_frame()["status"].tolist()
        ['ok', 'ok', 'ok']
    """

    def create_analysis(self) -> None:
        self.rets: dict[str, list[dict[Any, Any]]] = {
            "refits": [],
            "stale_closes": [],
            "shortfalls": [],
        }

    def stop(self) -> None:
        if (run := getattr(self.strategy, "_record", None)) is not None:
            self.rets["refits"] = refit_records(run)
            self.rets["stale_closes"] = stale_closes(run).to_dict("records")
            self.rets["shortfalls"] = shortfalls(run).to_dict("records")

    def to_frame(self) -> pd.DataFrame:
        """The refits as a table.

        Returns:
            A row for each refit and basket, as in `BacktestResult.refits`: its `date`, `status`,
            `pool` and `weights`, its diagnostics, its AR fit, and its half-lives in bars. It has no
            rows until the run has ended.
        """
        return pd.DataFrame(self.rets["refits"], columns=list(REFIT_COLUMNS))

    def _repr_html_(self) -> str:
        return self.to_frame().to_html()


class BasketObserver(bt.Observer):  # type: ignore[misc]
    """Shows a basket's z-score, and the position in baskets on a panel of its own.

    Add it with `cerebro.addobserver`. Its lines are `value` and `mean`, in the data's price units,
    `position`, in units of the basket, and `z`, the deviation over its in-sample standard
    deviation. Each refit moves the value to another level, so `z` is the one that is plotted. They
    are NaN while there is no such basket, and on any strategy but a `BasketStrategy`.

    Args:
        basket: The basket's place in the book, from 0. An open z-score trade keeps its place.

    Raises:
        SettingsError: From `cerebro.run()`, if `basket` is not a whole number of 0 or more.
    """

    _stclock = True
    lines: Any = ("value", "mean", "position", "z")
    params = (("basket", 0),)
    plotinfo: Any = {"plot": True, "subplot": True, "plotname": "Basket", "plothlines": []}  # noqa: RUF012
    plotlines: Any = {name: {"_plotskip": True} for name in lines[:3]}  # noqa: RUF012

    def __init__(self) -> None:
        self._place = Number(at_least=0, whole=True).check("basket", self.p.basket)
        # A position is thousands of times a basket's value, so they cannot share an axis.
        self._panel = _PositionPanel(plot=self.plotinfo.plot)
        self._panel.source = self
        params = self._owner.p
        entry = params.z_entry if getattr(params, "rule", None) == "zscore" else 0.0
        self.plotinfo.plothlines = self.plotinfo.plothlines or sorted({-entry, 0.0, entry})

    def reading(self) -> tuple[float, float, float]:
        """The value, mean and position now; NaN while there is no such basket."""
        return self._readings()[:3]

    def _readings(self) -> tuple[float, float, float, float]:
        trader = getattr(self._owner, "_trader", None)
        if trader is None or self._place >= len(places := trader.places()):
            return (float("nan"),) * 4
        book, row = trader.book, places[self._place]
        values = book.value(trader.ledger.holdings.prices)
        moving = book.value(self._owner._loop.moving_means())
        mean, z = book.mean + moving, book.z(values - moving)
        return values[row], mean[row], trader.units[0, row], z[row]

    def next(self) -> None:
        lines = self.lines
        lines.value[0], lines.mean[0], lines.position[0], lines.z[0] = self._readings()


class _PositionPanel(bt.Observer):  # type: ignore[misc]
    _stclock = True
    lines: Any = ("baskets",)
    plotinfo = {"subplot": True, "plotname": "Position", "plothlines": [0.0]}  # noqa: RUF012
    source: BasketObserver

    def next(self) -> None:
        self.lines.baskets[0] = self.source.reading()[2]
