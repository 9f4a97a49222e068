"""`analyze`."""

from pathlib import Path
from typing import Annotated

import typer

import bigswitch as bs
from bigswitch.cli.common import (
    AtLeast,
    AtMost,
    AutomatonFile,
    Dwell,
    Json,
    Memory,
    Plot,
    Scheduler,
    StoreArgument,
    check_outputs,
    save_plot,
    say,
    say_json,
)
from bigswitch.cli.opening import open_graph
from bigswitch.support.errors import log
from bigswitch.support.limits import DEFAULT_MEMORY


def analyze(
    store: StoreArgument,
    dwell: Dwell = None,
    at_most: AtMost = None,
    at_least: AtLeast = None,
    automaton: AutomatonFile = None,
    start: Annotated[str | None, typer.Option(metavar="MODE", help="Only signals from this mode count.")] = None,
    least_dwell: Annotated[
        bool, typer.Option("--least-dwell", help="Find how slowly one must switch for every signal to be stable.")
    ] = False,
    tolerance: Annotated[float, typer.Option(help="Refine until upper / lower - 1 is within this.")] = 1e-4,
    budget: Annotated[int | None, typer.Option(metavar="N", help="When the refinement gives up.")] = None,
    memory: Memory = DEFAULT_MEMORY,
    scheduler: Scheduler = None,
    json: Json = False,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Save the result and worst signal as JSON.")
    ] = None,
    proof: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the proof of the upper bound as .npz.")
    ] = None,
    plot: Plot = None,
) -> None:
    """Prove that every admissible signal is stable, or find the worst."""
    from bigswitch.api.analyze import Interrupted

    check_outputs(output, proof, plot)
    with open_graph(store, (output, proof, plot), dwell=dwell, memory=memory) as graph:
        try:
            analysis = bs.analyze(
                graph,
                dwell=dwell,
                at_most=at_most,
                at_least=at_least,
                automaton=automaton,
                start=start,
                least_dwell=least_dwell,
                tolerance=tolerance,
                budget=budget,
                memory=memory,
                scheduler=scheduler,
            )
        except Interrupted as interrupt:
            _print(interrupt.analysis, json)
            raise
        if output:
            analysis.save(output)
        _print(analysis, json)
        if proof and analysis.proof:
            analysis.proof.save(proof)
        elif proof:
            log.warning(f"{proof} was not written: no upper bound was proved")
        if plot and analysis.schedule:
            save_plot(plot, analysis)
        elif plot:
            log.warning(f"{plot} was not written: there is no signal to draw")
    raise typer.Exit(0 if analysis.status == "stable" else 1)


def _print(analysis: bs.Analysis, json: bool) -> None:
    if json:
        say_json(analysis.to_dict())
    else:
        say(str(analysis))
