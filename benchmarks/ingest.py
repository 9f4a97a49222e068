"""Building a store from a large unsorted CSV, against doing it in memory with pyarrow, SciPy and h5py."""

from pathlib import Path

import numpy as np
from measure import command, duration, figure, megabytes, process, table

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
            piece = pa.table([*ends, rng.uniform(-2.5, 2.5, size).round(6)], ["source", "target", "weight"])
            csv.write_csv(piece, file, csv.WriteOptions(include_header=False, quoting_style="none"))


def run(quick: bool, folder: Path) -> str:
    """The fastest of three runs, taken in turns. The largest table is not read in memory, where it would need 15 GB."""
    rows, ids = (10**6, 10**5) if quick else (2 * 10**7, 10**6)
    source, out, lines = folder / "ingest.csv", folder / "ingest.h5", []
    for count, text in [(rows, False), (rows, True)] + ([] if quick else [(10 * rows, False)]):
        write_table(source, count, ids, text)
        ours, theirs = [], []
        for _ in range(1 if quick or count > rows else 3):
            ours.append(command("build", out, "--switches", source, "--memory", "256M"))
            out.unlink()
            if count == rows:
                theirs.append(process(IN_MEMORY, source, out))
                out.unlink()
        best = [min(runs, key=lambda each: each["seconds"]) for runs in (ours, theirs) if runs]
        cells = [cell for each in best for cell in (duration(each["seconds"]), megabytes(each["peak"]))]
        cells += [figure(best[0]["seconds"] / best[1]["seconds"])] if theirs else ["–"] * 3
        lines.append([f"{count:,}", f"{ids:,} {'names' if text else 'integers'}", *cells])
    source.unlink()
    return table(["rows", "ids", "`build --memory 256M`", "peak", "pyarrow, SciPy, h5py", "peak", "time ratio"], lines)
