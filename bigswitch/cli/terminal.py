"""What the commands show: results on standard output, and notices and progress bars on standard error."""

import logging
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from bigswitch.support.errors import plain, redacted
from bigswitch.support.json_files import dump_json
from bigswitch.support.progress import Advance, Show

DELAY = 0.5  # seconds from the start before a bar may appear, so that short jobs show none
REFRESH = 0.1  # seconds between two updates of a bar


def say(*lines: str) -> None:
    """Print lines on standard output. Pass the user's text through `errors.plain` first."""
    sys.stdout.write("".join(f"{line}\n" for line in lines))


def say_json(content: dict[str, Any]) -> None:
    sys.stdout.write(dump_json(content))


def complain(kind: str, message: object) -> None:
    """Print a "note" or an "error" on standard error, without control codes or the secrets of an address."""
    lines = redacted(str(message)).split("\n")
    print(f"{kind}: " + "\n".join(map(plain, lines)), file=sys.stderr)


class NoticePrinter(logging.Handler):
    """Prints what the library logs as notes."""

    def emit(self, record: logging.LogRecord) -> None:
        complain("note", record.getMessage())


class ProgressBars:
    """The display of `support/progress.py` on a terminal. Rich is imported only when the first bar appears."""

    def __init__(self) -> None:
        self._earliest = time.monotonic() + DELAY
        self._lock = threading.Lock()
        self._progress: Any = None  # Rich's display, while any bar is shown

    @contextmanager
    def task(self, description: str, total: int | None) -> Iterator[Advance]:
        """Yield a function that adds to the work done. Any thread may call it."""
        bar = None
        done = 0
        due = max(self._earliest, time.monotonic() + REFRESH)

        def advance(amount: int) -> None:
            nonlocal bar, done, due
            with self._lock:
                done += amount
                if time.monotonic() > due:
                    due = time.monotonic() + REFRESH
                    if bar is None:
                        bar = self._display().add_task(plain(description), total=total)
                    self._progress.update(bar, completed=done, refresh=True)

        try:
            yield advance
        finally:
            self._remove(bar)

    @contextmanager
    def headline(self) -> Iterator[Show]:
        """Yield a function that shows a line of text in place of the last one."""
        bar = None

        def show(text: str) -> None:
            nonlocal bar
            with self._lock:
                if bar is None:
                    bar = self._display().add_task(plain(text), total=None)
                self._progress.update(bar, description=plain(text), refresh=True)

        try:
            yield show
        finally:
            self._remove(bar)

    def _remove(self, bar: Any) -> None:
        with self._lock:
            if bar is not None:
                self._progress.remove_task(bar)
                if not self._progress.tasks:
                    self._progress.stop()
                    self._progress = None

    def _display(self) -> Any:
        """Return Rich's display, and start it if no bar is shown yet."""
        if self._progress is None:
            from rich import progress
            from rich.console import Console

            self._progress = progress.Progress(
                progress.TextColumn("{task.description}", markup=False),
                progress.BarColumn(),
                progress.TaskProgressColumn(),
                progress.TimeElapsedColumn(),
                console=Console(stderr=True),
                transient=True,
                redirect_stdout=False,
            )
            self._progress.start()
        return self._progress
