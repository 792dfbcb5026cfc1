"""Following a long run: how far it has come, and the Ctrl-C that stops it."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from meanrev.errors import SettingsError

Progress = Callable[[int, int], None]  # of the work done, and its total


@contextmanager
def reporting(progress: Progress | bool | None, label: str) -> Iterator[Progress]:
    """The user's own function; for True, a bar; and for False or None, nothing."""
    if callable(progress):
        yield progress
    elif progress is True:
        with progress_bar(label) as update:
            yield update
    elif progress is None or progress is False:
        yield lambda done, total: None
    else:
        raise SettingsError(
            f"progress must be True, False or a function of (done, total), not {progress!r}."
        )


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
