"""Following a long run: how far it has come, and the Ctrl-C that stops it."""

import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from html import escape
from importlib import import_module

from meanrev.errors import SettingsError

Progress = Callable[[int, int], None]  # of the work done, and its total

_LONG_RUN, _REDRAW = 1.0, 0.2  # in seconds


@contextmanager
def reporting(progress: Progress | bool | None, label: str) -> Iterator[Progress]:
    """The user's own function; a bar for True, or for None in a notebook; or else nothing."""
    if callable(progress):
        yield progress
    elif (progress is True or progress is None) and _in_notebook():
        with _notebook_bar(label, after=0 if progress else _LONG_RUN) as update:
            yield update
    elif progress is True:
        with progress_bar(label) as update:
            yield update
    elif progress is None or progress is False:
        yield lambda done, total: None
    else:
        raise SettingsError(
            f"progress must be True, False or a function of (done, total), not {progress!r}."
        )


def _in_notebook() -> bool:
    """IPython is no dependency, and has a kernel only behind a notebook or the like."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


@contextmanager
def _notebook_bar(label: str, after: float) -> Iterator[Progress]:
    """Plain HTML, which needs no widgets. It shows from `after` seconds in until the end."""
    display = import_module("IPython.display").display
    handle, due = None, time.monotonic() + after

    def update(done: int, total: int) -> None:
        nonlocal handle, due
        if time.monotonic() < due:
            return
        due, words = time.monotonic() + _REDRAW, f"{label}: {done:,} of {total:,}"
        bar = f'<progress value="{done}" max="{total}"></progress> {escape(words)}'
        shown = {"text/html": bar, "text/plain": words}
        if handle is None:
            handle = display(shown, raw=True, display_id=True)
        else:
            handle.update(shown, raw=True)

    try:
        yield update
    finally:
        if handle is not None:
            handle.update({"text/html": "", "text/plain": ""}, raw=True)


@contextmanager
def progress_bar(label: str) -> Iterator[Progress]:
    """It is drawn on standard error, and only if that is a terminal."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
        progress.TextColumn("left"),
        console=console,
        transient=True,
        disable=not console.is_terminal,
        speed_estimate_period=3600,
    )
    with bar:

        def update(done: int, total: int) -> None:
            # Work that was resumed took no time, so it must not count towards the speed.
            if not bar.task_ids:
                bar.add_task(label, completed=done, total=total)
                bar.advance(bar.task_ids[0], 0)
            bar.update(bar.task_ids[0], completed=done)

        yield update


@contextmanager
def interrupts_surfacing() -> Iterator[None]:
    """Raise any error that follows Ctrl-C as the interrupt that it is.

    Ctrl-C also hits the workers, so clearing up can fail; and an extension module that is being
    imported turns it into an error of its own, with no trace of the cause.
    """
    pressed = False

    def note(*_: object) -> None:
        nonlocal pressed
        pressed = True
        raise KeyboardInterrupt

    ours = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    if ours:
        signal.signal(signal.SIGINT, note)
    try:
        yield
    except Exception as error:
        if pressed or _follows_interrupt(error):
            raise KeyboardInterrupt from error
        raise
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def _follows_interrupt(error: BaseException | None) -> bool:
    return error is not None and (
        isinstance(error, KeyboardInterrupt) or _follows_interrupt(error.__context__)
    )
