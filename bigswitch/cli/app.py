"""The `bigswitch` command: its subcommands, notices and exit status."""

import atexit
import gc
import logging
import os
import signal
import sys
from typing import Annotated

import typer

import bigswitch
from bigswitch import progress
from bigswitch.cli import build, demo, design, display, experiment, simulate, stores
from bigswitch.cli.common import say
from bigswitch.errors import BigswitchError, log, plain, redacted

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    demo.demo,
    stores.generate,
    build.build,
    stores.info,
    stores.check,
    design.design,
    design.verify,
    design.signal,
    simulate.simulate,
    experiment.experiment,
    build.export,
):
    app.command()(command)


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

    Exit status: 0 certified, probable or verified; 1 none, undecided or not verified; 2 bad input or a damaged store.
    """


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _complain("note", record.getMessage())


def _complain(kind: str, message: object) -> None:
    print(f"{kind}: " + "\n".join(map(plain, redacted(str(message)).split("\n"))), file=sys.stderr)


def main() -> None:
    gc.set_threshold(100_000)  # importing Numba makes many objects and no garbage
    atexit.register(gc.freeze)  # nor is any worth looking for on the way out
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    log.addHandler(_Notices())
    log.setLevel(logging.INFO)
    log.propagate = False
    if sys.stderr.isatty():
        progress.display = display.Bars().task
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))  # so that partial files are removed
    try:
        try:
            app(prog_name="bigswitch")
        finally:
            sys.stdout.flush()
    except BrokenPipeError:  # the reader has had enough; keep Python from complaining as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)
    except (BigswitchError, OSError) as fault:
        _complain("error", fault)
        sys.exit(2)
    except MemoryError:
        _complain("error", "out of memory; a smaller --memory may help")
        sys.exit(2)
