"""Progress bars on a terminal. They appear, and Rich is imported, only when work is long."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from bigswitch.support.errors import plain
from bigswitch.support.progress import Advance, Show

DELAY = 0.5  # seconds from the start
REFRESH = 0.1  # seconds


class Bars:
    def __init__(self) -> None:
        self._due = time.monotonic() + DELAY
        self._lock = threading.Lock()
        self._bars: Any = None

    @contextmanager
    def task(self, description: str, total: int | None) -> Iterator[Advance]:
        bar, done = None, 0
        due = max(self._due, time.monotonic() + REFRESH)

        def advance(amount: int) -> None:
            nonlocal bar, done, due
            with self._lock:
                done += amount
                if time.monotonic() > due:
                    due = time.monotonic() + REFRESH
                    if bar is None:
                        bar = self._shown().add_task(plain(description), total=total)
                    self._bars.update(bar, completed=done, refresh=True)

        try:
            yield advance
        finally:
            self._remove(bar)

    @contextmanager
    def headline(self) -> Iterator[Show]:
        bar = None

        def show(text: str) -> None:
            nonlocal bar
            with self._lock:
                if bar is None:
                    bar = self._shown().add_task(plain(text), total=None)
                self._bars.update(bar, description=plain(text), refresh=True)

        try:
            yield show
        finally:
            self._remove(bar)

    def _remove(self, bar: Any) -> None:
        with self._lock:
            if bar is not None:
                self._bars.remove_task(bar)
                if not self._bars.tasks:
                    self._bars.stop()
                    self._bars = None

    def _shown(self) -> Any:
        if self._bars is None:
            from rich import progress
            from rich.console import Console

            self._bars = progress.Progress(
                progress.TextColumn("{task.description}", markup=False),
                progress.BarColumn(),
                progress.TaskProgressColumn(),
                progress.TimeElapsedColumn(),
                console=Console(stderr=True),
                transient=True,
                redirect_stdout=False,
            )
            self._bars.start()
        return self._bars
