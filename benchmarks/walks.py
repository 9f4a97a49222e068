"""The main job on a million modes with 100 switches each, and how the walks grow with the number of modes."""

import json
import math
import os
import random
import statistics
import time
from pathlib import Path

from measure import call, command, duration, evict, figure, megabytes, process, read_once, table, verdict

import bigswitch as bs

SEEDS = 21


def plain_walk(store: Path) -> dict:
    """Algorithm 1 as one would write it over h5py. It neither checks nor prints its cycle."""
    import h5py

    began, rng = time.perf_counter(), random.Random(1)
    with h5py.File(store) as file:
        indptr, indices, stable = file["switches/indptr"], file["switches/indices"], file["modes/stable"][:].tolist()
        mode, depth = rng.randrange(len(stable)), {}
        while True:
            depth[mode] = len(depth)
            start, stop = indptr[mode : mode + 2].tolist()
            row = indices[start:stop].tolist()
            if not (free := [target for target in row if stable[target] and target not in depth]):
                break
            mode = rng.choice(free)
    return {"seconds": time.perf_counter() - began, "length": len(depth) - min(depth.get(j, math.inf) for j in row)}


def growth(store: Path, method: str, seeds: int) -> dict:
    bs.design(bs.open(store), method, seed=0)
    runs = [bs.design(bs.open(store), method, seed=seed).to_dict()["stats"] for seed in range(seeds)]
    return {key: statistics.median(run[key] for run in runs) for key in runs[0]}


def run(quick: bool, folder: Path, docs: Path | None = None) -> str:
    store, rows, points = folder / "walks.h5", [], {}
    sizes = [10**4, 10**5] if quick else [10**4, 10**5, 10**6, 10**7]
    for modes in sizes:
        made = command("generate", store, "--modes", modes, "--degree", 20, "--force")
        read_once(store)
        points[modes] = [call(growth, store, "walk", SEEDS), call(growth, store, "paper", 1 if modes > 10**6 else 3)]
        cells = [
            [f"{p['modes_visited']:,.0f}", megabytes(p["bytes_read"]), duration(p["seconds"])] for p in points[modes]
        ]
        rows.append([f"{modes:,}", megabytes(store.stat().st_size), megabytes(made["peak"]), *cells[0], *cells[1]])
    columns = [f"{method}: {what}" for method in ("walk", "paper") for what in ("modes", "read", "time")]
    if docs:
        _plot(points, docs / "images" / "growth.png")
    growth_table = table(["modes", "store", "generate: peak", *columns], rows)
    return (
        f"{_main_job(store, 10**5 if quick else 10**6)}\n\nGrowth, at 20 switches a mode, in process:\n\n{growth_table}"
    )


def _main_job(store: Path, modes: int) -> str:
    made = command("generate", store, "--modes", modes, "--degree", 100, "--force")
    size, median = store.stat().st_size, statistics.median
    os.sync()
    cold = []
    for seed in range(SEEDS):
        evict(store)
        cold.append(command("design", store, "--seed", seed))
    read_once(store)
    pairs = [(command("design", store, "--json", "--seed", seed), process("import h5py")) for seed in range(SEEDS)]
    stats = [json.loads(ours["output"])["stats"] for ours, _ in pairs]
    read, paged = median(each["bytes_read"] for each in stats), median(each["paged"] for each in cold)
    ours, floor = (median(pair[k]["seconds"] for pair in pairs) for k in (0, 1))
    memory = max(pair[0]["peak"] for pair in pairs)
    papers = [
        command("design", store, "--method", "paper", "--memory", "128M", "--json", "--seed", k) for k in range(5)
    ]
    paper, paper_memory = median(each["seconds"] for each in papers), max(each["peak"] for each in papers)
    length, plain = len(json.loads(papers[0]["output"])["cycle"]), call(plain_walk, store)["seconds"]
    store.unlink()
    rows = [
        ["default design: bytes read", f"{megabytes(read)}, {100 * read / size:.2f}%", "0.5%", read <= 0.005 * size],
        [
            "the same: paged in from a cold cache",
            f"{megabytes(paged)}, {100 * paged / size:.2f}%",
            "1%",
            paged <= size / 100,
        ],
        [
            "the same: whole process",
            f"{duration(ours)}, {figure(ours / floor)} times `import h5py` "
            f"({duration(median(each['seconds'] for each in stats))} of it designing; "
            f"{duration(median(each['seconds'] for each in cold))} cold)",
            "2 times",
            ours <= 2 * floor,
        ],
        ["the same: peak memory", megabytes(memory), "80 MB", memory <= 80e6],
        [
            f"`paper --memory 128M --json`: whole process, {length:,} modes",
            f"{duration(paper)}, {figure(plain / paper)} times faster than plain Python ({duration(plain)})",
            "15 times",
            plain >= 15 * paper,
        ],
        ["the same: peak memory", megabytes(paper_memory), "400 MB", paper_memory <= 400e6],
        [
            "`generate`: peak memory",
            f"{megabytes(made['peak'])}, in {duration(made['seconds'])}",
            "400 MB",
            made["peak"] <= 400e6,
        ],
    ]
    title = f"`generate --modes {modes} --degree 100`, a store of {megabytes(size)}:\n\n"
    return title + table(["what", "measured", "target", ""], [[*row[:3], verdict(row[3])] for row in rows])


def _plot(points: dict, path: Path) -> None:
    from matplotlib.figure import Figure

    picture, sizes = Figure(figsize=(8, 3.2), layout="constrained"), list(points)
    for axes, key in zip(picture.subplots(1, 2), ("bytes_read", "seconds"), strict=True):
        for k, (method, power, law) in enumerate([("walk", 0.5, "√N"), ("paper", 1, "N")]):
            values = [points[size][k][key] for size in sizes]
            axes.loglog(sizes, values, "o-", color=f"C{k}", label=method)
            axes.loglog(
                sizes,
                [values[-1] * (size / sizes[-1]) ** power for size in sizes],
                ":",
                color=f"C{k}",
                label=f"∝ {law}",
            )
        axes.set(xlabel="modes N", ylabel=key.replace("_", " "))
        axes.grid(alpha=0.25)
    axes.legend(frameon=False)
    picture.savefig(path, dpi=100)
