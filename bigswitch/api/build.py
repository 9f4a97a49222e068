"""Build a store, in a file or in memory, from users' files or objects."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from pathlib import Path
from types import GeneratorType
from typing import TYPE_CHECKING, Any

from bigswitch.api.restrictions import Windows, given_rules
from bigswitch.formats.common.companion import exported_modes
from bigswitch.formats.common.folders import paths_of
from bigswitch.formats.common.options import Columns, Reading
from bigswitch.formats.common.raw_batches import Table
from bigswitch.formats.common.rules_file import exported_rules, rules_files
from bigswitch.formats.text.splitting import SPACES
from bigswitch.implicit import ImplicitGraph
from bigswitch.ingest.assembling import assemble
from bigswitch.ingest.mode_table import read_modes
from bigswitch.model.family import Family
from bigswitch.store.labels import find_in
from bigswitch.store.reader import Store
from bigswitch.store.source import InMemory
from bigswitch.store.writer import store_bytes, write_store
from bigswitch.support.atomic import PathLike, check_apart, check_target
from bigswitch.support.entry import entry_point
from bigswitch.support.errors import InputError, quoted
from bigswitch.support.limits import DEFAULT_MEMORY, MAX_INTEGER_LABEL, dwell_range, memory_bytes, whole
from bigswitch.support.parallel import cluster

if TYPE_CHECKING:
    from bigswitch.ingest.linear_system import LinearSystem

_MARKS = {"tab": "\t", "\\t": "\t", "space": SPACES, "comma": ",", "semicolon": ";", "point": "."}


@entry_point
def build(
    out: PathLike,
    switches: Any = None,
    modes: Any = None,
    matrices: Any = None,
    *,
    dwell: Sequence[float] | None = None,
    at_most: Windows | None = None,
    at_least: Windows | None = None,
    automaton: Any = None,
    dt: float | None = None,
    values: str | None = None,
    memory: int | str = DEFAULT_MEMORY,
    index_base: int | None = None,
    lyapunov: Any = None,
    scheduler: str | Executor | None = None,
    force: bool = False,
    format: str | None = None,
    columns: Columns | None = None,
    mode_columns: Columns | None = None,
    header: int | None = None,
    mode_header: int | None = None,
    sheet: str | None = None,
    mode_sheet: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    comment: str | None = None,
    variable: str | None = None,
) -> None:
    """Write the store `out`. docs/input.md lists every format, guess and limit.

    Parameters
    ----------
    switches
        A path ("-" is standard input), a folder of parts or a list of paths; a sparse matrix, an
        array, a data frame, an igraph, NetworkX or rustworkx graph, rows of (source, target, weight),
        an edge index, a dictionary of successors, an iterator of batches, or an `ImplicitGraph`, of
        which all is stored that can be reached from its start.
    modes
        A path, a data frame, an array of weights, or a mapping from ids to weights.
    matrices, dt, lyapunov
        Linear modes, from which all weights are computed; their sampling time; and your own P for
        each.
    dwell
        The shortest and longest stay in every mode; the longest may be inf. It wins over limits in
        the files.
    at_most, at_least
        Lists of (modes, x, k): these modes are active in at most, or at least, x of any k steps in
        a row. `modes` is an id, or a list or set of ids.
    automaton
        A path or a table with rows of (source, target, mode), each one step in that mode. The
        signal must spell a path of it, from any state.
    values
        "weight" or "mu": what the numbers of the switches are, where no name says so.
    memory
        For buffers; switches beyond it are sorted on disk, beside `out`.
    index_base
        The id of the first mode where modes are positions: 0, or 1 in Matrix Market and DIMACS
        files.
    scheduler
        A Dask address or an executor, on which the weights of matrices are computed.
    format, columns, header, sheet
        How to read the switches, where guessing fails. `header` is a line number, or 0 for none.
    mode_columns, mode_header, mode_sheet
        The same for the modes.
    delimiter, decimal, encoding, comment
        The same for both.
    variable
        The variable or field of `matrices` that holds the modes, such as "plant.modes.A"; or one
        for each mode, such as "on,off".

    Raises
    ------
    InputError
        With the file, the line and the cause. Nothing is written then.
    """
    inputs = dict(locals())
    del inputs["out"], inputs["force"]
    with _given_family(check_target(out, bool(force)), **inputs) as family:
        write_store(out, family, bool(force))


@entry_point
def system(
    switches: Any = None,
    modes: Any = None,
    matrices: Any = None,
    *,
    dwell: Sequence[float] | None = None,
    at_most: Windows | None = None,
    at_least: Windows | None = None,
    automaton: Any = None,
    dt: float | None = None,
    values: str | None = None,
    memory: int | str = DEFAULT_MEMORY,
    index_base: int | None = None,
    lyapunov: Any = None,
    scheduler: str | Executor | None = None,
    format: str | None = None,
    columns: Columns | None = None,
    mode_columns: Columns | None = None,
    header: int | None = None,
    mode_header: int | None = None,
    sheet: str | None = None,
    mode_sheet: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    comment: str | None = None,
    variable: str | None = None,
) -> Store:
    """The store that `build` would write from these arguments, but in memory. `save` writes it.

    Examples
    --------
    >>> import bigswitch as bs
    >>> graph = bs.system(matrices=[[[0.5, 0], [0, 1.1]], [[1.1, 0], [0, 0.5]]], dwell=(1, 3))
    >>> bs.design(graph, seed=1).status
    'certified'
    """
    with _given_family(None, **locals()) as family:
        data = store_bytes(family, Path(tempfile.gettempdir()))
    paths = [os.fspath(given) for given in (matrices, switches) if isinstance(given, str | os.PathLike)]
    origin = paths[0] if paths else ""
    return Store(InMemory(data, origin or "the system in memory", origin))


@contextmanager
def _given_family(
    target: Path | None,
    *,
    switches: Any,
    modes: Any,
    matrices: Any,
    dwell: Sequence[float] | None,
    at_most: Windows | None,
    at_least: Windows | None,
    automaton: Any,
    dt: float | None,
    values: str | None,
    memory: int | str,
    index_base: int | None,
    lyapunov: Any,
    scheduler: str | Executor | None,
    format: str | None,
    columns: Columns | None,
    mode_columns: Columns | None,
    header: int | None,
    mode_header: int | None,
    sheet: str | None,
    mode_sheet: str | None,
    delimiter: str | None,
    decimal: str | None,
    encoding: str | None,
    comment: str | None,
    variable: str | None,
) -> Iterator[Family]:
    """Check the arguments of `build`, and read them. Scratch files lie beside `target`, if there is one."""
    if isinstance(switches, ImplicitGraph):
        if any(given is not None for given in (modes, matrices, dt, lyapunov, values, index_base, columns)):
            raise InputError("an implicit graph brings its own modes, weights and matrices; give only dwell and rules")
        from bigswitch.ingest.reachable import reachable

        switches, modes, matrices = reachable(switches)
    switches = _with_paths_listed(switches)
    switch_paths = paths_of(switches, "switches")
    if modes is None and matrices is None:
        modes = exported_modes(switch_paths)
    paths = [*switch_paths, *paths_of(modes, "modes"), *paths_of(automaton, "automaton")]
    paths += [os.fspath(given) for given in (matrices, lyapunov) if isinstance(given, str | os.PathLike)]
    paths += map(os.fspath, rules_files(switch_paths))
    if paths.count("-") > 1:
        raise InputError("only one input can come from standard input")
    if target:
        check_apart(target, paths)
    if switches is None and matrices is None:
        raise InputError("there is nothing to build from; give --switches or --matrices")
    if matrices is None and (dt is not None or lyapunov is not None):
        raise InputError("--dt and --lyapunov describe --matrices, and none are given")
    if variable is not None and (matrices is None or not isinstance(variable, str)):
        raise InputError("--variable needs --matrices, and is the name of a part of them, such as plant.modes.A")
    if modes is None and (mode_header is not None or mode_sheet is not None):
        raise InputError("--mode-header and --mode-sheet describe --modes, and none are given")
    if values not in (None, "weight", "mu"):
        raise InputError(f"--values is weight or mu, not {quoted(values)}")
    limits = None if dwell is None else dwell_range(dwell)
    if index_base is not None:
        index_base = whole(index_base, "the index base", 0, MAX_INTEGER_LABEL // 2)
    reading = Reading(
        kind="switches",
        folder=target.parent if target else Path(tempfile.gettempdir()),
        memory=memory_bytes(memory),
        values=values,
        weightless=matrices is not None,
        index_base=index_base,
        format=format,
        columns=columns,
        node_columns=mode_columns if modes is None else None,
        header=_header_line(header),
        sheet=sheet,
        delimiter=_delimiter(delimiter),
        decimal=_decimal_mark(decimal),
        encoding=encoding,
        comment=comment,
    )
    mode_reading = reading.for_modes(mode_columns, _header_line(mode_header), mode_sheet)

    linear = None
    if matrices is not None:
        from bigswitch.ingest.linear_system import read_system

        linear = read_system(matrices, dt=dt, lyapunov=lyapunov, variable=variable)
    with _family(switches, modes, linear, reading, mode_reading, limits, scheduler) as family:
        find = partial(find_in, family)
        exported = given_rules(find, family.rules, **exported_rules(switch_paths))
        rules = given_rules(find, exported, at_most, at_least, automaton)
        yield replace(family, rules=rules)


@contextmanager
def _family(
    switches: Any,
    modes: Any,
    system: "LinearSystem | None",
    reading: Reading,
    mode_reading: Reading,
    dwell: tuple[int, int] | None,
    scheduler: str | Executor | None,
) -> Iterator[Family]:
    """The family of these inputs.
    It reads from scratch files, which last as long as the context."""
    with ExitStack() as stack:
        stack.enter_context(reading.stack)
        table = mode_table = None
        if switches is not None:
            table = _read_table(switches, reading)
        elif system:
            table = system.switch_table(reading.first)
        first = reading.first
        if table and not system and reading.index_base is None:
            first = table.first
        if modes is not None:
            with mode_reading.stack:
                mode_table = read_modes(_read_table(modes, mode_reading), first, dwell is not None)
        executor = stack.enter_context(cluster(scheduler)) if system else None
        yield assemble(
            table,
            mode_table,
            system,
            dwell=dwell,
            first=first,
            reading=reading,
            stack=stack,
            executor=executor,
        )


def _read_table(source: Any, reading: Reading) -> Table:
    from bigswitch.formats.detection import read_table  # matrices alone need none of the readers

    return read_table(source, reading)


def _with_paths_listed(switches: Any) -> Any:
    """The paths of a generator, such as `Path.glob`, in a list. Any other input gives what it gave."""
    if not isinstance(switches, GeneratorType | map):
        return switches
    first = list(islice(switches, 1))
    return [*first, *switches] if paths_of(first, "switches") else chain(first, switches)


def _header_line(line: int | None) -> int | None:
    return None if line is None else whole(line, "the header's line", 0)


def _delimiter(given: str | None) -> str | None:
    mark = _MARKS.get(given or "", given)
    if mark is not None and (len(mark) != 1 or not mark.isascii() or mark in '"\r\n\0'):
        raise InputError(f"--delimiter is one ASCII character, tab or space, not {quoted(mark)}")
    return mark


def _decimal_mark(given: str | None) -> str | None:
    mark = _MARKS.get(given or "", given)
    if mark not in (None, ".", ","):
        raise InputError(f"--decimal is . or , and not {quoted(mark)}")
    return mark
