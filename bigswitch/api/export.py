"""`export`: write a store in another format, from which `build` makes the same graph again."""

import gzip
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO

from bigswitch.api.restrictions import restricted
from bigswitch.formats.common.writing import mode_file_of
from bigswitch.formats.registry import EXPORTS
from bigswitch.store.reader import Store
from bigswitch.store.saved_rules import rules_as_json, rules_file_of
from bigswitch.support.entry import entry_point
from bigswitch.support.errors import InputError, log, plain
from bigswitch.support.safe_writing import PathLike, check_apart, check_target, replacing


@entry_point
def export(
    store: Store | PathLike, out: PathLike, *, force: bool = False, dwell: Sequence[float] | None = None
) -> list[Path]:
    """Write a store as CSV, TSV, Parquet, Matrix Market or GraphML.

    GraphML holds the modes too. The other formats get a mode table beside them, such as
    plant.modes.csv for plant.csv. Any rules go to plant.csv.rules.json. Matrices are left out, but
    their weights are written.

    Parameters
    ----------
    store : Store, str or path-like
        The system, or the path or address of its store.
    out : str or path-like
        The file of switches. Its extension names the format: .csv, .tsv, .parquet, .mtx or .graphml.
        All but Parquet may add .gz.
    force : bool, default False
        Replace files that exist.
    dwell : (int, int or inf), optional
        The shortest and longest stay to write, in place of the store's own limits.

    Returns
    -------
    list of pathlib.Path
        The files that were written. Each appears whole or not at all.

    Raises
    ------
    InputError
        If the extension is unknown, or a file exists already or is the store itself.
    StoreError
        If the store is missing, damaged or out of reach.

    Examples
    --------
    >>> import bigswitch as bs
    >>> graph = bs.system([("a", "b", 0.5), ("b", "a", 0.5)], {"a": -1.0, "b": -2.0}, dwell=(1, 2))
    >>> [path.name for path in bs.export(graph, "plant.csv")]
    ['plant.csv', 'plant.modes.csv']
    """
    compressed = Path(out).suffix.lower() == ".gz"
    suffix = Path(Path(out).stem if compressed else out).suffix.lower()
    file_format = EXPORTS.get(suffix)
    if file_format is None or (compressed and not file_format.is_text):
        known = ", ".join(EXPORTS)
        raise InputError(f"{plain(out)}: its extension must be one of {known}; text may add .gz")
    write = file_format.function(file_format.writers[suffix])
    paths = [Path(out)] if file_format.has_nodes else [Path(out), mode_file_of(out)]
    with ExitStack() as stack:
        graph = store if isinstance(store, Store) else stack.enter_context(Store(store))
        graph = restricted(graph, dwell=dwell)
        rules_path = rules_file_of(out)
        for path in [*paths, rules_path]:
            _refuse_store_itself(path, graph)
            check_apart(path, [graph.source.address])
            check_target(path, bool(force))
        files = [stack.enter_context(replacing(path, bool(force))) for path in paths]
        with ExitStack() as compressors:
            streams = [compressors.enter_context(_gzip(file)) if compressed else file for file in files]
            write(graph, *streams)
        if graph.rules:
            paths.append(rules_path)
            files.append(stack.enter_context(replacing(rules_path, bool(force))))
            files[-1].write(rules_as_json(graph))
        for file in files:  # so that a full disk stops us before any file takes its name
            file.flush()
    if not graph.rules:
        rules_path.unlink(missing_ok=True)  # or a build would apply the rules of an earlier export to this one
    if graph.dimension:
        log.warning("the export holds the weights of the matrices, but not the matrices themselves")
    return paths


def _gzip(file: IO[bytes]) -> gzip.GzipFile:
    """Compress into `file`. The header holds no name or time, so that one store always gives the same bytes."""
    return gzip.GzipFile("", "wb", compresslevel=1, fileobj=file, mtime=0)


def _refuse_store_itself(path: Path, store: Store) -> None:
    with suppress(OSError):
        if path.samefile(store.source.address):
            raise InputError(f"{plain(path)} is the store itself; give the output another name")
