"""The commands that need no input: `demo` shows the main jobs, and `experiment` repeats that of Kundu's paper."""

from pathlib import Path
from typing import Annotated

import typer

import bigswitch as bs
from bigswitch.cli.parameters import Json, Plot, Seed
from bigswitch.cli.terminal import say, say_json
from bigswitch.reports.phrases import size
from bigswitch.support.errors import plain

MODES = 1_000_000  # of the demo's random family
DEGREE = 40
MISSES = 11  # the demo's weakly-hard constraint, whose automaton has over a million states
WINDOW = 23
TABLE_ROWS = 14  # the most cycle lengths that `experiment` prints


def demo(
    plot: Annotated[Path, typer.Option(metavar="FILE", help="Where to save the picture.")] = Path("bigswitch-demo.png"),
) -> None:
    """Stabilize a published system and a million modes, then analyze a million states. Needs no input or network."""
    import tempfile

    from bigswitch import plots

    package = Path(bs.__file__).parent
    data = package / "data" if (package / "data").is_dir() else package.parent / "data"  # a wheel, or a checkout
    say("1. A boost converter with two switch positions (Girard, Pola and Tabuada, 2010)", "")
    converter = bs.system(matrices=data / "boost.json")
    result = bs.design(converter, seed=1)
    say(str(result))
    try:
        plots.save_simulation(plot, bs.simulate(converter, result.schedule, steps=400))
        say(f"Its trajectory, under the envelope that the certificate promises, is in {plain(plot)}.")
    except bs.InputError as fault:
        say(f"No picture: {plain(fault)}")

    say("", f"2. A random family of {MODES:,} modes with {DEGREE} switches each", "")
    with tempfile.TemporaryDirectory() as folder:
        bs.generate(Path(folder, "family.h5"), MODES, degree=DEGREE)
        with bs.open(Path(folder, "family.h5")) as graph:
            say(f"Wrote {size(graph.source.size)} to a temporary store.", str(bs.design(graph)))

    say("", f"3. A PI controller that misses at most {MISSES} of any {WINDOW} deadlines (Vreman et al., 2022)", "")
    loop = bs.system(matrices=data / "pi_loop.json", modes=["hit", "miss"])
    say(str(bs.analyze(loop, at_most=[("miss", MISSES, WINDOW)], tolerance=0.02)))
    say("", "For your own system: bigswitch design --help, bigswitch analyze --help and bigswitch build --help.")


def experiment(
    seed: Seed = None,
    modes: Annotated[int, typer.Option(help="The size of the random family.")] = 1000,
    degree: Annotated[
        int | None, typer.Option(help="Switches out of each mode. By default floor(sqrt(modes) / 10), at least 2.")
    ] = None,
    walks: Annotated[int, typer.Option(help="Runs of Kundu's walk; as many on each smaller family.")] = 1000,
    draws: Annotated[int, typer.Option(help="Draws of the weights for each length of cycle.")] = 1000,
    json: Json = False,
    plot: Plot = None,
) -> None:
    """Repeat Kundu's experiment: the chance that a cycle is contractive, against its length."""
    from bigswitch import plots
    from bigswitch.experiment import experiment as run

    if plot:
        plots.check_path(plot)
    result = run(seed=seed, modes=modes, degree=degree, walks=walks, draws=draws)
    if plot:
        plots.save_experiment(plot, result)
    if json:
        say_json(result.to_dict())
        return
    points = result.points
    log_spaced = {round(len(points) ** (row / (TABLE_ROWS - 1))) - 1 for row in range(TABLE_ROWS)}
    shown = [points[k] for k in sorted(log_spaced)]
    say(
        f"The chance that gamma < 0 on a cycle from Algorithm 1, in {draws:,} draws of the weights:",
        "",
        "length  empirical     exact     bound  paper's bound  modes in the family",
        *(
            f"{p.length:>6}  {p.empirical:9.4f}  {p.exact:.6f}  {p.bound:.6f}  {p.paper_bound:13.6f}  {p.modes:>19,}"
            for p in shown
        ),
        "",
        "Gamma is the cycle's weight, and both bounds are lower bounds. Smaller families supply the short cycles.",
        f"{walks:,} walks on each family, {result.degree:,} switches out of each mode, seed {result.seed}.",
    )
    if len(shown) < len(points):
        say(f"These are {len(shown)} of {len(points):,} lengths; --json gives them all.")
