"""A STORE on the command line: a store, or a file, folder or pipe that `build` could read by itself."""

import logging
import os
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterable
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any

from bigswitch.store.reader import Store
from bigswitch.store.source import InMemory
from bigswitch.support.atomic import check_apart
from bigswitch.support.errors import InputError, StoreError, log, plain

LARGE = 5_000_000  # bytes of a store, which take about a second to build


def open_graph(store: str, outputs: Iterable[Path | None] = (), **options: Any) -> Store:
    """`outputs` are the files that the command will write, and `options` its flags that serve a build.

    Rules are not among those: they change no weight, and each command puts its own on the graph.
    """
    try:
        return Store(store)
    except StoreError:
        from bigswitch.formats.kinds import kind_of

        kind = kind_of(Path(store)) if store else "store"
        if kind == "store" and not _is_pipe(store):
            raise
    from bigswitch.formats.common.companion import companions
    from bigswitch.formats.common.rules_file import rules_files

    for path in filter(None, outputs):
        check_apart(path, [store, *companions([store]), *rules_files([store])])
    return _from_pipe(store, options) if _is_pipe(store) else _built(store, kind, options)


def _built(path: str, kind: str, options: dict[str, Any]) -> Store:
    from bigswitch.api.build import system

    command = f"`bigswitch build OUT --{kind} FILE`"
    options[kind] = path
    try:
        graph = system(**options)
    except InputError as fault:
        advice = f"; {command} takes more flags and files" if " --" in str(fault) else ""
        raise InputError(f"{fault}\n{plain(path)} is not a store, so it was read as {kind}{advice}") from None
    if graph.source.size > LARGE:
        log.info(f"{plain(path)} is large; {command} will save time on the next run")
    return graph


def _is_pipe(path: str) -> bool:
    with suppress(OSError, ValueError):
        mode = Path(path).stat().st_mode
        return stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode)
    return path == "-"


def _from_pipe(pipe: str, options: dict[str, Any]) -> Store:
    """A pipe can be read only once, so its kind is told from a copy. Messages name the pipe."""
    from bigswitch.formats.kinds import kind_of

    name = "standard input" if pipe == "-" else plain(pipe)
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, Path(pipe).name)
        with nullcontext(sys.stdin.buffer) if pipe == "-" else Path(pipe).open("rb") as source, copy.open("wb") as file:
            shutil.copyfileobj(source, file)
        if not copy.stat().st_size:
            raise InputError(f"{name} is empty")
        kind = kind_of(copy)
        if kind == "store":
            return Store(InMemory(copy.read_bytes(), name, ""))

        def rename(record: logging.LogRecord) -> bool:
            record.msg = str(record.msg).replace(plain(copy), name)
            return True

        log.addFilter(rename)
        try:
            graph = _built(os.fspath(copy), kind, options)
        except InputError as fault:
            raise InputError(str(fault).replace(plain(copy), name)) from None
        finally:
            log.removeFilter(rename)
    graph.source.name, graph.source.address = name, ""
    return graph
