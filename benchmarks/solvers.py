"""One timed run of one of our methods, or of a peer. Each is called in a process of its own."""

import statistics
import subprocess
import time
from pathlib import Path

import numpy as np
from measure import evict, peak, read_once

import bigswitch as bs

LONG = 5.0  # seconds; a longer search is not repeated from a cold cache
REPEATS, PATIENCE = 5, 1.0  # a search is repeated until either is reached, and the median counts


def ours(method: str, store: Path, tiny: Path, memory: str) -> dict:
    """Warm runs, then a cold one, each on a freshly opened store. The kernels are loaded beforehand, on `tiny`."""
    bs.design(bs.open(tiny), method, seed=0)

    def run(seed: int) -> dict:
        began = time.perf_counter()
        with bs.open(store) as graph:
            opened = time.perf_counter()
            result = bs.design(graph, method, seed=seed, memory=memory)
            times = {"load": opened - began, "search": time.perf_counter() - opened}
        answer = {"certified": True, "none": False, "undecided": None}[result.status]
        length = len(result.schedule.cycle) if result.schedule else None
        return times | {
            "bytes": result.stats.bytes_read,
            "found": answer,
            "rate": result.gamma_per_step,
            "length": length,
        }

    read_once(store)
    warm = _median(run) | {"peak": peak(), "cold": None}
    if warm["search"] < LONG:
        evict(store)
        cold = run(0)
        warm["cold"] = cold["load"] + cold["search"]
    return warm


def write_arrays(store: Path, folder: Path) -> dict:
    """The graph as the peers take it: raw arrays, with each mode's best stay folded into its switches."""
    with bs.open(store) as graph, Path(folder, "arcs").open("wb") as arcs, Path(folder, "costs").open("wb") as costs:
        stays = graph.all_stays(graph.modes)
        stay = stays.best_dwell() * stays.weight
        np.int32(graph.modes).tofile(Path(folder, "modes"))
        for rows in graph.rows(0, graph.modes, 1 << 26):
            arcs.write(np.column_stack([rows.sources(), rows.targets]).astype(np.int32).data)
            costs.write((rows.weights + stay[rows.sources()]).data)
    return {}


def peer(name: str, store: Path, folder: Path) -> dict:
    """A peer's cycle is put to our checker."""
    if name.startswith("LEMON"):
        outcome = _median(lambda seed: _lemon("howard" if "Howard" in name else "bellman-ford", folder))
    else:
        load = {"SciPy": _scipy, "igraph": _igraph, "NetworkX": _networkx, "rustworkx": _rustworkx}[name]
        load(2, np.array([[0, 1]], np.int32), np.ones(1))()  # so that imports are not timed
        began, modes = time.perf_counter(), int(np.fromfile(Path(folder, "modes"), np.int32)[0])
        search = load(
            modes, np.fromfile(Path(folder, "arcs"), np.int32).reshape(-1, 2), np.fromfile(Path(folder, "costs"))
        )
        loaded = time.perf_counter() - began

        def run(seed: int) -> dict:
            began = time.perf_counter()
            cycle = search()
            return {"load": loaded, "search": time.perf_counter() - began, "cycle": cycle}

        outcome = _median(run) | {"peak": peak()}
    cycle = outcome.pop("cycle")
    if isinstance(cycle, bool) or not cycle:
        return outcome | {"found": bool(cycle)}
    with bs.open(store) as graph:
        check = bs.verify(graph, bs.Schedule(graph.labels(cycle), graph.stays(cycle).best_dwell()))
    if check.gamma is None:
        raise RuntimeError(f"{name} returned no cycle of this graph: {check.problems}")
    return outcome | {"found": check.certificate == "lyapunov", "rate": check.gamma_per_step, "length": len(cycle)}


def _median(run) -> dict:
    runs = [run(0)]
    while len(runs) < REPEATS and sum(each["load"] + each["search"] for each in runs) < PATIENCE:
        runs.append(run(len(runs)))
    middle = statistics.median_low(each["search"] for each in runs)
    return next(each for each in runs if each["search"] == middle)


def _lemon(method: str, folder: Path) -> dict:
    load, search, kilobytes, *cycle = subprocess.check_output([Path(folder, "lemon"), method, folder]).split()
    return {"load": float(load), "search": float(search), "peak": 1024 * int(kilobytes), "cycle": list(map(int, cycle))}


# Each of these loads a graph and returns its search, which gives a cycle, or only whether there is a negative one.


def _with_root(modes: int, arcs: np.ndarray, costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One more vertex, with an arc to every mode, for peers that search from a single source."""
    extra = np.column_stack([np.full(modes, modes), np.arange(modes)]).astype(np.int32)
    return np.vstack([arcs, extra]), np.concatenate([costs, np.ones(modes)])


def _scipy(modes: int, arcs: np.ndarray, costs: np.ndarray):
    from scipy.sparse import csgraph, csr_array

    arcs, costs = _with_root(modes, arcs, costs)
    matrix = csr_array((costs, arcs.T), (modes + 1, modes + 1))

    def search() -> bool:
        try:
            csgraph.bellman_ford(matrix, indices=modes)
        except csgraph.NegativeCycleError:
            return True
        return False

    return search


def _igraph(modes: int, arcs: np.ndarray, costs: np.ndarray):
    import igraph

    arcs, costs = _with_root(modes, arcs, costs)
    graph, weights = igraph.Graph(modes + 1, arcs, directed=True), costs.tolist()

    def search() -> bool:
        try:
            graph.distances(modes, weights=weights, algorithm="bellman_ford")
        except igraph.InternalError as fault:
            if "negative" not in str(fault).lower():
                raise
            return True
        return False

    return search


def _networkx(modes: int, arcs: np.ndarray, costs: np.ndarray):
    import networkx

    arcs, costs = _with_root(modes, arcs, costs)
    graph = networkx.DiGraph()
    graph.add_weighted_edges_from(zip(*arcs.T.tolist(), costs.tolist(), strict=True))

    def search() -> list | bool:
        try:
            return networkx.find_negative_cycle(graph, modes)[:-1]
        except networkx.NetworkXError as fault:  # it can detect a cycle and then fail to trace it
            return "No negative" not in str(fault)

    return search


def _rustworkx(modes: int, arcs: np.ndarray, costs: np.ndarray):
    import rustworkx

    graph = rustworkx.PyDiGraph(node_count_hint=modes, edge_count_hint=len(costs))
    graph.add_nodes_from(range(modes))
    graph.extend_from_weighted_edge_list(zip(*arcs.T.tolist(), costs.tolist(), strict=True))

    def search() -> list | bool:
        try:
            return list(rustworkx.find_negative_cycle(graph, float))[:-1]
        except ValueError:
            return False

    return search
