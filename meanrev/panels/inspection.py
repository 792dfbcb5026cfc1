"""What a panel holds, and what looks wrong in it. Nothing here alters the data."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from meanrev.arrays import Floats
from meanrev.errors import DataError
from meanrev.panels.panel import has_simulated_names, name_some
from meanrev.panels.rolls import find_rolls

STALE_BARS = 5
SPIKE_FACTOR = 2.0
JUMP_FACTOR = 5.0
_SPLIT_FACTOR = 1.38  # 3 for 2, less a large move of the share's own on that day
_SPLIT_SURPRISE = 10.0  # times its median move
# A typical volatility is below this as a fraction, and above it in percent points.
LARGEST_FRACTION = 3.0
UNITS_FACTOR = 10.0
_HIGHEST_VOLATILITY = 300.0

_LARGE_MOVE = 0.03
_FINGERPRINT_BARS = 8
_SAME_RETURN = 1e-6
_COPIED_SHARE = 0.9

_AS_IN_A_SPLIT = "A price steps as in a split: "
_SUMMARIES = {
    "empty": "No values at all",
    "units": "Units that differ from the rest of the panel",
    "duplicate": "Duplicated series",
    "stale": f"Stale runs of {STALE_BARS} or more equal values",
    "spike": f"One-bar spikes of more than {SPIKE_FACTOR:g} times",
    "jump": f"Lasting jumps of more than {JUMP_FACTOR:g} times",
}

_Floats = NDArray[np.float64]
_Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Finding:
    """One thing that looks wrong.

    `kind` is empty, units, duplicate, stale, spike, jump, split or roll.
    """

    kind: str
    assets: tuple[str, ...]
    message: str


@dataclass(frozen=True, eq=False)
class Inspection:
    """The result of `inspect_panel`.

    Attributes:
        overview: `assets`, `bars`, `values`, `first`, `last`, `units` and `coverage`.
        series: A row for each asset: its dates, coverage, range and counts of faults.
        findings: Each fault, with the assets that it concerns.
        warnings: The panel's own notes, then one line for each kind of finding.
    """

    overview: dict[str, Any]
    series: pd.DataFrame
    findings: tuple[Finding, ...]
    warnings: tuple[str, ...]


def looks_like_volatility(prices: Floats) -> bool:
    """Whether most series move as implied volatility does: a lot each bar, and back again.

    On real panels a day's move is 5-8% against 2% for shares, and the variance of a month's is
    0.4-0.6 of its days' against 0.8-0.9. It decides only what things are called.
    """
    logs = _some_logs(prices)
    a_bar = logs.diff().var()
    reverts = (logs.diff(20).var() / 20 / a_bar.where(a_bar > 0)).dropna()
    if reverts.empty or logs.median().max() > np.log(_HIGHEST_VOLATILITY):
        return False
    usually = logs.diff().abs().mean().median() > _LARGE_MOVE / 2  # and not by one split
    return bool(usually and a_bar.median() > _LARGE_MOVE**2 and reverts.median() < 0.75)


def plainly_prices(prices: Floats) -> bool:
    """Whether these cannot be volatilities: too high, or in dollars and wandering calmly.

    The benefit of any doubt goes to volatility, for which less is claimed.
    """
    logs = _some_logs(prices)
    logs = logs.loc[:, (logs.diff().count() > 2) & (logs.diff().std() > 0)]
    if logs.empty or logs.median().max() > np.log(_HIGHEST_VOLATILITY):
        return not logs.empty
    # Dickey and Fuller's statistic, which for a random walk is -1.53 give or take 0.84.
    with np.errstate(invalid="ignore"):  # one that moved only on its last bar
        pull = logs.diff().corrwith(logs.shift()).clip(-0.999, 0.999)
    statistics = pull * (logs.count() / (1 - pull**2)) ** 0.5
    wanders = statistics.quantile(0.5, "higher") > -1.53 - 2.6 * 0.84 / np.sqrt(logs.shape[1])
    in_dollars = logs.median().median() > np.log(LARGEST_FRACTION)
    return bool(in_dollars and logs.diff().std().median() <= _LARGE_MOVE and wanders)


def _some_logs(prices: Floats) -> pd.DataFrame:
    some = prices[:, :: max(1, prices.shape[1] // 40)]
    return pd.DataFrame(np.log(np.where(some > 0, some, np.nan)))


def are_volatilities(names: Iterable[object], prices: Floats) -> bool:
    """Whether these series are the simulator's volatilities, or move like real ones."""
    simulated = has_simulated_names(names) and not plainly_prices(prices)
    return simulated or looks_like_volatility(prices)


def inspect_panel(panel: pd.DataFrame) -> Inspection:
    """Describe a panel, and flag stale runs, spikes, jumps, splits, copies, odd units and rolls.

    Args:
        panel: Ascending dates by assets, as `read_panel` returns. It is not altered.

    Returns:
        An `Inspection`: an `overview` of the panel, a table of its `series`, the `findings`, each
        with its `kind`, `assets` and `message`, and a line for each kind in `warnings`.

    Raises:
        DataError: If `panel` is empty, or is not a table of numbers by ascending dates.

    Example:
        >>> from meanrev.feeds import inspect_panel, simulate_panel
        >>> panel, _ = simulate_panel(assets=4, days=250)
        >>> panel.iloc[100, 2] *= 10
        >>> [(finding.kind, finding.assets) for finding in inspect_panel(panel).findings]
        [('spike', ('SIM003',))]
    """
    prices = _positive_prices(panel)
    names = [str(name) for name in panel.columns]
    dates = pd.DatetimeIndex(panel.index)
    present = ~np.isnan(prices)
    moves = _log_moves(prices)
    runs = _run_lengths(prices)
    spikes, jumps = _spikes_and_jumps(moves, present)

    series = _describe_series(prices, dates, names)
    series["longest_stale_run"] = runs.max(axis=0)
    series["spikes"] = spikes.sum(axis=0)
    series["jumps"] = jumps.sum(axis=0)
    volatility = are_volatilities(names, prices)
    units, odd_units = _judge_units(series["median"], volatility)
    rolls = find_rolls(prices, dates)
    findings = (
        *([Finding("roll", tuple(names), rolls.message)] if rolls else []),
        *(
            Finding("empty", (name,), f"{name} has no values.")
            for name in series.index[series["values"] == 0]
        ),
        *odd_units,
        *_find_copies(np.where(present, moves, np.nan), names),
        *_find_stale(runs, dates, names),
        *_describe_moves("spike", spikes, moves, prices, dates, names),
        *_describe_moves("jump", jumps, moves, prices, dates, names),
        *(() if volatility else _find_splits(moves, dates, names)),
    )
    overview = {
        "assets": len(names),
        "bars": len(dates),
        "values": int(present.sum()),
        "first": _show(dates[0]),
        "last": _show(dates[-1]),
        "units": units,
        "coverage": float(present.mean()),
    }
    notes = (*map(str, panel.attrs.get("warnings", ())), *summarise_findings(findings))
    return Inspection(overview, series, findings, notes)


def _positive_prices(panel: pd.DataFrame) -> _Floats:
    remedy = "meanrev.feeds.read_panel makes one from a file or another frame."
    if (
        not isinstance(panel, pd.DataFrame)
        or not isinstance(panel.index, pd.DatetimeIndex)
        or not panel.index.is_monotonic_increasing
        or panel.empty
    ):
        raise DataError(f"inspect_panel needs a panel of ascending dates by assets. {remedy}")
    try:
        prices = panel.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise DataError(f"inspect_panel needs a panel of numbers ({error}). {remedy}") from error
    return np.where((prices > 0) & np.isfinite(prices), prices, np.nan)


def _show(stamp: pd.Timestamp) -> str:
    return stamp.isoformat(sep=" ").removesuffix(" 00:00:00")


def _log_moves(prices: _Floats) -> _Floats:
    """Log change from the last value before each bar, however long ago that was."""
    logs = pd.DataFrame(np.log(prices))
    return (logs - logs.ffill().shift()).to_numpy(dtype=float)


def _run_lengths(prices: _Floats) -> NDArray[np.int64]:
    """For how many bars in a row each value has stood."""
    bars = np.arange(len(prices))[:, None]
    changed = np.ones_like(prices, dtype=bool)
    changed[1:] = prices[1:] != prices[:-1]
    started = np.maximum.accumulate(np.where(changed, bars, 0), axis=0)
    return np.where(np.isnan(prices), 0, bars - started + 1)


def _spikes_and_jumps(moves: _Floats, present: _Flags) -> tuple[_Flags, _Flags]:
    """A spike is undone by the next value; a jump is not."""
    following = pd.DataFrame(moves).bfill().shift(-1).to_numpy(dtype=float)
    size = np.abs(moves)
    spikes = (np.minimum(size, np.abs(following)) > np.log(SPIKE_FACTOR)) & (moves * following < 0)
    return spikes, (size > np.log(JUMP_FACTOR)) & ~spikes & ~_after(spikes, present)


def _after(spikes: _Flags, present: _Flags) -> _Flags:
    """The bars whose last value, across any gap, was a spike."""
    last = pd.DataFrame(np.where(present, spikes, np.nan)).ffill().shift()
    return np.asarray(last.to_numpy() == 1)


def _describe_series(prices: _Floats, dates: pd.DatetimeIndex, names: list[str]) -> pd.DataFrame:
    present = ~np.isnan(prices)
    count = present.sum(axis=0)
    first = present.argmax(axis=0)
    last = len(prices) - 1 - present[::-1].argmax(axis=0)
    ordered = np.sort(prices, axis=0)  # NaN sorts last
    assets = np.arange(len(names))
    return pd.DataFrame(
        {
            "first": dates[first].where(count > 0),
            "last": dates[last].where(count > 0),
            "values": count,
            "gaps": np.where(count > 0, last - first + 1 - count, 0),
            "coverage": count / len(prices),
            "min": ordered[0],
            "median": ordered[(count - 1) // 2, assets] / 2 + ordered[count // 2, assets] / 2,
            "max": ordered[count - 1, assets],
        },
        index=pd.Index(names, name="asset"),
    )


def _judge_units(medians: "pd.Series[float]", volatility: bool) -> tuple[str, list[Finding]]:
    medians = medians.dropna()
    if medians.empty:
        return "unknown", []
    small, large = medians[medians < LARGEST_FRACTION], medians[medians >= LARGEST_FRACTION]
    if small.empty or large.empty or large.median() < UNITS_FACTOR * small.median():
        large_unit = "percent points" if volatility else "prices"
        return ("fraction" if len(small) > len(large) else large_unit), []
    # Shares are cheap or dear by nature. Only levels that volatilities could have are doubted.
    if not volatility and (large.max() > _HIGHEST_VOLATILITY or small.median() > 1):
        return "prices", []
    odd, usual = sorted((large, small), key=len)
    doubt = "fractions are mixed with percent points" if volatility else "their units differ"
    message = (
        f"{name_some(odd.index)}: typically {odd.median():.3g}, against {usual.median():.3g} for "
        f"the rest. If {doubt}, rescale one group: a cost per contract means something else in "
        "each."
    )
    return "mixed", [Finding("units", tuple(odd.index), message)]


def _find_copies(moves: _Floats, names: list[str]) -> list[Finding]:
    """Series that move as one, whatever their scale and start.

    Short stretches of returns are hashed, and each series is compared only with the one that
    shares most hashes with it, so the work is linear.
    """
    length = min(_FINGERPRINT_BARS, len(moves) - 1)
    if length < 3:
        return []
    usable = (len(moves) - 1) // length * length
    blocks = moves[1 : usable + 1].reshape(-1, length, len(names))
    steps = np.rint(np.nan_to_num(blocks) / _SAME_RETURN).astype(np.int64)
    block, asset = np.nonzero(np.count_nonzero(steps, axis=1) > length // 2)
    mixers = np.random.default_rng(0).integers(1, 2**62, size=length)
    codes, _ = pd.factorize(np.einsum("bla,l->ba", steps, mixers)[block, asset] + block)
    leader = asset[np.unique(codes, return_index=True)[1]][codes]
    pairs = pd.DataFrame({"copy": asset, "original": leader})[asset != leader]
    likeliest = pairs.value_counts().index.to_frame(index=False).drop_duplicates("copy")

    root: dict[int, int] = {}
    groups: dict[int, list[str]] = {}
    for copy, original in sorted(likeliest.to_numpy().tolist()):
        difference = np.abs(moves[:, copy] - moves[:, original])
        if np.mean(difference[~np.isnan(difference)] < _SAME_RETURN) >= _COPIED_SHARE:
            root[copy] = root.get(original, original)
            groups.setdefault(root[copy], [names[root[copy]]]).append(names[copy])
    return [
        Finding("duplicate", tuple(group), f"{name_some(group)} are one series, up to scale.")
        for group in groups.values()
    ]


def _find_stale(
    runs: NDArray[np.int64], dates: pd.DatetimeIndex, names: list[str]
) -> list[Finding]:
    findings = []
    for asset in np.flatnonzero(runs.max(axis=0) >= STALE_BARS).tolist():
        end = int(runs[:, asset].argmax())
        bars = int(runs[end, asset])
        message = (
            f"{names[asset]} stands still for {bars} bars from {_show(dates[end - bars + 1])}."
        )
        findings.append(Finding("stale", (names[asset],), message))
    return findings


def _find_splits(moves: _Floats, dates: pd.DatetimeIndex, names: list[str]) -> list[Finding]:
    """Lasting steps of a price by 3 for 2 or more. A real crash or bid can look just the same."""
    findings = []
    for asset in np.flatnonzero((np.abs(moves) > np.log(_SPLIT_FACTOR)).any(axis=0)).tolist():
        bars = np.flatnonzero(~np.isnan(moves[:, asset]))
        own = moves[bars, asset]
        size, beside = np.abs(own), np.pad(own, 1)
        undone = (np.abs(own + beside[:-2]) < size / 2) | (np.abs(own + beside[2:]) < size / 2)
        large = size > max(np.log(_SPLIT_FACTOR), _SPLIT_SURPRISE * np.median(size))
        for at in np.flatnonzero(large & ~undone).tolist():
            where = f"{names[asset]} on {_show(dates[bars[at]])} (x{np.exp(own[at]):.3g})"
            findings.append(Finding("split", (names[asset],), f"{_AS_IN_A_SPLIT}{where}."))
    return findings


def _describe_moves(
    kind: str,
    flagged: _Flags,
    moves: _Floats,
    prices: _Floats,
    dates: pd.DatetimeIndex,
    names: list[str],
) -> list[Finding]:
    findings = []
    for asset in np.flatnonzero(flagged.any(axis=0)).tolist():
        bars = np.flatnonzero(flagged[:, asset])
        worst = int(bars[np.abs(moves[bars, asset]).argmax()])
        price = prices[worst, asset]
        message = (
            f"{names[asset]} has {len(bars)} {kind}{'s' if len(bars) > 1 else ''}; the largest is "
            f"from {price / np.exp(moves[worst, asset]):.4g} to {price:.4g} on "
            f"{_show(dates[worst])}."
        )
        findings.append(Finding(kind, (names[asset],), message))
    return findings


def summarise_findings(findings: Sequence[Finding]) -> list[str]:
    """A line for each kind."""
    lines = [found.message for found in findings if found.kind == "roll"]
    for kind, summary in _SUMMARIES.items():
        assets = [name for found in findings if found.kind == kind for name in found.assets]
        if assets:
            lines.append(f"{summary}: {len(assets)} series ({name_some(assets)}).")
    if steps := [x.message for x in findings if x.kind == "split" and x.assets]:
        where = name_some(step.removeprefix(_AS_IN_A_SPLIT).removesuffix(".") for step in steps)
        lines.append(
            f"{_AS_IN_A_SPLIT}{where}. If it is one, a holder gained and lost nothing: use prices "
            "that are adjusted for it."
        )
    return lines


def spike_changes(prices: Floats) -> Floats:
    """Each change of price into a spike or out of one, and 0 on every other bar."""
    present, moves = ~np.isnan(prices), _log_moves(prices.astype(float))
    spikes = _spikes_and_jumps(moves, present)[0]
    changes = prices - pd.DataFrame(prices).ffill().shift().to_numpy()
    return np.where(spikes | (_after(spikes, present) & present), changes, 0.0)
