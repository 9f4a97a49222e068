"""Building a store from a large unsorted CSV, against doing it in memory with pyarrow, SciPy and h5py."""

import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

PEAK = """
import atexit, json, os, re
def report():
    peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024
    print(json.dumps([peak, sum(os.times()[:2])]))
atexit.register(report)
"""

BUILD = """
import sys
from bigswitch.cli.app import main
sys.argv = ["bigswitch", "build", sys.argv[2], "--switches", sys.argv[1], "--memory", "256M", "--force"]
main()
"""

IN_MEMORY = """
import sys
import h5py, numpy as np, pyarrow as pa, pyarrow.csv, scipy.sparse
table = pyarrow.csv.read_csv(sys.argv[1])
if table["source"].type == pa.string():
    coded = pa.chunked_array(table["source"].chunks + table["target"].chunks).dictionary_encode()
    sources, targets = np.concatenate([chunk.indices.to_numpy() for chunk in coded.chunks]).reshape(2, -1)
else:
    sources, targets = table["source"].to_numpy(), table["target"].to_numpy()
modes = max(sources.max(), targets.max()) + 1
matrix = scipy.sparse.coo_array((table["weight"].to_numpy(), (sources, targets)), shape=(modes, modes)).tocsr()
with h5py.File(sys.argv[2], "w") as file:
    for name in ("indptr", "indices", "data"):
        file[name] = getattr(matrix, name)
"""


def write_table(path: Path, rows: int, ids: int, text: bool) -> None:
    import pyarrow as pa
    from pyarrow import csv

    rng = np.random.default_rng(0)
    names = pa.array([f"mode_{k}" for k in range(ids)] if text else np.arange(ids))
    with path.open("wb") as file:
        file.write(b"source,target,weight\n")
        for start in range(0, rows, 10**6):
            size = min(10**6, rows - start)
            ends = [names.take(rng.integers(ids, size=size)) for _ in range(2)]
            table = pa.table([*ends, rng.uniform(-2.5, 2.5, size).round(6)], ["source", "target", "weight"])
            csv.write_csv(table, file, csv.WriteOptions(include_header=False, quoting_style="none"))


def measure(program: str, table: Path, repeats: int) -> tuple[float, float, float]:
    """The seconds, the peak megabytes and the processor seconds of the fastest run."""
    runs, out = [], table.with_suffix(".h5")
    for _ in range(repeats):
        start = time.perf_counter()
        done = subprocess.run([sys.executable, "-c", PEAK + program, table, out], capture_output=True, check=True)
        peak, processor = json.loads(done.stdout.splitlines()[-1])
        runs.append((time.perf_counter() - start, peak / 1e6, processor))
        out.unlink()
    return min(runs)


def run(quick: bool, folder: Path) -> str:
    """The largest table is not read in memory, where it would take some 15 GB."""
    rows, ids = (10**6, 10**5) if quick else (2 * 10**7, 10**6)
    cases = [(rows, False), (rows, True)] + ([] if quick else [(10 * rows, False)])
    lines = [
        "| rows | ids | `build --memory 256M` | peak | pyarrow, SciPy and h5py | peak | ratio of times |",
        "|---|---|---|---|---|---|---|",
    ]
    for count, text in cases:
        table = folder / "ingest.csv"
        write_table(table, count, ids, text)
        repeats = 1 if quick or count > rows else 3
        seconds, peak, _ = measure(BUILD, table, repeats)
        peer = "| | |"
        if count == rows:
            other, other_peak, _ = measure(IN_MEMORY, table, repeats)
            peer = f"{other:.1f} s | {other_peak:,.0f} MB | {seconds / other:.2f} |"
        lines.append(
            f"| {count:,} | {ids:,} {'names' if text else 'integers'} | {seconds:.1f} s | {peak:.0f} MB | {peer}"
        )
        table.unlink()
    return "\n".join(lines)
