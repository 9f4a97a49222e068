"""The command `simulate`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from bigswitch.cli.common import AtLeast, AtMost, AutomatonFile, Dwell, Plot, ScheduleArgument, StoreArgument
from bigswitch.cli.opening import open_graph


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
