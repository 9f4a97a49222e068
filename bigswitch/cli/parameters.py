"""Arguments that several commands take."""

import logging
import os
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterable
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from bigswitch.model.explained import Explained
from bigswitch.store.reader import Store
from bigswitch.store.source import InMemory
from bigswitch.support.atomic import check_apart, check_target
from bigswitch.support.errors import InputError, StoreError, log, plain
from bigswitch.support.json_files import dump_json

StoreArgument = Annotated[
    str,
    typer.Argument(metavar="STORE", help="A store's path or address, or a file of matrices or switches."),
]
ScheduleArgument = Annotated[Path, typer.Argument(metavar="SCHEDULE.json", help="A schedule, as `design -o` saves it.")]
Dwell = Annotated[
    tuple[int, float] | None,
    typer.Option(metavar="MIN MAX", help="The shortest and longest stay in every mode. MAX may be inf."),
]


def _window(bound: str) -> Any:
    """Typer has no annotation for a repeated option of several values, but passes their types on."""
    text = f"These modes, parted by commas, are active in at {bound} X of any K steps in a row. May be repeated."
    types: Any = (str, int, int)
    return typer.Option(metavar="MODES X K", click_type=types, help=text)


AtMost = Annotated[list[Any] | None, _window("most")]
AtLeast = Annotated[list[Any] | None, _window("least")]
AutomatonFile = Annotated[
    str | None,
    typer.Option(metavar="FILE", help="A table of source,target,mode: the signal must spell a path of it."),
]
Force = Annotated[bool, typer.Option("--force", help="Replace the output if it exists.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Memory = Annotated[str, typer.Option(metavar="SIZE", help="Memory for buffers and caches, such as 256M or 2G.")]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Save a picture as .png, .svg or .pdf.")]
Prior = Annotated[
    tuple[float, float, float, float] | None,
    typer.Option(
        metavar="A B ALPHA BETA",
        help="Switch weights lie in [-A, A] with mean at most ALPHA; stable modes gain (0, B] a stay, with mean BETA.",
    ),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Spread the work over the Dask cluster at this address.")
]
Seed = Annotated[int | None, typer.Option(help="The same seed gives the same answer.")]


def check_outputs(output: Path | None, proof: Path | None, plot: Path | None) -> None:
    """Fail now, and not after a long search."""
    targets = [check_target(path) for path in (output, proof, plot) if path]
    if len(set(targets)) < len(targets):
        raise InputError("-o, --proof and --plot need a file each")
    if plot:
        from bigswitch.plots.files import check_path

        check_path(plot)


def save_plot(path: Path, answer: Explained) -> None:
    from bigswitch.plots.files import save

    save(path, answer.plot)


def say(*lines: str) -> None:
    """Print results. Pass users' text through `errors.plain` first."""
    sys.stdout.write("".join(f"{line}\n" for line in lines))


def say_json(content: dict[str, Any]) -> None:
    sys.stdout.write(dump_json(content))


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
