"""The command line: parse, call, print. Installed as `meanrev`.

Each command imports what it needs, so that `--help` is quick.
"""

import io
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from meanrev.errors import DataWarning, FitError, MeanrevError, MeanrevWarning, SettingsError
from meanrev.report.held_warnings import HeldWarnings
from meanrev.settings import flags
from meanrev.settings.frictions import asks_for_shares
from meanrev.system.files import make_folder, write_atomically
from meanrev.system.hearing import hearing
from meanrev.system.progress import interrupts_surfacing

Options = dict[str, Any]

_SIMULATED_SPREAD = 0.001
_LONG_RUN_SECONDS = 10.0
# The warnings that a command's own output may repeat. Those of workers and checkpoints cannot wait.
_HELD = {
    **dict.fromkeys(("backtest", "signal"), MeanrevWarning),
    **dict.fromkeys(("study", "sweep"), DataWarning),
}


def main(words: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    # The matrices are tiny, so BLAS threads only get in each other's way.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    held = HeldWarnings(_say)
    commands: dict[str, Callable[[Options], None]] = {
        "backtest": partial(_backtest, held=held),
        "study": partial(_study, held=held),
        "sweep": partial(_sweep, held=held),
        "signal": partial(_signal, held=held),
        "basket": partial(_basket, held=held),
        "inspect": partial(_inspect, held=held),
        "fetch": _fetch,
        "simulate": _simulate,
    }
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a console may not have a ticker's letters
            stream.reconfigure(errors="backslashreplace")
    try:
        with interrupts_surfacing(), warnings.catch_warnings(), held:
            warnings.simplefilter("default", MeanrevWarning)
            warnings.filterwarnings("ignore", category=SyntaxWarning)  # backtrader's docstrings
            command, options = flags.parse(sys.argv[1:] if words is None else words)
            held.kind, held.verbose = _HELD.get(command), options.pop("verbose", False)
            commands[command](options)
            _flush()
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        _say("Interrupted. A study or a sweep resumes from its finished work if you run it again.")
        return 130
    except MeanrevError as error:
        _say(f"error: {error}")
        return 2 if isinstance(error, ValueError) else 1
    except OSError as error:  # as when the output is redirected to a full disk
        _say(f"error: The system refused to read or write: {error}.")
        return 1
    except MemoryError:
        _say("error: Out of memory. Use less data, or fewer costs, pools, baskets or jobs.")
        return 1
    return 0


def _backtest(options: Options, held: HeldWarnings) -> None:
    from meanrev.feeds import option_carry
    from meanrev.feeds.simulate import simulate_underlying
    from meanrev.results.backtest import supply_ladder
    from meanrev.settings.catalogue import SEVERAL_CRITERIA, Settings
    from meanrev.strategies import backtest

    out, as_json = options.pop("out", "results"), options.pop("json", False)
    criteria = SEVERAL_CRITERIA.check("criterion", options.pop("criterion", Settings.criterion))
    demonstration = "data" not in options and not options.get("contracts")
    demonstration = demonstration and not asks_for_shares(options)  # shares have no option carry
    panel, sectors = _market(options, held, find_volume=True)
    make_folder(out)
    with _offering_arrays(options):
        results = [
            backtest(panel, sectors, criterion=x, progress=True, **options) for x in criteria
        ]
    if demonstration:
        _say(f"Its ladder has simulated share prices, and half-spreads of {_SIMULATED_SPREAD}.")
        carry = option_carry(panel, simulate_underlying(panel))
        for result in results:
            supply_ladder(result, carry, _SIMULATED_SPREAD)
    _deliver(results, out, as_json, held)
    _require_a_fit([result.refits for result in results])


def _study(options: Options, held: HeldWarnings) -> None:
    from meanrev.settings.catalogue import QUICK_GRID
    from meanrev.study.experiment import run_study

    out, as_json = options.pop("out", "results"), options.pop("json", False)
    grid = QUICK_GRID if options.pop("quick", False) else {}
    panel, sectors = _market(options, held, holding=False)
    saved = make_folder(out) / "checkpoints"
    study = run_study(panel, sectors, checkpoint=saved, progress=True, **(grid | options))
    _deliver(study, out, as_json, held)
    _require_a_fit([study.baskets])


def _sweep(options: Options, held: HeldWarnings) -> None:
    from meanrev.settings.catalogue import SEVERAL_CRITERIA
    from meanrev.sweep.search import run_sweep

    out, as_json = options.pop("out", "results"), options.pop("json", False)
    if "criterion" in options:
        options["criterion"], *more = SEVERAL_CRITERIA.check("criterion", options["criterion"])
        if more:
            raise SettingsError("To compare criteria in a sweep, use --grid criterion=A,B.")
    panel, sectors = _market(options, held)
    saved = make_folder(out) / "checkpoints"
    sweep = run_sweep(panel, sectors, checkpoint=saved, progress=True, **options)
    _deliver(sweep, out, as_json, held)
    if (sweep.table["failed_refits"] == sweep.table["refits"]).all():
        _require_a_fit([sweep.table])


def _signal(options: Options, held: HeldWarnings) -> None:
    from meanrev.report.ticket import print_ticket
    from meanrev.results.provenance import to_json
    from meanrev.settings.catalogue import SEVERAL_CRITERIA, Settings
    from meanrev.settings.declaration import CASH
    from meanrev.strategies.runner import next_orders

    as_json, wealth = options.pop("json", False), options.pop("cash", None)
    if "holdings" in options and wealth is None:
        raise SettingsError("--holdings needs --cash: your account's whole value, to size by.")
    wealth = None if wealth is None else CASH.check("cash", wealth)
    criteria = SEVERAL_CRITERIA.check("criterion", options.pop("criterion", Settings.criterion))
    if len(criteria) > 1:
        raise SettingsError("signal takes one criterion.")
    panel, sectors = _market(options, held)
    holdings = options.pop("holdings", None)
    now, result = next_orders(panel, sectors, wealth, holdings, criterion=criteria[0], **options)
    held.release(shown=() if as_json else now["alerts"])
    if as_json:
        print(to_json(now), end="")
    else:
        print_ticket(now)
    if result is not None:
        _require_a_fit([result.refits])


def _basket(options: Options, held: HeldWarnings) -> None:
    from meanrev.engine.one_basket import first_basket
    from meanrev.results.inspection import picture_of
    from meanrev.results.provenance import to_json
    from meanrev.settings.catalogue import SEVERAL_CRITERIA

    out, as_json = options.pop("out", "results"), options.pop("json", False)
    if options.get("rule", "zscore") != "zscore":
        raise SettingsError("basket marks the entries and exits of --rule zscore, and of no other.")
    if "criterion" in options:
        options["criterion"], *more = SEVERAL_CRITERIA.check("criterion", options["criterion"])
        if more:
            raise SettingsError("basket takes one criterion.")
    panel, sectors = _market(options, held)
    look = first_basket(panel, sectors, options)
    if as_json:
        print(to_json(look.summary()), end="")
    else:
        print(look)
    _flush()
    _say(f"\nIts picture is {write_atomically(make_folder(out) / 'basket.png', picture_of(look))}.")


def _inspect(options: Options, held: HeldWarnings) -> None:
    from dataclasses import asdict

    from pandas import DataFrame

    from meanrev.feeds import inspect_panel
    from meanrev.feeds.inputs import read_market
    from meanrev.report.chain import contracts_lines, describe_contracts
    from meanrev.report.terminal import print_inspection
    from meanrev.results.provenance import to_json
    from meanrev.settings.catalogue import Settings

    if "data" not in options and not options.get("contracts"):
        raise SettingsError("inspect needs DATA or --contracts: a file, a folder or a glob.")
    if not options.get("contracts") and (idle := options.keys() & {"underlying", "tenor"}):
        raise SettingsError(f"In inspect, --{min(idle)} needs --contracts FILE.")
    source = read_market(options, _say, held.note)[0]
    if not isinstance(source, DataFrame):
        source = source.panel(options.get("tenor", Settings.tenor))
    inspection = inspect_panel(source)
    chain = (
        {"contracts": describe_contracts(options["contracts"])} if "contracts" in options else {}
    )
    if not options.get("json"):
        if chain:
            print(*contracts_lines(chain["contracts"]), sep="\n", end="\n\n")
        print_inspection(inspection)
        return
    series = inspection.series.reset_index().to_dict("records")
    findings = [asdict(finding) for finding in inspection.findings]
    found = {**inspection.overview, "by_series": series, "findings": findings, **chain}
    print(to_json(found), end="")


def _fetch(options: Options) -> None:
    from meanrev.feeds import fetch_cboe

    for path in fetch_cboe(**options):
        print(path)


def _simulate(options: Options) -> None:
    from meanrev.feeds.simulated_files import write_simulated_market, write_simulated_shares

    if options.pop("shares", False):
        if "mispricing" in options:
            raise SettingsError("--mispricing is of options. With --shares, use --planted N.")
        paths, planted = write_simulated_shares(**options)
        print(*paths, sep="\n")
        for basket in planted:
            _say(f"Planted: {','.join(f'{name}={x:g}' for name, x in basket.items())}")
    elif "planted" in options:
        raise SettingsError("--planted needs --shares.")
    else:
        print(*write_simulated_market(**options), sep="\n")
    _say("These files are simulated. Results on them say nothing about any real market.")


def _market(
    options: Options, held: HeldWarnings, holding: bool = True, find_volume: bool = False
) -> tuple[Any, dict[str, str] | None]:
    """The panel and its sectors. A command that is not `holding` contracts takes their panel."""
    from pandas import DataFrame

    from meanrev.engine.prepared import with_own_panel
    from meanrev.feeds.inputs import read_market
    from meanrev.panels.panel import add_notes
    from meanrev.settings.catalogue import Settings

    with hearing() as heard:
        source, sectors = read_market(options, _say, held.note, find_volume, brief=not held.verbose)
        if holding or isinstance(source, DataFrame):
            panel: Any = with_own_panel(source, options)[0]
        else:
            del options["contracts"]
            panel = source.panel(options.pop("tenor", Settings.tenor))
    add_notes(panel, heard, alerts=heard)  # so that the result keeps what any reader warned of
    return panel, sectors


@contextmanager
def _offering_arrays(options: Options) -> Iterator[None]:
    """Once a run proves long, name the quicker engine, unless one was chosen or is needed."""
    hint = "This run is in a Cerebro. --engine arrays gives the same result sooner."
    timer = threading.Timer(_LONG_RUN_SECONDS, _say, [hint])
    if "engine" not in options and options.get("execution") != "market":
        timer.start()
    try:
        yield
    finally:
        timer.cancel()


def _deliver(source: Any, out: str, as_json: bool, held: HeldWarnings) -> None:
    """Save, then print. Neither is lost if the other fails."""
    from meanrev.report.save import files_of, summary_of
    from meanrev.report.terminal import print_brief, print_summary, print_sweep
    from meanrev.results.lead import Lead
    from meanrev.results.provenance import to_json
    from meanrev.results.saved.folder import replace_run

    summary = summary_of(source)
    try:
        summary = replace_run(out, summary, files_of(source, summary))
    except MeanrevError as error:
        raise MeanrevError(f"The results were printed but not saved. {error}") from error
    finally:
        for alert in summary["data"]["alerts"]:
            warnings.warn(alert, DataWarning, 1)
        lead = Lead() if as_json else Lead.of(summary)
        held.release(lead.remarks if held.verbose else lead.warnings, routine=lead.remarks)
        if as_json:
            print(to_json(summary), end="")
        elif not held.verbose:
            print_brief(summary)
        elif summary["kind"] == "sweep":
            print_sweep(source, summary)
        else:
            print_summary(summary)
        _flush()
    notes = f", with {len(lead.notes)} note{'s' * (len(lead.notes) > 1)}" * bool(lead.notes)
    rest = f" --verbose prints the rest{notes}." * (not (as_json or held.verbose))
    _say(f"Saved in {out}; start with report.html.{rest}")


def _require_a_fit(tables: Sequence[Any]) -> None:
    """Fail if no row of these tables of fits has a basket."""
    if not any((table["status"] == "ok").any() for table in tables):
        reason = next(iter(tables[0]["reason"].mode()), "There was no refit.")
        raise FitError(f"Every fit failed, so nothing was traded. {reason}")


def _flush() -> None:
    print(end="", flush=True)  # which, unlike sys.stdout.flush, allows for a closed stream


def _say(message: str) -> None:
    print(message, file=sys.stderr)


if __name__ == "__main__":
    sys.exit(main())
