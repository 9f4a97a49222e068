"""Checks on the arguments of every command: no input is dropped for another, and none is overwritten."""

from collections import Counter
from typing import Any

from bigswitch.cli.help import Command
from bigswitch.support.atomic import check_apart
from bigswitch.support.errors import InputError, log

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
