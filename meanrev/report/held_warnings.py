"""The command line's warnings and notes, each said once."""

import re
import warnings
from collections.abc import Callable, Iterable
from typing import Any


class HeldWarnings:
    """Says each warning as it comes, or holds it to see whether the result will say it.

    Use it inside `warnings.catch_warnings`. Whatever is still held is said on leaving, so an error
    or an interrupt loses none.

    Attributes:
        kind: The category to hold, if any. Routine notes are then held too.
        verbose: Whether all is to be said, and not only what fits on a screen.
    """

    def __init__(self, say: Callable[[str], None]) -> None:
        self.kind: type[Warning] | None = None
        self.verbose = False
        self._say, self._seen, self._held = say, set[str](), dict[str, str]()

    def __enter__(self) -> None:
        warnings.showwarning = self._warn

    def __exit__(self, *_: object) -> None:
        self.release()

    def note(self, text: str) -> None:
        self._take("note", text, hold=self.kind is not None)

    def release(self, shown: Iterable[str] = (), routine: Iterable[str] = ()) -> None:
        """Say what is held, unless its words are within one of the texts that will be `shown`.

        A note, but never a warning, is also left to the `routine` texts that the report has.
        """
        held, self._held, known = self._held, {}, {"warning": list(map(_gist, shown))}
        known["note"] = [*known["warning"], *map(_gist, routine)]
        for text, label in held.items():
            if not any(_gist(text) in one for one in known[label]):
                self._say(f"{label}: {text}")

    def _warn(self, message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        self._take("warning", str(message), hold=issubclass(category, self.kind or ()))

    def _take(self, label: str, text: str, hold: bool) -> None:
        if text in self._seen:
            return
        self._seen.add(text)
        if hold:
            self._held[text] = label
        else:
            self._say(f"{label}: {text}")


def _gist(text: str) -> str:
    """Without its flags, which a side file's warning gives in that file's own form."""
    return re.sub(r"--[\w-]+", "--", text).lower()
