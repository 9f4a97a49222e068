"""Seeded questions for every method, whose answers a release has recorded.

    python tests/recorded_answers.py > tests/fixtures/answers/VERSION.json

Record with the release itself, and never change a recorded file.
"""

import json
import math
import tempfile
from pathlib import Path

import numpy as np

import bigswitch as bs

AUTOMATON = {"source": [0, 0, 1, 1, 2], "target": [0, 1, 0, 2, 0], "mode": [0, 1, 0, 1, 0]}
PAIR = [[[1.1, 0.3], [0, 0.5]], [[0.3, 0], [0.6, 1.2]]]
CORNERS = [[mode, (0.97 * np.array(mode)).tolist()] for mode in PAIR]
PRIOR = (2.5, 5, 0, 2.5)


def family(modes, **arguments):
    with tempfile.TemporaryDirectory() as folder:
        bs.generate(Path(folder, "family.h5"), modes, **arguments)
        with bs.open(Path(folder, "family.h5")) as store:
            labels, switches, vertices = store.labels(), store.to_scipy(), store.to_igraph().vs
    table = {"mode": labels} | {key: vertices[key] for key in ("weight", "dwell_min", "dwell_max")}
    return bs.system(switches, table)


def implicit():
    return bs.ImplicitGraph(
        successors=lambda mode: [(7 * mode + step) % 1009 for step in (1, 2, 5)],
        mode_weight=lambda mode: (mode % 5 - 3) / 4,
        switch_weight=lambda source, target: (source + target) % 7 / 8,
        start=0,
        dwell=(1, 3),
    )


def questions(seeds=(1, 2)):
    """A name for each question, and a function that asks it."""
    large, small = family(3000, degree=4, seed=3, unstable=0.2), family(40, degree=5, seed=4, unstable=0.3)
    costly = family(200, degree=3, seed=5, edge_range=(4, 9))
    pair, corners = bs.system(matrices=PAIR, dwell=(1, 3)), bs.system(matrices={"corners": CORNERS}, dwell=(1, 3))
    loop = bs.system(matrices=[[[0.5, 0.4], [0, 0.3]], [[1.1, 0], [0.3, 0.2]]], dwell=(1, math.inf))
    rules = {"at_most": [(list(range(0, 40, 2)), 4, 7)], "at_least": [(list(range(10)), 1, 6)]}
    asked = {}

    def ask(name, function, *arguments, **keywords):
        asked[name] = lambda: function(*arguments, **keywords)

    for seed in seeds:
        for method in ("auto", "walk", "paper", "greedy"):
            ask(f"{method} {seed}", bs.design, large, method, seed=seed)
            ask(f"{method} {seed} from a start", bs.design, large, method, seed=seed, start=7, min_length=5)
            ask(f"{method} {seed} under windows", bs.design, small, method, seed=seed, **rules)
            ask(f"{method} {seed} under an automaton", bs.design, loop, method, seed=seed, automaton=AUTOMATON)
        for method in ("walk", "paper"):
            ask(f"{method} {seed} by a prior", bs.design, large, method, seed=seed, prior=PRIOR, confidence=0.9)
        for method in ("walk", "greedy"):
            ask(f"{method} {seed} on functions", bs.design, implicit(), method, seed=seed, trials=2)
        ask(f"product {seed}", bs.design, pair, "product", seed=seed, budget=20_000)
        ask(f"product {seed} under a window", bs.design, pair, "product", seed=seed, budget=20_000, at_most=[(0, 2, 4)])
    for method in ("exact", "optimal"):
        ask(method, bs.design, large, method, seed=1)
        ask(f"{method} from a start", bs.design, small, method, seed=1, start=7)
        ask(f"{method} under windows", bs.design, small, method, seed=1, **rules)
        ask(f"{method} without a contractive cycle", bs.design, costly, method, seed=1)
    ask("least noise", bs.design, pair, seed=1, objective="noise", max_period=8, budget=20_000)
    ask("product on corners", bs.design, corners, "product", seed=1, budget=20_000)
    ask("analyze weights", bs.analyze, small)
    ask("analyze weights under windows", bs.analyze, small, start=7, **rules)
    ask(
        "analyze for the least dwell",
        bs.analyze,
        bs.system([(0, 1, 3.0), (1, 0, 4.0)], [-0.5, -0.25], dwell=(1, 99)),
        least_dwell=True,
    )
    ask("analyze matrices", bs.analyze, pair, tolerance=0.01)
    ask("analyze matrices under a window", bs.analyze, loop, at_most=[(1, 2, 4)], tolerance=0.01)
    ask("analyze matrices under an automaton", bs.analyze, loop, automaton=AUTOMATON, tolerance=0.01)
    ask("analyze corners", bs.analyze, corners, tolerance=0.05)
    ask("verify matrices", bs.verify, pair, bs.Schedule([1, 0, 1, 0], [1, 1, 1, 2]))
    ask("verify corners", bs.verify, corners, bs.Schedule([1, 0, 1, 0], [1, 1, 1, 2]))
    ask("verify a proof", bs.verify, costly, bs.design(costly, "exact").proof)
    ask("info", bs.info, large, prior=PRIOR)
    ask("check", bs.check, large, prior=PRIOR)
    return asked


def as_json(answer):
    """Without what depends on the machine: the time, and the sizes that HDF5 chooses."""
    content = dict(answer if isinstance(answer, dict) else answer.to_dict())
    content.pop("bytes", None)
    if "stats" in content:
        content["stats"] = {"modes_visited": content["stats"]["modes_visited"]}
    return json.loads(json.dumps(content))


if __name__ == "__main__":
    lines = [f"{json.dumps(name)}: {json.dumps(as_json(ask()))}" for name, ask in questions().items()]
    print("{" + ",\n".join(lines) + "}")
