"""What a result is led by: its verdict, what that leaves out, and its warnings.

The terminal, the page and a notebook all take these from a summary, so they rank them alike.
"""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Self

import pandas as pd

from meanrev.results import mishaps
from meanrev.results.mishaps import Mishap, Numbers

_FRICTIONS = ("commission", "spread", "min_fee", "cash")
_LONGEST_DIFFERENCE = 40
_NOT_TRADABLE = (
    "Implied volatility is not directly tradable. These figures treat it as if it were, so they "
    "are no evidence of profit."
)
_NO_VERDICT = "The version that saved this result gave no verdict. Run it again for one."
_STUDY = (
    "A study compares estimators, and gives no verdict on whether any of them pays. For that, run "
    "one as a backtest."
)
_AT_THE_CLOSE = "Trades fill at their signal's close, where quote noise looks like profit."
_ONLY_COMMISSION = (
    "Only the commission varies. Spreads, slippage and delay count only if the run itself had them."
)
_PAPERS_MEASURE = (
    "Pooled Sharpe is that of the pools' mean return, window after window. The paper's measure is "
    "the mean of each episode's own ratio. It is biased upward: by 0.3 to 0.4 on random walks."
)


@dataclass
class Lead:
    """All that is said in words of a result, from the most pressing to the least.

    Attributes:
        verdicts: A sentence for each backtest or for the sweep. A study has its finding.
        caveats: What the verdict leaves out or assumes.
        warnings: What went wrong, and could change the conclusion.
        notes: What is routine.
    """

    verdicts: list[str] = field(default_factory=list)
    caveats: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, summary: Numbers) -> Self:
        """From the content of summary.json, as any version wrote it."""
        lead, data = cls(), summary["data"]
        if summary["kind"] == "study":
            lead._add_study(summary)
        elif summary["kind"] == "sweep":
            lead._add_verdicts([summary], data)
            stale = max(one["walk_forward"]["stale_legs"] for one in summary["results"])
            lead._add(mishaps.of_sweep(summary["grid"], summary["rows"], stale))
        else:
            lead._add_verdicts(summary["results"], data)
            labels = telling_labels(summary["results"])
            for label, result in zip(labels, summary["results"], strict=True):
                for text, matters in mishaps.of_backtest(result):
                    if text not in result.get("caveats", ()):
                        lead._add([Mishap(label + text.removeprefix(result["criterion"]), matters)])
        lead._add(Mishap(text, text in data.get("alerts", ())) for text in data["warnings"])
        return lead

    @classmethod
    def briefly(cls, summary: Numbers) -> Self:
        """Every warning in full, with the first sentence of each caveat and no notes.

        Of several backtests that were judged on the same terms, only one has its verdict in full.
        """
        lead, results = cls.of(summary), summary["results"]
        verdicts = lead.verdicts
        if len(verdicts) > 1:
            terms = [
                [x.get(name) for name in ("commission", "cost_unit", "left_out")] for x in results
            ]
            first = leading_place(results)
            verdicts = [x for i, x in enumerate(verdicts) if i == first or terms[i] != terms[first]]
        gists, said = [sentences(caveat)[0] for caveat in lead.caveats], " ".join(verdicts)
        gists = [x for x in gists if x.removeprefix("Not charged: ").rstrip(".") not in said]
        return cls(verdicts, gists, lead.warnings)

    @classmethod
    def of_curve(cls, curve: pd.DataFrame, warnings: Sequence[str]) -> Self:
        """For a commission study, from the table of `SharpeVsCost` or `rerun_at_costs`."""
        about = curve.attrs
        how = about.get("note", "Each cost is a separate run, with the broker's own values.")
        warned = [*filter(None, (about["reason"], *warnings))]
        if about.get("trades_held_fixed"):
            return cls([_break_even(curve)], [how, _ONLY_COMMISSION], warned)
        return cls([_break_even(curve)], [_ONLY_COMMISSION], warned, [how])

    @property
    def remarks(self) -> list[str]:
        """All but the verdicts."""
        return [*self.caveats, *self.warnings, *self.notes]

    def _add(self, more: Iterable[Mishap]) -> None:
        for text, matters in more:
            if not any(text.lower() in remark.lower() for remark in self.remarks):
                (self.warnings if matters else self.notes).append(text)

    def _add_verdicts(self, judged: Sequence[Numbers], data: Numbers) -> None:
        """A caveat that holds for only some of several backtests says which."""
        whose, alerts = dict[str, dict[str, str]](), set[str]()
        volatility = data.get("implied_vol", True)  # the first release took nothing else
        labels = telling_labels(judged) if len(judged) > 1 else [""]
        for label, one in zip(labels, judged, strict=True):
            verdict, warned = one.get("verdict_text", _NO_VERDICT), one.get("warnings", [])
            self.verdicts.append(f"{label}. {verdict}" if label else verdict)
            alerts.update(one.get("alerts", warned))
            for caveat in one.get("caveats", [_NOT_TRADABLE] * volatility + warned):
                whose.setdefault(caveat, {})[label] = one.get("criterion", "")
        for caveat, some in whose.items():
            text = caveat
            if len(some) < len(judged):
                text = f"{', '.join(some)}: " + caveat.removeprefix(f"{min(some.values())}: ")
            (self.warnings if caveat in alerts else self.caveats).append(text)

    def _add_study(self, summary: Numbers) -> None:
        self.verdicts.append(_finding(summary))
        self.caveats += [
            _STUDY,
            *[_NOT_TRADABLE] * summary["data"].get("implied_vol", True),
            *[_AT_THE_CLOSE] * (not summary["settings"].get("delay")),
            _PAPERS_MEASURE,
        ]
        self._add([*map(Mishap, summary.get("alerts", ())), *mishaps.of_study(summary)])


def sentences(text: str) -> list[str]:
    return re.split(r"(?<=\.) (?=[A-Z])", text)


def telling_labels(results: Sequence[Numbers]) -> list[str]:
    """What to call each result: its criterion, and what tells it from others that share that.

    These are for showing. Saved files have `distinct_labels`, which must never change.
    """
    labels = [result["criterion"] for result in results]
    for criterion in set(labels):
        places = [i for i, result in enumerate(results) if result["criterion"] == criterion]
        for place, apart in zip(places, _differences([results[i] for i in places]), strict=True):
            labels[place] += f" ({apart or place + 1})" * (len(places) > 1)
    return labels


def _differences(results: Sequence[Numbers]) -> list[str]:
    """The first few settings that tell the results apart. They are empty if none do."""
    given = [
        {"preset": None} | one.get("settings", {}) | {x: one.get(x) for x in _FRICTIONS}
        for one in results
    ]
    words = nothing = [""] * len(results)
    for name in given[0]:
        values = [f"{name}={one.get(name)}" for one in given]
        longer = [
            f"{x}, {value}".removeprefix(", ") for x, value in zip(words, values, strict=True)
        ]
        if len(set(longer)) > len(set(words)) and max(map(len, longer)) <= _LONGEST_DIFFERENCE:
            words = longer
    return words if len(set(words)) == len(words) else nothing


def leading_place(results: Sequence[Numbers]) -> int:
    """Which of several results to lead with: the default criterion's, or else the first."""
    criteria = [one["criterion"] for one in results]
    return criteria.index("crossing") if "crossing" in criteria else 0


def _finding(summary: Numbers) -> str:
    """Of the leading criterion, and not of the luckiest."""
    one = summary["results"][leading_place(summary["results"])]
    if "pooled_sharpe" not in one:
        return "This study has only the paper's measure. Run it again for the pooled Sharpe ratio."
    start = "On simulated data, at" if summary["data"]["simulated"] else "At"
    start += f" a commission of {one['commission']:g}, {one['criterion']}"
    if math.isnan(one["pooled_sharpe"]):
        return f"{start} traded too little for a Sharpe ratio."
    now, late = _pooled(one), _pooled(one["delayed"])
    return f"{start} has a pooled Sharpe ratio of {now}. Traded a bar later, it has {late}."


def _pooled(numbers: Numbers) -> str:
    sharpe, low, high = (numbers[f"pooled_sharpe{end}"] for end in ("", "_low", "_high"))
    if math.isnan(sharpe):
        return "none"
    return f"{sharpe:.2f}" + f" (95%: {low:.2f} to {high:.2f})" * (not math.isnan(low))


def _break_even(curve: pd.DataFrame) -> str:
    about, sharpe = curve.attrs, curve["sharpe"].dropna()
    start = "On simulated data, the" if about.get("simulated") else "The"
    if sharpe.empty:
        return f"{start} strategy has no Sharpe ratio at these costs."
    first, *rest = (f"{x:.2f} at a cost of {cost:g}" for cost, x in sharpe.items())
    text = f"{start} Sharpe ratio is {', and '.join([first, *rest[-1:]])}."
    if about["break_even"] == 0:
        return f"{text} The strategy does not pay even at no cost."
    if not math.isfinite(about["break_even"]):
        return text
    estimated = ", estimated from outside these costs" * about["break_even_extrapolated"]
    return f"{text} It breaks even at {about['break_even']:.3g}{estimated}."
