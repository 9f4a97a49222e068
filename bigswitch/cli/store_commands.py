"""The commands about stores: `build`, `export`, `generate`, `info` and `check`.

Typer makes the flags from each function's parameters, and shows its docstring in `--help`.
"""

from pathlib import Path
from typing import Annotated, Any

import typer

import bigswitch as bs
from bigswitch.cli.parameters import (
    AtLeast,
    AtMost,
    AutomatonFile,
    Dwell,
    Force,
    Json,
    Memory,
    NewStore,
    Prior,
    Scheduler,
    StoreArgument,
    open_graph,
)
from bigswitch.cli.terminal import say, say_json
from bigswitch.constraints.rule_kinds import rule_phrases
from bigswitch.formats.registry import FORMATS
from bigswitch.reports.phrases import chance, size
from bigswitch.support.errors import plain
from bigswitch.support.limits import DEFAULT_MEMORY

FiniteDwell = Annotated[tuple[int, float], typer.Option(metavar="MIN MAX", help="The shortest and longest stay.")]


def _option(metavar: str, text: str, panel: str | None = None) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


def _hint(metavar: str, text: str) -> Any:
    """Declare an option that says how to read an input. `--help` lists these in a group of their own."""
    return _option(metavar, text, "Where guessing fails")


def build(
    out: NewStore,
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
    memory: Memory = DEFAULT_MEMORY,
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
    with bs.open(out) as store:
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
    from bigswitch.formats.common.writing import mode_file_of

    has_mode_file = out.name and ".graphml" not in out.name.lower()
    outputs = (out, mode_file_of(out)) if has_mode_file else (out,)
    with open_graph(store, outputs, dwell=dwell) as graph:
        written = bs.export(graph, out, force=force, dwell=dwell)
    say(f"Wrote {' and '.join(map(plain, written))}.")


def generate(
    out: NewStore,
    modes: Annotated[int, typer.Option(help="The number of modes.")],
    degree: Annotated[int | None, typer.Option(help="Switches out of each mode.  [default: sqrt(modes) / 10]")] = None,
    seed: Annotated[int, typer.Option(help="The same seed gives the same family.")] = 0,
    dwell: FiniteDwell = (2, 4),
    unstable: Annotated[float, typer.Option(metavar="SHARE", help="The share of unstable modes.")] = 0.0,
    edge_range: Annotated[
        tuple[float, float], typer.Option(metavar="LO HI", help="Switch weights are uniform between these.")
    ] = (-2.5, 2.5),
    force: Force = False,
) -> None:
    """Write the paper's random family, at any size."""
    bs.generate(**locals())
    with bs.open(out) as graph:
        say(f"Wrote {plain(out)}: {graph.modes:,} modes, {graph.switches:,} switches, {size(graph.source.size)}.")


def info(store: StoreArgument, json: Json = False, prior: Prior = None, dwell: Dwell = None) -> None:
    """Describe a store from its header; with --prior, state the guarantee."""
    with open_graph(store, dwell=dwell) as graph:
        facts = bs.info(graph, prior=prior, dwell=dwell)
    if json:
        say_json(facts)
    else:
        say(*_describe_store(plain(graph.source.name), facts))


def _describe_store(name: str, facts: dict[str, Any]) -> list[str]:
    """Return the lines that `info` prints for the dictionary of `bs.info`."""
    longest = "inf" if facts["dwell_max"] == "inf" else f"{facts['dwell_max']:,}"
    lines = [
        f"{name}: {size(facts['bytes'])}, format version {facts['format_version']}",
        f"  modes      {facts['modes']:,}, of which {facts['stable_modes']:,} are stable",
        f"  switches   {facts['switches']:,}, {'with' if facts['weighted'] else 'without'} weights",
        f"  degree     {facts['degree_min']:,} to {facts['degree_max']:,}, mean {facts['degree_mean']:.4g}",
        f"  dwell      {facts['dwell_min']:,} to {longest} steps",
    ]
    if facts["self_loops"]:
        lines.append("  self-loops `design` never takes one, and `analyze` allows for them")
    if facts["dimension"]:
        sampling = f", sampled every {facts['dt']:g}" if facts["dt"] else ""
        lines.append(f"  matrices   {facts['dimension']} x {facts['dimension']}{sampling}")
    if facts["corners"]:
        lines.append(f"  corners    {facts['corners']:,} in all; any matrix between those of a mode may act")
    lines += [f"  rule       {phrase}" for phrase in rule_phrases(facts["rules"])]
    guarantee = facts.get("guarantee")
    if guarantee and guarantee["nicely_connected"]:
        lines += [
            f"Nicely connected: every mode has {facts['stable_degree_min']:,} stable successors or more.",
            f"So the paper's walk returns at least {guarantee['length']:,} modes, contractive with probability",
            f"  at least {chance(guarantee['paper_bound'])} by the paper's bound,",
            f"  at least {chance(guarantee['bound'])} by the sharper one.",
        ]
    elif guarantee:
        lines += [
            "Not nicely connected: some mode has no stable successor, so the paper promises nothing.",
            "`design --prior` may still find a cycle, and gives the bound for its real length.",
        ]
    return lines


def check(store: StoreArgument, json: Json = False, prior: Prior = None, dwell: Dwell = None) -> None:
    """Read a whole store and test its checksums and invariants; with --prior, test that its weights fit."""
    with open_graph(store, dwell=dwell) as graph:
        report = bs.check(graph, prior=prior, dwell=dwell)
    if json:
        say_json(report)
    else:
        say(f"{plain(graph.source.name)} is sound: {graph.modes:,} modes, {graph.switches:,} switches.")
        if report["observed"]:
            figures = ", ".join(f"{name} = {value:.6g}" for name, value in report["observed"].items())
            say(f"Its stable modes show {figures}.")
        if prior:
            say(f"The weights {'fit the prior.' if report['ok'] else 'do not fit the prior:'}")
            say(*(f"  {problem}" for problem in report["problems"]))
    raise typer.Exit(0 if report["ok"] else 1)
