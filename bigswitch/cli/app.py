"""The `bigswitch` command: its subcommands, help, notices and exit status."""

import atexit
import gc
import logging
import os
import signal
import sys
import traceback
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperCommand, TyperGroup

import bigswitch
from bigswitch.cli import demonstrations, signal_commands, store_commands, terminal
from bigswitch.cli.parameters import say
from bigswitch.search.methods import AUTO, METHODS
from bigswitch.support import address_space, advice, operating_system, progress
from bigswitch.support.atomic import check_apart
from bigswitch.support.errors import BigswitchError, InputError, log, plain, redacted

# An option that is in none of these, nor in a panel of its own, comes first, under "Options".
GROUPS = {
    "Restrictions": ("dwell", "at_most", "at_least", "automaton", "start", "min_length", "max_period"),
    "Design without weights": ("prior", "confidence"),
    "Effort": ("trials", "tolerance", "budget", "memory", "scheduler"),
    "Output": ("json", "output", "proof", "plot", "force"),
}
FEW = 6  # options that need no groups
EXAMPLES = {
    "demo": "--plot demo.png",
    "design": "plant.json --dwell 2 4 -o schedule.json --plot schedule.png",
    "analyze": "loop.json --dwell 1 inf --at-most 1 3 10",
    "verify": "plant.h5 schedule.json",
    "simulate": "plant.h5 schedule.json --steps 200 -o run.csv --plot run.png",
    "signal": "schedule.json --steps 20",
    "build": "plant.h5 --switches switches.csv --modes modes.csv --dwell 2 4",
    "info": "plant.h5",
    "check": "plant.h5",
    "export": "plant.h5 plant.csv",
    "generate": "family.h5 --modes 1000000 --degree 10",
    "experiment": "--seed 1 --plot experiment.png",
}


class Commands(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        summaries = [(name, (command.help or "").partition("\n\n")[0]) for name, command in self.commands.items()]
        with formatter.section("Commands"):
            formatter.write_dl(summaries)


class Command(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = defaultdict(list, Arguments=[], Options=[])
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                sections[self._section(parameter)].append(record)
        if any(parameter.name == "method" for parameter in self.params):
            tried = ", ".join(name for name, method in METHODS.items() if method.in_auto)
            sections["Methods"] = [(AUTO, f"the first answer of {tried}")]
            sections["Methods"] += [(name, method.summary) for name, method in METHODS.items()]
        for title, records in sections.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("Example"):
            formatter.write(f"  bigswitch {self.name} {EXAMPLES[self.name or '']}\n")

    def _section(self, parameter: Any) -> str:
        if parameter.param_type_name == "argument":
            return "Arguments"
        groups = [title for title, names in GROUPS.items() if parameter.name in names and len(self.params) > FEW]
        return getattr(parameter, "rich_help_panel", None) or next(iter(groups), "Options")


# By the names of the commands' parameters. `open_graph` and `build` guard the files that they read.
INPUT_FILES = ("modes", "matrices", "lyapunov", "automaton", "schedule", "inputs")
PARTS_OF_INPUT = ("sheet", "mode_sheet", "variable", "columns", "mode_columns")
OUTPUT_FILES = ("output", "proof", "plot")


class CheckedCommand(Command):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Typer keeps only the last value of an option that is given twice."""
        given = self.make_parser(ctx).parse_args(list(args))[2]
        rest = super().parse_args(ctx, args)
        for option, count in Counter(given).items():
            if count == 1 or option.multiple or getattr(option, "is_flag", False):
                continue
            repeated = f"{max(option.opts, key=len)} is given {count} times"
            if option.name in (*INPUT_FILES, *PARTS_OF_INPUT) and isinstance(ctx.params[option.name], str):
                raise InputError(f"{repeated}, but only one would be read; join them, and give it once")
            log.warning(f"{repeated}, and only the last counts")
        return rest

    def invoke(self, ctx: Any) -> Any:
        for name in OUTPUT_FILES:
            if ctx.params.get(name):
                check_apart(ctx.params[name], map(ctx.params.get, INPUT_FILES))
        return super().invoke(ctx)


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
    demonstrations.demo,
    signal_commands.design,
    signal_commands.analyze,
    signal_commands.verify,
    signal_commands.simulate,
    signal_commands.signal,
    store_commands.build,
    store_commands.info,
    store_commands.check,
    store_commands.export,
    store_commands.generate,
    demonstrations.experiment,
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
        bars = terminal.Bars()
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
