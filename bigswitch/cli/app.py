"""The `bigswitch` command: its subcommands, notices and exit status."""

import atexit
import gc
import logging
import os
import signal
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, NoReturn

import typer

import bigswitch
from bigswitch.cli import analyze, build, demo, design, display, experiment, simulate, stores
from bigswitch.cli.arguments import CheckedCommand
from bigswitch.cli.common import say
from bigswitch.cli.help import Commands
from bigswitch.support import address_space, advice, operating_system, progress
from bigswitch.support.errors import BigswitchError, log, plain, redacted

FAILED = 2  # never 1, which is an answer
SIGNALLED = 128  # plus the signal's number, as in a shell


class _SmuggledError(Exception):
    """Carries a fault past Typer, which would turn that into exit status 1."""


@contextmanager
def _past_typer() -> Iterator[None]:
    try:
        yield
    except (BrokenPipeError, EOFError) as fault:
        raise _SmuggledError(fault) from None


app = typer.Typer(
    cls=Commands,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    demo.demo,
    design.design,
    analyze.analyze,
    design.verify,
    simulate.simulate,
    design.signal,
    build.build,
    stores.info,
    stores.check,
    build.export,
    stores.generate,
    experiment.experiment,
):
    app.command(cls=CheckedCommand)(_past_typer()(command))


def _version(asked: bool) -> None:
    if asked:
        say(f"bigswitch {bigswitch.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Design stabilizing switching signals for switched systems with millions of subsystems.

    Exit status: 0 certified, probable, stable or verified; 1 none, undecided, unstable or not verified;
    2 bad input or any other failure.
    """


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _complain("note", record.getMessage())


def _complain(kind: str, message: object) -> None:
    lines = redacted(str(message)).split("\n")
    print(f"{kind}: " + "\n".join(map(plain, lines)), file=sys.stderr)


def _explained(fault: BaseException) -> str:
    if isinstance(fault, BigswitchError | OSError):
        return str(fault)
    if isinstance(fault, MemoryError):
        return "out of memory; a smaller --memory may help"
    package = Path(bigswitch.__file__).parent
    frames = traceback.extract_tb(fault.__traceback__)
    place = [frame for frame in frames if Path(frame.filename).is_relative_to(package)][-1]
    file = Path(place.filename).relative_to(package.parent).as_posix()
    return f"unexpected {type(fault).__name__} at {file}:{place.lineno}: {fault}"


def _watch_signals() -> list[int]:
    """Make Ctrl-C and SIGTERM unwind the stack, so that partial files are removed.

    Returns the list of those that arrive. It decides the exit status, since a library may turn
    the exception into one of its own.
    """
    arrived: list[int] = []

    def stop(number: int, frame: object) -> NoReturn:
        arrived.append(number)
        raise KeyboardInterrupt

    signal.signal(signal.SIGTERM, stop)
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:  # a shell shields its background jobs
        signal.signal(signal.SIGINT, stop)
    return arrived


def _run() -> None:
    gc.set_threshold(100_000)  # importing Numba makes many objects and no garbage
    atexit.register(gc.freeze)  # nor is any worth looking for on the way out
    if sys.stdout is None or sys.stderr is None:
        closed = "standard output or standard error is closed"
        raise BigswitchError(f"{closed}; send it to {os.devnull} instead")
    operating_system.prepare_output()
    log.addHandler(_Notices())
    log.setLevel(logging.INFO)
    log.propagate = False
    for part in ("client", "batched", "core", "comm.tcp"):  # Dask logs tracebacks of what we say in a line
        logging.getLogger(f"distributed.{part}").addFilter(lambda record: False)
    if sys.stderr.isatty():
        bars = display.Bars()
        progress.display = bars.task
        progress.display_headline = bars.headline
    try:
        app(prog_name="bigswitch", windows_expand_args=False)  # a mode may be named * or %on%
    finally:
        sys.stdout.flush()


def _exit(status: int) -> NoReturn:
    """Drop output that cannot be written, or Python would complain of it and change the status."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    sys.exit(status)


def main() -> None:
    signals = _watch_signals()
    advice.on_command_line = True
    try:
        _run()
    except BaseException as raised:  # a panic in a Rust library is no Exception
        fault = raised.args[0] if isinstance(raised, _SmuggledError) else raised
        if not isinstance(fault, SystemExit):
            atexit.unregister(gc.freeze)  # its traceback may hold files that must be closed before Python ends
        if signals:
            _exit(SIGNALLED + signals[0])
        if isinstance(fault, SystemExit):
            raise
        if operating_system.is_broken_pipe(fault):  # the reader has had enough
            _exit(SIGNALLED + operating_system.SIGPIPE)
        with suppress(OSError):
            _complain("error", _explained(address_space.true_cause(fault)))
        _exit(FAILED)
    finally:
        advice.on_command_line = False
