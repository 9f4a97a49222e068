"""Write a store in another format. Building from what was written gives the same graph."""

import gzip
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO

from bigswitch.api.restrictions import restricted
from bigswitch.formats.common.companion import companion_of
from bigswitch.formats.common.rules_file import rules_as_json, rules_file_of
from bigswitch.formats.registry import EXPORTS
from bigswitch.store.reader import Store
from bigswitch.support.atomic import PathLike, check_apart, check_target, replacing
from bigswitch.support.entry import entry_point
from bigswitch.support.errors import InputError, log, plain


@entry_point
def export(
    store: Store | PathLike, out: PathLike, *, force: bool = False, dwell: Sequence[float] | None = None
) -> list[Path]:
    """Write a store as .csv, .tsv, .parquet, .mtx or .graphml; all but Parquet also with .gz.

    GraphML holds the modes too. The other formats get a mode table beside them, such as
    plant.modes.csv for plant.csv. Rules go to plant.csv.rules.json. `dwell` stands in for the store's
    limits. Returns the files that were written. Existing ones are replaced only with `force`.
    """
    packed = Path(out).suffix.lower() == ".gz"
    suffix = Path(Path(out).stem if packed else out).suffix.lower()
    kind = EXPORTS.get(suffix)
    if kind is None or (packed and not kind.is_text):
        known = ", ".join(EXPORTS)
        raise InputError(f"{plain(out)}: its extension must be one of {known}; text may add .gz")
    write = kind.function(kind.writers[suffix])
    paths = [Path(out)] if kind.has_nodes else [Path(out), companion_of(out)]
    with ExitStack() as stack:
        graph = store if isinstance(store, Store) else stack.enter_context(Store(store))
        graph = restricted(graph, dwell=dwell)
        rules_path = rules_file_of(out)
        for path in [*paths, rules_path]:
            _refuse_store_itself(path, graph)
            check_apart(path, [graph.source.address])
            check_target(path, bool(force))
        files = [stack.enter_context(replacing(path, bool(force))) for path in paths]
        with ExitStack() as packing:
            write(graph, *(packing.enter_context(_gzip(file)) if packed else file for file in files))
        if graph.rules:
            paths.append(rules_path)
            files.append(stack.enter_context(replacing(rules_path, bool(force))))
            files[-1].write(rules_as_json(graph))
        for file in files:  # so that a full disk stops us before any file takes its name
            file.flush()
    if not graph.rules:
        rules_path.unlink(missing_ok=True)  # of the export that was replaced: a build would apply them to this one
    if graph.dimension:
        log.warning("the export holds the weights of the matrices, but not the matrices themselves")
    return paths


def _gzip(file: IO[bytes]) -> gzip.GzipFile:
    """Without a name and a time, so that one store always gives the same bytes."""
    return gzip.GzipFile("", "wb", compresslevel=1, fileobj=file, mtime=0)


def _refuse_store_itself(path: Path, store: Store) -> None:
    with suppress(OSError):
        if path.samefile(store.source.address):
            raise InputError(f"{plain(path)} is the store itself; give the output another name")
