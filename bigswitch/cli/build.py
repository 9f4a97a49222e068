"""The commands `build` and `export`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import bigswitch as bs
from bigswitch.cli.common import (
    AtLeast,
    AtMost,
    AutomatonFile,
    Dwell,
    Force,
    Memory,
    Scheduler,
    StoreArgument,
    say,
)
from bigswitch.cli.opening import open_graph
from bigswitch.formats.common.companion import companion_of
from bigswitch.formats.registry import FORMATS
from bigswitch.reports.phrases import size
from bigswitch.store.reader import Store
from bigswitch.support.errors import plain


def _option(metavar: str, text: str, panel: str | None = None) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


def _hint(metavar: str, text: str) -> Any:
    return _option(metavar, text, "Where guessing fails")


def build(
    out: Annotated[Path, typer.Argument(metavar="OUT", help="The store to write.")],
    switches: Annotated[
        list[str] | None,
        _option(
            "FILE",
            "The allowed switches: a table, a sparse matrix or a graph; - is standard input. "
            "For a table in parts, name their folder or repeat the flag.",
        ),
    ] = None,
    modes: Annotated[str | None, _option("FILE", "A table of the modes, with weight or lambda.")] = None,
    matrices: Annotated[str | None, _option("FILE", "Linear modes as .json, .npy, .npz or .mat.")] = None,
    dwell: Dwell = None,
    at_most: AtMost = None,
    at_least: AtLeast = None,
    automaton: AutomatonFile = None,
    dt: Annotated[float | None, _option("SECONDS", "The matrices are in continuous time; sample them so.")] = None,
    lyapunov: Annotated[str | None, _option("FILE", "Your own Lyapunov matrix P for each mode.")] = None,
    values: Annotated[str | None, _option("weight|mu", "What the switches' numbers are, if no name says.")] = None,
    index_base: Annotated[int | None, _option("0|1", "The id of a matrix's first row or of the first matrix.")] = None,
    memory: Memory = "512M",
    scheduler: Scheduler = None,
    force: Force = False,
    format: Annotated[str | None, _hint("NAME", f"Of the switches: {', '.join(FORMATS)}.")] = None,
    columns: Annotated[str | None, _hint("ROLES", "By name or number, as in source=From,target=2,mu=Gain.")] = None,
    mode_columns: Annotated[str | None, _hint("ROLES", "As in mode=Gear,lambda=2.")] = None,
    header: Annotated[int | None, _hint("LINE", "The line of the switches' header; 0 for none.")] = None,
    mode_header: Annotated[int | None, _hint("LINE", "The same for the modes.")] = None,
    sheet: Annotated[str | None, _hint("NAME", "The workbook's sheet with the switches.")] = None,
    mode_sheet: Annotated[str | None, _hint("NAME", "The same for the modes.")] = None,
    delimiter: Annotated[str | None, _hint("CHARACTER", "Between cells: a character, tab or space.")] = None,
    decimal: Annotated[str | None, _hint(".|,", "The decimal mark.")] = None,
    encoding: Annotated[str | None, _hint("NAME", "Of text files, such as cp1251 or shift_jis.")] = None,
    comment: Annotated[str | None, _hint("MARKS", "Lines that start with one of these are skipped.")] = None,
    variable: Annotated[
        str | None, _hint("NAME", "Where the modes are in --matrices, as in plant.modes.A or A_on,A_off.")
    ] = None,
) -> None:
    """Build a store from tables, graph files or matrices."""
    bs.build(**locals())
    with Store(out) as store:
        weights = "" if store.weighted else " without weights"
        counts = f"{store.modes:,} modes, {store.switches:,} switches{weights}"
        say(f"Built {plain(out)}: {counts}, {size(store.source.size)}.")


def export(
    store: StoreArgument,
    out: Annotated[Path, typer.Argument(metavar="OUT", help="A .csv, .tsv, .parquet, .mtx or .graphml file.")],
    force: Force = False,
    dwell: Dwell = None,
) -> None:
    """Write a store in another format, which the extension of OUT names."""
    outputs = (out, companion_of(out)) if out.name and ".graphml" not in out.name.lower() else (out,)
    with open_graph(store, outputs, dwell=dwell) as graph:
        written = bs.export(graph, out, force=force, dwell=dwell)
    say(f"Wrote {' and '.join(map(plain, written))}.")
