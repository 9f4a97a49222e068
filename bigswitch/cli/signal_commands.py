"""The commands about switching signals."""

import sys
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

import bigswitch as bs
from bigswitch.api.verify import read_claim
from bigswitch.cli.parameters import (
    AtLeast,
    AtMost,
    AutomatonFile,
    Dwell,
    Json,
    Memory,
    Plot,
    Prior,
    ScheduleArgument,
    Scheduler,
    Seed,
    StoreArgument,
    check_outputs,
    open_graph,
    save_plot,
    say,
    say_json,
)
from bigswitch.model.schedule import from_file
from bigswitch.search.methods import AUTO
from bigswitch.support.errors import log
from bigswitch.support.json_files import load_json
from bigswitch.support.limits import DEFAULT_MEMORY, whole
from bigswitch.support.text import csv_field

STEPS_AT_A_TIME = 1 << 16


def design(
    store: StoreArgument,
    method: Annotated[str, typer.Option(metavar="NAME", help="See Methods, below.")] = AUTO,
    seed: Seed = None,
    dwell: Dwell = None,
    at_most: AtMost = None,
    at_least: AtLeast = None,
    automaton: AutomatonFile = None,
    min_length: Annotated[int | None, typer.Option(help="The fewest stays in the cycle.")] = None,
    max_period: Annotated[int | None, typer.Option(metavar="T", help="The most steps in the cycle.")] = None,
    objective: Annotated[
        str | None, typer.Option(metavar="rate|noise", help="Search the matrices for the least rate, or noise gain.")
    ] = None,
    start: Annotated[str | None, typer.Option(metavar="MODE", help="Add a lead-in from this mode.")] = None,
    prior: Prior = None,
    confidence: Annotated[
        float | None, typer.Option(help="The chance to reach under --prior.  [default: 0.999999]")
    ] = None,
    trials: Annotated[int, typer.Option(help="Run this many walks and keep the best.")] = 1,
    budget: Annotated[int | None, typer.Option(metavar="STEPS", help="When a walk or product gives up.")] = None,
    memory: Memory = DEFAULT_MEMORY,
    scheduler: Scheduler = None,
    json: Json = False,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Save the result as JSON.")
    ] = None,
    proof: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the proof of 'none', or of an optimum, as .npz.")
    ] = None,
    plot: Plot = None,
) -> None:
    """Find a periodic switching signal that keeps the system stable."""
    check_outputs(output, proof, plot)
    with open_graph(store, (output, proof, plot), dwell=dwell, memory=memory, scheduler=scheduler) as graph:
        result = bs.design(
            graph,
            method,
            seed=seed,
            dwell=dwell,
            at_most=at_most,
            at_least=at_least,
            automaton=automaton,
            min_length=min_length,
            max_period=max_period,
            objective=objective,
            start=start,
            prior=prior,
            confidence=confidence,
            trials=trials,
            budget=budget,
            memory=memory,
            scheduler=scheduler,
        )
        if output:
            result.save(output)
        if json:
            say_json(result.to_dict())
        else:
            say(str(result))
        if proof and result.proof:
            result.proof.save(proof)
        elif proof:
            log.warning(f"{proof} was not written: only 'none' and --method optimal come with a proof")
        if plot and result.schedule:
            save_plot(plot, result)
        elif plot:
            log.warning(f"{plot} was not written: there is no schedule to draw")
    raise typer.Exit(0 if result.status in ("certified", "probable") else 1)


def verify(
    store: StoreArgument,
    schedule: Annotated[Path, typer.Argument(metavar="SCHEDULE.json", help="A schedule, or a proof from --proof.")],
    dwell: Dwell = None,
    at_most: AtMost = None,
    at_least: AtLeast = None,
    automaton: AutomatonFile = None,
    json: Json = False,
) -> None:
    """Recheck anyone's schedule, or a proof, against the system."""
    claim = read_claim(schedule)  # before the store, which may take long to build
    with open_graph(store, dwell=dwell) as graph:
        outcome = bs.verify(graph, claim, dwell=dwell, at_most=at_most, at_least=at_least, automaton=automaton)
    if json:
        say_json(outcome.to_dict())
    else:
        say(str(outcome))
    raise typer.Exit(0 if outcome.ok else 1)


def signal(schedule: ScheduleArgument, steps: Annotated[int, typer.Option(help="Print t = 0 to STEPS - 1.")]) -> None:
    """Print the switching signal as CSV: t,mode."""
    content = load_json(schedule)
    given = from_file(schedule, content)
    if (status := content.get("status")) in ("none", "undecided", "unstable"):
        log.warning(f"this schedule is not certified: its status is '{status}'")
    cycle = [csv_field(mode) for mode in given.cycle]
    lead_in = [csv_field(mode) for mode in given.lead_in]
    sigma = bs.Schedule(cycle, given.dwell, lead_in, given.lead_in_dwell)
    steps = whole(steps, "--steps", 0, 2**62)
    say("t,mode")
    for start in range(0, steps, STEPS_AT_A_TIME):
        modes = sigma(np.arange(start, min(start + STEPS_AT_A_TIME, steps)))
        sys.stdout.write("".join(f"{t},{mode}\n" for t, mode in enumerate(modes, start)))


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


def simulate(
    store: StoreArgument,
    schedule: ScheduleArgument,
    steps: Annotated[int, typer.Option(metavar="T", help="Simulate from time 0 to time T.")],
    x0: Annotated[
        str | None, typer.Option(metavar="NUMBERS", help="The initial state, such as 1,-0.5. All ones by default.")
    ] = None,
    inputs: Annotated[
        str | None,
        typer.Option(metavar="NUMBERS|FILE", help="A constant input, or a CSV file with a row for each step."),
    ] = None,
    dwell: Dwell = None,
    at_most: AtMost = None,
    at_least: AtLeast = None,
    automaton: AutomatonFile = None,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="FILE", help="Save the table instead of printing it.")
    ] = None,
    plot: Plot = None,
) -> None:
    """Simulate the store's matrices under a schedule: the trajectory and its envelope, as CSV."""
    from bigswitch import plots
    from bigswitch.api.simulate import simulate as run
    from bigswitch.simulation.inputs import parse_row
    from bigswitch.support.atomic import check_target
    from bigswitch.support.errors import InputError, quoted

    files = [schedule, Path(automaton)] if automaton else [schedule]
    start: Any = None if x0 is None else parse_row(x0.strip("[] "))
    if start is not None and None in start:
        raise InputError(f"--x0 must be numbers such as 1,-0.5, not {quoted(x0)}")
    signal: Any = None if inputs is None else parse_row(inputs.strip("[] "))
    if inputs is not None and None in signal:
        signal = Path(inputs)
        files.append(signal)
    elif inputs is not None:
        signal = signal[0] if len(signal) == 1 else [signal]
    if plot:
        plots.check_path(plot)
    for path in filter(None, (output, plot)):
        if check_target(path) in map(Path.resolve, files):
            raise InputError(f"{path} is already in use in this command; give the output another name")
        files.append(path)

    with open_graph(store, (output, plot), dwell=dwell) as graph:
        trajectory = run(
            graph,
            schedule,
            steps=steps,
            x0=start,
            inputs=signal,
            dwell=dwell,
            at_most=at_most,
            at_least=at_least,
            automaton=automaton,
        )
    if plot:
        plots.save_simulation(plot, trajectory)
    if output:
        trajectory.save(output)
    else:
        sys.stdout.writelines(trajectory.csv())
        sys.stdout.flush()
    print(trajectory, file=sys.stdout if output else sys.stderr)
    if trajectory.violation:
        raise typer.Exit(1)
