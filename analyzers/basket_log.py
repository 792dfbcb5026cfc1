"""The analyzer that records each refit."""

from typing import Any

import backtrader as bt
import pandas as pd

from meanrev.results.breakdown import REFIT_COLUMNS, refit_records, shortfalls, stale_closes


class BasketLog(bt.Analyzer):  # type: ignore[misc]
    """A record for each refit and basket, each leg closed at a stale price, and each shortfall.

    Cerebro attaches an analyzer to every strategy. On any but a `BasketStrategy` this one is empty.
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
        """The refits as a table."""
        return pd.DataFrame(self.rets["refits"], columns=list(REFIT_COLUMNS))

    def _repr_html_(self) -> str:
        return self.to_frame().to_html()
