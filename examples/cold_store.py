"""A nonlinear system with an input, an output and an unstable mode: two rooms that share one cooler.

docs/nonlinear.md derives the weights. `python examples/cold_store.py` designs a signal, simulates it beside a
careless one, and saves cold_store.png in the current folder.
"""

import csv
import math
import tempfile
from pathlib import Path

from matplotlib.figure import Figure

import bigswitch as bs
from bigswitch import plots

COUPLING, LEAK = 0.1, 0.02
KEPT = {"left": (0.4, 0.7), "right": (0.7, 0.4), "defrost": (1.2, 1.2)}  # the share of each room's heat that stays
SCALE = {"left": (1, 2), "right": (2, 1), "defrost": (1, 1)}  # how much each room counts in V
DWELL = {"left": (2, 8), "right": (2, 8), "defrost": (2, 5)}
SWITCHES = [("left", "right"), ("left", "defrost"), ("right", "defrost"), ("defrost", "left"), ("defrost", "right")]
CARELESS = bs.Schedule(["left", "defrost"], [2, 5])


def flow(s):
    return s * abs(s) / (1 + abs(s))


def f(mode, x, v):
    a, b = KEPT[mode]
    return a * x[0] + COUPLING * flow(x[1]) + LEAK * math.tanh(x[0]) + v, b * x[1] + COUPLING * flow(x[0])


def h(mode, x):
    return math.tanh(x[0])


def V(mode, x):
    p, q = SCALE[mode]
    return p * abs(x[0]) + q * abs(x[1])


def input_gain(size):
    return 2 * size


def output_gain(size):
    return 2 * LEAK * size


def lam(mode):
    (a, b), (p, q) = KEPT[mode], SCALE[mode]
    return max(a + COUPLING * q / p, b + COUPLING * p / q)


def mu(source, target):
    return max(new / old for old, new in zip(SCALE[source], SCALE[target], strict=True))


def build(folder):
    """Write the two tables, and make a store of them."""
    tables = {
        "modes": [("mode", "lambda", "dwell_min", "dwell_max"), *((mode, lam(mode), *DWELL[mode]) for mode in KEPT)],
        "switches": [("source", "target", "mu"), *((*switch, mu(*switch)) for switch in SWITCHES)],
    }
    for name, rows in tables.items():
        with (folder / f"{name}.csv").open("w", newline="") as file:
            csv.writer(file).writerows(rows)
    bs.build(folder / "rooms.h5", switches=folder / "switches.csv", modes=folder / "modes.csv")
    return folder / "rooms.h5"


def simulate(graph, schedule):
    def door(t):
        return 0.05 * math.sin(t / 4)

    model = {"f": f, "h": h, "V": V, "input_gain": input_gain, "output_gain": output_gain}
    return bs.simulate(graph, schedule, steps=90, x0=[30, 20], inputs=door, **model)


def main():
    with tempfile.TemporaryDirectory() as folder, bs.open(build(Path(folder))) as graph:
        designed = bs.design(graph, method="optimal").schedule
        assert bs.verify(graph, designed).ok
        figure = Figure((9, 4.6), layout="constrained")
        columns = figure.subplots(2, 2, sharex=True).T
        columns[1, 1].sharey(columns[0, 1])
        for title, schedule, (top, bottom) in zip(("Designed", "Careless"), (designed, CARELESS), columns, strict=True):
            trajectory = simulate(graph, schedule)
            stays = ", ".join(f"{mode} {steps}" for mode, steps in zip(schedule.cycle, schedule.dwell, strict=True))
            print(f"{title}: {stays}\n{trajectory}\n")
            plots.plot_states(top, trajectory)
            plots.plot_envelope(bottom, trajectory)
            top.set_title(f"{title}: {stays}", loc="left", fontsize="medium")
            top.set_xlabel("")
    figure.savefig("cold_store.png", dpi=150)
    print("Saved cold_store.png")


if __name__ == "__main__":
    main()
