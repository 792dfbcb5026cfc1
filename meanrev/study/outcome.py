"""A study's finished windows, measured: each setting's curve and line, and the headline numbers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from meanrev.arrays import Floats
from meanrev.baskets.basket import HALF_LIVES
from meanrev.engine.prepared import PreparedRun
from meanrev.measures.curve import CurveLine
from meanrev.measures.inference import chances_of_being_best, chances_of_paying, interval
from meanrev.measures.performance import median_of_known
from meanrev.panels.inspection import looks_like_volatility
from meanrev.panels.panel import is_simulated
from meanrev.results import mishaps
from meanrev.results.alerts import Facts, distinct, warnings_of
from meanrev.results.provenance import provenance
from meanrev.study import tables
from meanrev.study.close_up import CloseUp, close_up
from meanrev.study.plan import Plan, Variant
from meanrev.study.window import WindowResult, brought_up_to_date
from meanrev.trading.fees import describe_unit
from meanrev.trading.market import Market


class Outcome:
    """The four tables of a `StudyResult`, its summary, and what only the prices can give."""

    def __init__(
        self,
        plan: Plan,
        prepared: PreparedRun,
        markets: Sequence[Market],
        windows: Sequence[WindowResult],
        seed: int,
        heard: Sequence[str],
    ) -> None:
        self._plan, self._panel, self._seed = plan, prepared.panel, seed
        self._bars, self._spreads = prepared.bars, prepared.spread_numbers()
        self._markets, self._heard = markets, heard
        windows = [brought_up_to_date(plan, *one) for one in zip(markets, windows, strict=True)]
        self.simulated = is_simulated(prepared.panel)
        self._volatility = not plan.settings.rebase and (
            self.simulated or looks_like_volatility(self._bars.to_numpy())
        )
        self.commission = plan.commission
        self.settings = plan.describe()
        self._missing_carry = sum(int(window.get("missing_carry", 0)) for window in windows)
        self.baskets = tables.basket_table(plan, self._bars, windows)
        self.episodes = tables.episode_table(plan, self.baskets, windows)
        self.warnings = list(warnings_of(self._facts(prepared)))
        self._series = {
            name: tables.by_date(plan, self._bars, windows, name)
            for name in ("returns", "leverage", "traded")
        }

        # Every column is (variants, accounts), and the last account pays the chosen commission.
        self._columns = tables.curve_columns(windows)
        self._lines: dict[str, list[CurveLine]] = {}
        by_episode = partial(tables.resample_windows, windows, seed=seed)
        pooled = partial(tables.pooled_sharpes, plan, self._bars, windows, seed=seed)
        for late in ("", "_delayed"):
            self._measure(f"sharpe{late}", by_episode, f"sharpe{late}")
        self._columns |= self._chances()
        for late in ("", "_delayed"):
            self._measure(f"pooled_sharpe{late}", pooled, f"returns{late}")

        variants = pd.DataFrame([variant.plain() for variant in plan.variants])
        self.curves = variants.loc[variants.index.repeat(len(plan.costs))].reset_index(drop=True)
        self.curves["cost"] = np.tile(plan.costs, len(variants))
        for name, values in self._columns.items():
            self.curves[name] = values[:, :-1].ravel()
        self.frontier = variants.join(pd.DataFrame(map(vars, self._lines["sharpe"])))
        for name in HALF_LIVES:
            by_variant = self.baskets[name].to_numpy().reshape(-1, len(variants)).T
            self.frontier[name] = [median_of_known(values) for values in by_variant]
        lines = pd.DataFrame(map(vars, self._lines["pooled_sharpe"]))
        self.frontier = self.frontier.join(lines.add_prefix("pooled_"))

    def summary(self) -> dict[str, Any]:
        """The content of summary.json: each criterion at its headline setting, and counts."""
        summary = provenance("study", self._panel, self._volatility)
        if np.any(np.diff(self._plan.starts) < self._plan.settings.out_of_sample):
            summary["data"]["warnings"].append(
                "The windows' trading periods overlap, so the bands of the paper's measure are too "
                "narrow. Use fewer windows or more data."
            )
        summary["data"]["warnings"] += self.warnings
        # A study may trade any series, so only the reader's own notes can be routine.
        read = self._panel.attrs.get("warnings", ())
        summary["data"]["alerts"] += [x for x in summary["data"]["warnings"] if x not in read]
        outcomes = self.episodes["status"].value_counts()
        summary |= {
            "settings": self.settings,
            "missing_carry": self._missing_carry,
            "baskets": len(self.baskets),
            "episodes": len(self.episodes),
            **{
                f"{how}_episodes": int(outcomes.get(how, 0)) for how in ("failed", "flat", "ruined")
            },
            "results": [self._summarise(i) for i in self._headline_rows()],
        }
        counted = mishaps.that_matter(mishaps.of_study(summary))
        return summary | {"alerts": distinct([*summary["data"]["alerts"], *self._heard, *counted])}

    def close_up(self, window: int | None, pool: int) -> CloseUp:
        return close_up(self._plan, self._markets, self.baskets, window, pool)

    def _facts(self, prepared: PreparedRun) -> Facts:
        plan, baskets, missing = self._plan, self.baskets, self._missing_carry
        fitted = set(baskets["criterion"][baskets["status"] == "ok"])
        failures = []
        if len(lost := baskets[~baskets["criterion"].isin(fitted)]):
            which = f" of {', '.join(lost['criterion'].unique())}" if fitted else ""
            reason = lost["reason"].mode().iloc[0]
            failures.append(f"Every fit{which} failed. The commonest reason: {reason}")
        criteria = dict.fromkeys(variant.criterion for variant in plan.variants)
        return Facts(
            tried=[(replace(plan.settings, criterion=x), prepared.market) for x in criteria],
            universe=prepared.universe,
            commissions=prepared.commissions,
            missing_carry=f"{missing:,} bars of the episodes' legs" if missing else "",
            others=failures,
        )

    def fullest_series(self) -> "pd.Series[float]":
        return self._panel[self._panel.count().idxmax()]

    def headline_tables(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """Each criterion's name, and the tables of its `Headline`."""
        variants, accounts = self._plan.variants, len(self._plan.accounts)
        dates = self._bars.index[self._plan.settings.in_sample - 1 :]  # flat between windows
        for row in self._headline_rows():
            baskets = self.baskets.iloc[row :: len(variants)]
            returns, leverage, turnover = (
                table.iloc[:, (row + 1) * accounts - 1].reindex(dates, fill_value=0.0)
                for table in self._series.values()
            )
            series = {"returns": returns, "leverage": leverage, "turnover": turnover}
            best = baskets[baskets["pool"] == 0]
            yield str(variants[row].criterion), series | {"curve": self._curve(row), "refits": best}

    def _measure(self, name: str, sharpes_of: Callable[[str], Floats], array: str) -> None:
        """Add a Sharpe ratio, its band and its lines, from one of the windows' arrays."""
        sharpes, free = sharpes_of(array), sharpes_of(f"free_{array}")
        self._columns[name] = sharpes[0]
        self._columns[f"{name}_low"], self._columns[f"{name}_high"] = interval(sharpes[1:])
        self._lines[name] = [
            CurveLine.of(np.array(self._plan.costs), sharpes[:, i, :-1], free[:, i, 0])
            for i in range(sharpes.shape[1])
        ]

    def _chances(self) -> dict[str, Any]:
        """The probabilistic and deflated Sharpe ratios of each variant's average over its pools."""
        variants, accounts = self._columns["sharpe"].shape
        returns = self._series["returns"]
        chances = chances_of_paying(returns.to_numpy()).reshape(variants, accounts)
        deflated = [chances_of_being_best(returns.iloc[:, i::accounts]) for i in range(accounts)]
        return {"probabilistic_sharpe": chances, "deflated_sharpe": np.transpose(deflated)}

    def _headline_rows(self) -> list[int]:
        labels = [str(variant) for variant in self._plan.variants]  # NaN equals NaN as text
        return [labels.index(str(self._plan.headline(name))) for name in self._plan.grid.criteria]

    def _curve(self, row: int) -> pd.DataFrame:
        count = len(self._plan.costs)
        rows = self.curves.iloc[row * count : (row + 1) * count]
        curve = rows.drop(columns=list(Variant._fields)).set_index("cost")
        curve.attrs["cost_unit"] = describe_unit(
            self._plan.unit, self._plan.price_scale if self._volatility else None
        )
        return curve

    def _summarise(self, row: int) -> dict[str, Any]:
        curve = self._curve(row)
        at_commission = {name: values[row, -1].item() for name, values in self._columns.items()}
        delayed = {
            f"{kind}sharpe{end}": at_commission.pop(f"{kind}sharpe_delayed{end}")
            for kind in ("", "pooled_")
            for end in ("", "_low", "_high")
        }
        return {
            **self._plan.variants[row].plain()._asdict(),
            "seed": self._seed,
            **(self._spreads if self._spreads["spreads"] else {}),
            "commission": self.commission,
            "cost_unit": curve.attrs["cost_unit"],
            "periods_per_year": self._plan.periods_per_year,
            **at_commission,
            **self._line_numbers("sharpe", row),
            **{name: float(self.frontier[name].iloc[row]) for name in HALF_LIVES},
            "curve": curve.reset_index().to_dict("records"),
            "delayed": delayed | self._line_numbers("sharpe_delayed", row),
        }

    def _line_numbers(self, name: str, row: int) -> dict[str, Any]:
        pooled = vars(self._lines[f"pooled_{name}"][row])
        return vars(self._lines[name][row]) | {f"pooled_{key}": x for key, x in pooled.items()}
