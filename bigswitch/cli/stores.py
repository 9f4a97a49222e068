"""`generate`, `info` and `check`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import bigswitch as bs
from bigswitch.cli.common import Dwell, Force, Json, Prior, StoreArgument, say, say_json
from bigswitch.cli.opening import open_graph
from bigswitch.reports.phrases import chance, rule_phrases, size
from bigswitch.support.errors import plain


def generate(
    out: Annotated[Path, typer.Argument(metavar="OUT", help="The store to write.")],
    modes: Annotated[int, typer.Option(help="The number of modes.")],
    degree: Annotated[int | None, typer.Option(help="Switches out of each mode.  [default: sqrt(modes) / 10]")] = None,
    seed: Annotated[int, typer.Option(help="The same seed gives the same family.")] = 0,
    dwell: Annotated[tuple[int, float], typer.Option(metavar="MIN MAX", help="The shortest and longest stay.")] = (
        2,
        4,
    ),
    unstable: Annotated[float, typer.Option(metavar="SHARE", help="The share of unstable modes.")] = 0.0,
    edge_range: Annotated[
        tuple[float, float], typer.Option(metavar="LO HI", help="Switch weights are uniform between these.")
    ] = (-2.5, 2.5),
    force: Force = False,
) -> None:
    """Write the paper's random family, at any size."""
    bs.generate(
        out, modes, degree=degree, seed=seed, dwell=dwell, unstable=unstable, edge_range=edge_range, force=force
    )
    with bs.open(out) as graph:
        say(f"Wrote {plain(out)}: {graph.modes:,} modes, {graph.switches:,} switches, {size(graph.source.size)}.")


def info(store: StoreArgument, json: Json = False, prior: Prior = None, dwell: Dwell = None) -> None:
    """Describe a store from its header; with --prior, state the guarantee."""
    with open_graph(store, dwell=dwell) as graph:
        facts = bs.info(graph, prior=prior, dwell=dwell)
    if json:
        say_json(facts)
    else:
        say(*_described(plain(graph.source.name), facts))


def _described(name: str, facts: dict[str, Any]) -> list[str]:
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
    if d := facts["dimension"]:
        sampling = f", sampled every {facts['dt']:g}" if facts["dt"] else ""
        lines.append(f"  matrices   {d} x {d}{sampling}")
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
        if observed := report["observed"]:
            figures = ", ".join(f"{name} = {value:.6g}" for name, value in observed.items())
            say(f"Its stable modes show {figures}.")
        if prior:
            say(f"The weights {'fit the prior.' if report['ok'] else 'do not fit the prior:'}")
            say(*(f"  {problem}" for problem in report["problems"]))
    raise typer.Exit(0 if report["ok"] else 1)
