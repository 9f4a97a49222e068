"""Linear modes: the quality of the joint fit, the speed of the weights, the spectral rate and `product`."""

import time
from pathlib import Path

import numpy as np
from measure import call, megabytes, peak, table

import bigswitch as bs

DATA = Path(__file__).parent.parent / "data"
DEGREE = 10
BEST_KNOWN = {"boost": 0.992104, "pedj16": 0.747555, "subradius": 0.924510, "furuta_kill_zero": 0.986979}


def random_modes(count: int) -> np.ndarray:
    rng = np.random.default_rng(0)
    matrices = rng.normal(size=(count, 4, 4))
    return matrices * (rng.uniform(0.5, 0.95, count) / np.abs(np.linalg.eigvals(matrices)).max(axis=1))[:, None, None]


def mean_cost(path: Path) -> float:
    """The mean of 4 ln λ + ln μ over the switches of a store."""
    with bs.open(path) as graph:
        switches, weight = graph.to_scipy(), graph.all_stays(graph.modes).weight
    return float((4 * weight @ np.diff(switches.indptr) + switches.data.sum()) / switches.nnz)


def prepare(folder: Path, count: int) -> dict:
    from scipy import sparse

    offsets = np.random.default_rng(1).integers(0, (count - 1) // DEGREE, (count, DEGREE))
    targets = (np.arange(count)[:, None] + 1 + offsets + np.arange(DEGREE) * ((count - 1) // DEGREE)) % count
    indptr = np.arange(count + 1) * DEGREE
    switches = sparse.csr_array((np.ones(targets.size, bool), np.sort(targets).ravel(), indptr), (count, count))
    sparse.save_npz(folder / "switches.npz", switches, compressed=False)
    np.save(folder / "A.npy", random_modes(count))
    return {}


def small_fit(folder: Path) -> dict:
    from scipy.linalg import solve_discrete_lyapunov

    A = random_modes(300)
    textbook = [solve_discrete_lyapunov(a.T, np.eye(4)) for a in A]
    bs.build(folder / "textbook.h5", matrices=A, lyapunov=textbook, dwell=(4, 4), force=True)
    began = time.perf_counter()
    bs.build(folder / "small.h5", matrices=A, dwell=(4, 4), force=True)
    seconds = time.perf_counter() - began
    return {"seconds": seconds, "mean": mean_cost(folder / "small.h5"), "textbook": mean_cost(folder / "textbook.h5")}


def build(folder: Path) -> dict:
    began, processor = time.perf_counter(), time.process_time()
    bs.build(folder / "big.h5", matrices=folder / "A.npy", switches=folder / "switches.npz", dwell=(4, 4), force=True)
    seconds, processor = time.perf_counter() - began, time.process_time() - processor
    return {"seconds": seconds, "processor": processor, "peak": peak(), "mean": mean_cost(folder / "big.h5")}


def weights(folder: Path) -> dict:
    """The weights of the stored factors again, by bigswitch on every core and by a SciPy loop on a sample."""
    from scipy.linalg import eigh

    from bigswitch.ingest.linear_system import LinearSystem
    from bigswitch.ingest.linear_weights import weigh
    from bigswitch.model.family import Switches

    with bs.open(folder / "big.h5") as graph:
        A, R = (graph.matrices(np.arange(graph.modes), name) for name in "AR")
        sources, targets = graph.to_scipy().tocoo().coords
    began, processor = time.perf_counter(), time.process_time()
    dwell = np.broadcast_to(4, (len(A), 2))
    _, batches = weigh(LinearSystem(A, R=R), [Switches(sources, targets, None)], dwell, memory=1 << 30, executor=None)
    found = np.concatenate([batch.weights for batch in batches])
    seconds, processor = time.perf_counter() - began, time.process_time() - processor

    sample, P = 50_000, R.swapaxes(1, 2) @ R
    pairs = list(zip(sources[:sample].tolist(), targets[:sample].tolist(), strict=True))
    began = time.perf_counter()
    expected = [np.log(eigh(P[target], P[source], eigvals_only=True)[-1]) for source, target in pairs]
    loop = (time.perf_counter() - began) / sample
    np.testing.assert_allclose(found[:sample], expected, atol=1e-8)
    return {"seconds": seconds, "processor": processor, "loop": loop}


def long_cycle(folder: Path) -> dict:
    from bigswitch.linear.spectral_radius import spectral_rate

    with bs.open(folder / "big.h5") as graph:
        cycle, began = np.random.default_rng(0).permutation(graph.modes), time.perf_counter()
        found = spectral_rate(graph, cycle, np.full(len(cycle), 4))
    return {"seconds": time.perf_counter() - began, "peak": peak(), "rate": found.rate, "stable": found.stable}


def product(folder: Path, name: str) -> dict:
    if name in BEST_KNOWN:
        bs.build(folder / f"{name}.h5", matrices=DATA / f"{name}.json", force=True)
    began = time.perf_counter()
    with bs.open(folder / f"{name}.h5") as graph:
        result = bs.design(graph, method="product", seed=1)
    return {"seconds": time.perf_counter() - began, "rate": result.spectral_rate}


def run(quick: bool, folder: Path) -> str:
    count = 50_000 if quick else 1_000_000
    call(prepare, folder, count)
    small, whole, alone, cycle = (call(job, folder) for job in (small_fit, build, weights, long_cycle))

    def speed(seconds: float) -> str:
        each = seconds / (count * (DEGREE + 1))
        return f"{seconds:.1f} s; {each * 1e6:.2f} µs a weight, {alone['loop'] / each:.1f} times the loop's speed"

    family = f"{count:,} random 4×4 modes with {DEGREE} switches each"
    rows = [
        (
            "Joint fit of 300 random 4×4 modes, every switch allowed: mean of 4 ln λ + ln μ",
            f"{small['mean']:.2f} in {small['seconds']:.1f} s (the Lyapunov equation alone: {small['textbook']:.2f})",
        ),
        ("A loop over `scipy.linalg.eigh`, one core", f"{alone['loop'] * 1e6:.1f} µs a weight"),
        (f"The weights alone of {family}, all cores", speed(alone["seconds"])),
        ("The same, in processor time", speed(alone["processor"])),
        ("The whole `build`, with its fit", f"{speed(whole['seconds'])}; {megabytes(whole['peak'])}"),
        ("The same, in processor time", speed(whole["processor"])),
        ("Its mean of 4 ln λ + ln μ", f"{whole['mean']:.2f}"),
        (
            f"The spectral rate of a cycle of {count:,} modes",
            f"{cycle['rate']:.4f}, {'' if cycle['stable'] else 'not '}proved stable, "
            f"in {cycle['seconds']:.1f} s; {megabytes(cycle['peak'])}",
        ),
    ]
    for name in ("big", *BEST_KNOWN):
        found = call(product, folder, name)
        known = f" (best known: {BEST_KNOWN[name]:.6f})" if name in BEST_KNOWN else ""
        system = f"`data/{name}.json`" if known else "that store"
        rows.append((f"`product` on {system}", f"rate {found['rate']:.6f}{known} in {found['seconds']:.1f} s"))
    return table(["what", "measured"], rows)
