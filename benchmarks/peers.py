"""Our methods beside deterministic negative-cycle detection, on every family and size."""

import csv
import importlib.util
import math
import os
import subprocess
import sys
from pathlib import Path

import solvers
from families import FAMILIES
from measure import call, duration, figure, megabytes, read_once, table, verdict

import bigswitch as bs

OURS = ("auto", "walk", "paper", "exact", "optimal")
DETECTORS = ("LEMON BF", "rustworkx", "NetworkX", "igraph", "SciPy")
HOWARD = "LEMON Howard"
SIZES = [(10**3, 10), (10**5, 10), (10**5, 31), (10**6, 10), (10**6, 100)]
QUICK_SIZES = [(10**3, 10)]
CAP, SHORT_CAP, OUR_CAP = 60, 6, 600  # seconds
SLOW = ("NetworkX", "igraph", "SciPy")  # the short cap is for these, or the run would take hours
MEMORY = "256M"
COLUMNS = [
    "family",
    "size",
    "modes",
    "switches",
    "solver",
    "failed",
    "load",
    "search",
    "cold",
    "peak",
    "bytes",
    "found",
    "rate",
    "length",
    "read_once",
]


def run(quick: bool, folder: Path, docs: Path | None = None) -> str:
    peers, notes = _available(folder)
    records: list[dict] = []
    try:
        for modes, degree in QUICK_SIZES if quick else SIZES:
            for family, make in FAMILIES.items():
                make(folder / "family.h5", modes, degree)
                names = {"family": family, "size": f"{modes:,} × {degree}"}
                records += _contest(folder / "family.h5", names, peers, folder, records)
                if docs:
                    _save(records, docs)
    except KeyboardInterrupt:
        notes.append("The run was stopped early; what it did not reach is blank.")
    if docs:
        _plot(records, docs)
    return report(records, notes)


def run_own(store: Path, folder: Path) -> str:
    peers, notes = _available(folder)
    return "\n\n".join([_details(_contest(store, {"family": "yours", "size": ""}, peers, folder, [])), *notes])


def _available(folder: Path) -> tuple[list[str], list[str]]:
    missing = {
        name: "install the extra `benchmark`" for name in DETECTORS[1:] if not importlib.util.find_spec(name.lower())
    }
    source = Path(__file__).with_name("lemon.cpp")
    try:
        flags = ["-O3", "-march=native", "-std=c++17", "-DNDEBUG"]
        subprocess.run(["c++", *flags, source, "-o", folder / "lemon", "-llemon"], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        missing |= dict.fromkeys(("LEMON BF", HOWARD), "it needs a C++ compiler and liblemon-dev")
    peers = [name for name in (HOWARD, *DETECTORS) if name not in missing]
    return peers, [f"{name} was skipped: {reason}." for name, reason in missing.items()]


def _contest(store: Path, names: dict, peers: list[str], folder: Path, earlier: list[dict]) -> list[dict]:
    bs.generate(folder / "tiny.h5", 50, force=True)
    with bs.open(store) as graph:
        facts = bs.info(graph)
    shared = names | {"modes": facts["modes"], "switches": facts["switches"]}
    shared["read_once"] = min(read_once(store) for _ in range(3))
    outcomes = {name: call(solvers.ours, name, store, folder / "tiny.h5", MEMORY, cap=OUR_CAP) for name in OURS}
    call(solvers.write_arrays, store, folder)
    os.sync()
    for name in peers:
        cap = SHORT_CAP if name in SLOW else CAP
        smaller = [each for each in earlier if (each["family"], each["solver"]) == (names["family"], name)]
        hopeless = smaller and _seconds(smaller[-1]) * facts["switches"] / smaller[-1]["switches"] > cap
        outcomes[name] = {"failed": "not run"} if hopeless else call(solvers.peer, name, store, folder, cap=cap)
    for name in ("arcs", "costs"):
        (folder / name).unlink()
    _cross_check(outcomes, one_dwell=facts["dwell_min"] == facts["dwell_max"])
    print(*names.values(), *(f"{name}: {_cell(each)};" for name, each in outcomes.items()), file=sys.stderr, flush=True)
    return [shared | {"solver": name} | outcome for name, outcome in outcomes.items()]


def _cross_check(outcomes: dict[str, dict], one_dwell: bool) -> None:
    answers = {name: each["found"] for name, each in outcomes.items() if each.get("found") is not None}
    rates = {name: each["rate"] for name, each in outcomes.items() if each.get("rate") is not None}
    best = rates.get("optimal", -math.inf)
    slack = 1e-6 * max(1, abs(best))
    beaten = any(rate < best - slack for rate in rates.values())
    if len(set(answers.values())) > 1 or beaten or (one_dwell and rates.get(HOWARD, best) > best + slack):
        raise RuntimeError(f"the answers disagree: {answers}, {rates}")


def _seconds(record: dict) -> float:
    return math.inf if "failed" in record else record["load"] + record["search"]


def _time(record: dict) -> float:
    """Ours from a warm file, opening included; a peer's search alone."""
    return _seconds(record) if "failed" in record or record["solver"] in OURS else record["search"]


def _cell(record: dict) -> str:
    if "failed" in record:
        return record["failed"].replace("not run", "–")
    return duration(record["search"] + record["load"] * ("cold" in record)) + " ?" * (record["found"] is None)


def report(records: list[dict], notes: list[str]) -> str:
    contests: dict[tuple[str, str], dict[str, dict]] = {}
    for record in records:
        contests.setdefault((record["size"], record["family"]), {})[record["solver"]] = record
    sizes, names = (list(dict.fromkeys(record[key] for record in records)) for key in ("size", "solver"))

    def grid(cell) -> str:
        return table(
            ["family", *sizes],
            [
                [family, *(cell(c) if (c := contests.get((size, family))) else "" for size in sizes)]
                for family in FAMILIES
            ],
        )

    parts = [
        "How many times faster `exact` is than the fastest peer's detection (target: above 1). Losses are bold.",
        grid(lambda contest: _speedup(contest, "exact", DETECTORS)),
        "How many times faster `optimal` is than LEMON's Howard (target: 5 on the paper's family, 1 on the others).",
        grid(lambda contest: _speedup(contest, "optimal", [HOWARD])),
        "`exact` / `optimal` as a multiple of the time to read the warm file once.",
        grid(lambda c: " / ".join(figure(_time(c[name]) / c[name]["read_once"]) for name in ("exact", "optimal"))),
    ]
    if (contest := contests.get(("1,000,000 × 10", "paper"))) and math.isfinite(
        _seconds(contest.get("rustworkx", {"failed": 1}))
    ):
        ratio = _seconds(contest["rustworkx"]) / _seconds(contest["auto"])
        parts.append(
            f"The default design on the paper's family at 1,000,000 × 10 is {figure(ratio)} times faster than "
            f"rustworkx's load and search (target 100: {verdict(ratio >= 100)})."
        )
    for size in sizes[-2:]:
        rows = [
            [family, *(_cell(contests[size, family][name]) for name in names)]
            for family in FAMILIES
            if (size, family) in contests
        ]
        parts += [f"Times at {size}. A `?` marks an undecided walk.", table(["family", *names], rows)]
    rows = [
        [family, *(megabytes(contests[sizes[-1], family][name].get("peak", 0)) for name in OURS[3:])]
        for family in FAMILIES
        if (sizes[-1], family) in contests
    ]
    parts += [
        f"Peak memory at {sizes[-1]} with `--memory {MEMORY}` (target: 512 MB).",
        table(["family", *OURS[3:]], rows),
    ]
    size = sizes[max(0, len(sizes) - 2)]
    parts += [f"The paper's family at {size}, in full.", _details(list(contests[size, "paper"].values()))]
    return "\n\n".join(parts + notes)


def _speedup(contest: dict[str, dict], ours: str, peers) -> str:
    rivals = [contest[name] for name in peers if name in contest]
    fastest = min(map(_time, rivals), default=math.inf)
    if math.isinf(fastest):
        capped = [rival["failed"] for rival in rivals if rival["failed"].endswith(" s")]
        return f"> {figure(float(capped[0].split()[1]) / _time(contest[ours]))}" if capped else "–"
    ratio = fastest / _time(contest[ours])
    return figure(ratio) if ratio >= 1 else f"**{figure(ratio)}**"


def _details(records: list[dict]) -> str:
    shown = {"load": duration, "search": duration, "cold": duration, "peak": megabytes, "bytes": megabytes}
    shown |= {"found": {True: "a cycle", False: "none"}.get, "rate": "{:.4g}".format, "length": "{:,}".format}
    rows = [
        [each["solver"], *("–" if each.get(key) is None else show(each[key]) for key, show in shown.items())]
        for each in records
        if "failed" not in each
    ]
    header = ["solver", "load", "search", "cold, both", "peak memory", "read", "answer", "gamma per step", "modes"]
    failed = [f"{each['solver']} ({each['failed']})" for each in records if "failed" in each]
    return table(header, rows) + (f"\n\nNo result: {', '.join(failed)}." if failed else "")


def _save(records: list[dict], docs: Path) -> None:
    with (docs / "performance.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, COLUMNS, lineterminator="\n")
        writer.writeheader()
        writer.writerows(
            {key: f"{x:.7g}" if isinstance(x, float) else x for key, x in each.items()} for each in records
        )


def _plot(records: list[dict], docs: Path) -> None:
    from matplotlib.figure import Figure

    picture = Figure(figsize=(11, 5.6), layout="constrained")
    *panels, legend = picture.subplots(2, 4, sharey=True).flat
    for axes, family in zip(panels, FAMILIES, strict=True):
        for color, name in enumerate((*OURS[1:], HOWARD, *DETECTORS)):
            runs = [each for each in records if (each["family"], each["solver"]) == (family, name)]
            points = [(each["switches"], _time(each)) for each in runs if each.get("found") is not None]
            style = {"lw": 2, "marker": "o"} if name in OURS else {"lw": 1, "ls": "--", "marker": "."}
            axes.loglog([x for x, _ in points], [y for _, y in points], color=f"C{color}", ms=4, label=name, **style)
        axes.set(title=family, xlabel="switches")
        axes.grid(alpha=0.25)
    picture.supylabel("seconds to an answer")
    legend.axis("off")
    legend.legend(*panels[0].get_legend_handles_labels(), loc="center", frameon=False)
    picture.savefig(docs / "images" / "peers.png", dpi=100)
