"""`build` and `system`: make a store, in a file or in memory, from the user's files or objects."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from pathlib import Path
from types import GeneratorType, SimpleNamespace
from typing import Any, Literal, get_args

from bigswitch.api.restrictions import Windows, given_rules
from bigswitch.formats.common.reader_types import Columns, ReadOptions, Table
from bigswitch.formats.common.text_records import SPACES
from bigswitch.formats.common.writing import exported_modes
from bigswitch.formats.table_parts import paths_of
from bigswitch.implicit import ImplicitGraph
from bigswitch.ingest.family_assembly import assemble
from bigswitch.ingest.mode_table import read_modes
from bigswitch.model.family import Family
from bigswitch.store.mode_labels import find_in
from bigswitch.store.reader import Store
from bigswitch.store.saved_rules import exported_rules, rules_files
from bigswitch.store.source import InMemory
from bigswitch.store.writer import store_bytes, write_store
from bigswitch.support.entry import entry_point
from bigswitch.support.errors import InputError, quoted
from bigswitch.support.limits import DEFAULT_MEMORY, MAX_INTEGER_LABEL, dwell_range, memory_bytes, whole
from bigswitch.support.parallel import cluster
from bigswitch.support.safe_writing import PathLike, check_apart, check_target

Values = Literal["weight", "mu"]

NAMED_MARKS = {"tab": "\t", "\\t": "\t", "space": SPACES, "comma": ",", "semicolon": ";", "point": "."}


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
    values: Values | None = None,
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
    """Write a switched system to a store. docs/input.md lists every format, guess and limit.

    Parameters
    ----------
    out : str or path-like
        The store to write. It appears whole or not at all.
    force : bool, default False
        Replace `out` if it exists.
    switches : path, list of paths, table, matrix or graph, optional
        The allowed switches, with their weights ln μ: a file ("-" is standard input) or a folder of
        parts; a sparse matrix, an array, a data frame, an igraph, NetworkX or rustworkx graph, rows of
        (source, target, weight), an edge index, a dictionary of successors, an iterator of batches, or
        an `ImplicitGraph`, of which all is stored that can be reached from its start.
    modes : path, table, array or dict, optional
        The modes, with their weights ln λ. Beside `matrices`, a list of their names.
    matrices : path, array or dict, optional
        Linear modes, from which all weights are computed. By default every switch is then allowed.
    dwell : (int, int or inf), optional
        The shortest and longest stay in every mode, in steps. It overrides limits in the files.
    at_most, at_least : list of (modes, x, k), optional
        Weakly-hard constraints: these modes, an id or a list or set of ids, are active in at most, or
        at least, x of any k steps in a row.
    automaton : path or table, optional
        Rows of (source, target, mode), each one step. The signal must spell a path, from any state.
    dt : float, optional
        The sampling time, if `matrices` are in continuous time.
    values : {"weight", "mu"}, optional
        Whether the numbers of the switches are ln μ or μ, where no name says so.
    memory : int or str, default "512M"
        Bytes for buffers. Switches beyond that are sorted on disk.
    index_base : int, optional
        The id of the first mode, where ids are positions: by default 0, or 1 in Matrix Market and DIMACS.
    lyapunov : path or array, optional
        Your own Lyapunov matrix P for each mode. By default they are fitted.
    scheduler : str or concurrent.futures.Executor, optional
        The address of a Dask scheduler, or any executor, on which the weights of matrices are computed.
    format : str, optional
        The format of the switches, such as "csv". This and those below are for where guessing fails.
    columns, mode_columns : str, list or dict, optional
        The roles of the columns of the switches and of the modes, as in "source=From,target=2,mu=Gain".
    header, mode_header : int, optional
        The line of each table's header, or 0 for none.
    sheet, mode_sheet : str, optional
        The sheet of a workbook that holds each table.
    delimiter, decimal, encoding, comment : str, optional
        For both tables: the mark between cells, the decimal mark, the encoding, and the marks of comments.
    variable : str, optional
        The part of `matrices` that holds the modes, such as "plant.modes.A"; or one for each, as in "on,off".

    Raises
    ------
    InputError
        If an input is wrong or ambiguous, with the file, the line and the cause. Nothing is written then.

    Examples
    --------
    >>> import bigswitch as bs
    >>> bs.build("plant.h5", [("a", "b", 0.5), ("b", "a", 0.5)], {"a": -1.0, "b": -2.0}, dwell=(1, 2))
    """
    arguments = SimpleNamespace(**locals())
    with _read_family(arguments, check_target(out, bool(force))) as family:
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
    values: Values | None = None,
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
    """Make a switched system in memory: the store that `build` would write from these arguments.

    Parameters
    ----------
    Those of `build`, without `out` and `force`.

    Returns
    -------
    Store
        The system, for `design`, `analyze` and the other functions. Its `save` writes it to a file.

    Raises
    ------
    InputError
        If an input is wrong or ambiguous, with the file, the line and the cause.

    Examples
    --------
    >>> import bigswitch as bs
    >>> graph = bs.system(matrices=[[[0.5, 0], [0, 1.1]], [[1.1, 0], [0, 0.5]]], dwell=(1, 3))
    >>> bs.design(graph, seed=1).status
    'certified'
    """
    with _read_family(SimpleNamespace(**locals()), None) as family:
        data = store_bytes(family, Path(tempfile.gettempdir()))
    paths = [os.fspath(given) for given in (matrices, switches) if isinstance(given, str | os.PathLike)]
    origin = paths[0] if paths else ""
    return Store(InMemory(data, origin or "the system in memory", origin))


if build.__doc__ and system.__doc__:  # copy the shared parameters into `help(system)`, unless run with python -OO
    _shared = build.__doc__[build.__doc__.index("switches :") : build.__doc__.index("Raises")].rstrip()
    system.__doc__ = system.__doc__.replace("Those of `build`, without `out` and `force`.", _shared)


@contextmanager
def _read_family(given: SimpleNamespace, target: Path | None) -> Iterator[Family]:
    """Check the arguments `given` to `build` or `system`, and yield the system that they describe.

    It reads from scratch files, which last as long as the context. They lie beside `target`, if there is one.
    """
    if isinstance(given.switches, ImplicitGraph):
        _expand_implicit_graph(given)
    given.switches = _with_paths_listed(given.switches)
    switch_paths = paths_of(given.switches, "switches")
    if given.modes is None and given.matrices is None:
        given.modes = exported_modes(switch_paths)
    _check_arguments(given, switch_paths, target)
    dwell = None if given.dwell is None else dwell_range(given.dwell)
    options = _read_options(given, target.parent if target else Path(tempfile.gettempdir()))
    mode_options = options.for_modes(given.mode_columns, _header_line(given.mode_header), given.mode_sheet)

    linear = None
    if given.matrices is not None:
        from bigswitch.ingest.linear_system import read_system

        linear = read_system(given.matrices, dt=given.dt, lyapunov=given.lyapunov, variable=given.variable)
    with ExitStack() as stack:
        stack.enter_context(options.stack)
        table = mode_table = None
        if given.switches is not None:
            table = _read_table(given.switches, options)
        elif linear:
            table = linear.switch_table(options.first)
        first_id = table.first if table and not linear and options.index_base is None else options.first
        if given.modes is not None:
            with mode_options.stack:
                mode_table = read_modes(_read_table(given.modes, mode_options), first_id, dwell is not None)
        executor = stack.enter_context(cluster(given.scheduler)) if linear else None
        family = assemble(
            table, mode_table, linear, dwell=dwell, first=first_id, reading=options, stack=stack, executor=executor
        )
        # Rules in the arguments override those that `export` left beside the switches, which override the input's.
        find = partial(find_in, family)
        exported = given_rules(find, family.rules, **exported_rules(switch_paths))
        yield replace(family, rules=given_rules(find, exported, given.at_most, given.at_least, given.automaton))


def _expand_implicit_graph(given: SimpleNamespace) -> None:
    """Replace an implicit graph in `given` by the switches, modes and matrices that can be reached in it."""
    unused = (given.modes, given.matrices, given.dt, given.lyapunov, given.values, given.index_base, given.columns)
    if any(argument is not None for argument in unused):
        raise InputError("an implicit graph brings its own modes, weights and matrices; give only dwell and rules")
    from bigswitch.ingest.reachable import reachable

    given.switches, given.modes, given.matrices = reachable(given.switches)


def _check_arguments(given: SimpleNamespace, switch_paths: Sequence[str], target: Path | None) -> None:
    """Refuse an output that is also an input, and arguments that do not go together."""
    paths = [*switch_paths, *paths_of(given.modes, "modes"), *paths_of(given.automaton, "automaton")]
    paths += [os.fspath(path) for path in (given.matrices, given.lyapunov) if isinstance(path, str | os.PathLike)]
    paths += map(os.fspath, rules_files(switch_paths))
    if paths.count("-") > 1:
        raise InputError("only one input can come from standard input")
    if target:
        check_apart(target, paths)
    if given.switches is None and given.matrices is None:
        raise InputError("there is nothing to build from; give --switches or --matrices")
    if given.matrices is None and (given.dt is not None or given.lyapunov is not None):
        raise InputError("--dt and --lyapunov describe --matrices, and none are given")
    if given.variable is not None and (given.matrices is None or not isinstance(given.variable, str)):
        raise InputError("--variable needs --matrices, and is the name of a part of them, such as plant.modes.A")
    if given.modes is None and (given.mode_header is not None or given.mode_sheet is not None):
        raise InputError("--mode-header and --mode-sheet describe --modes, and none are given")
    if given.values not in (None, *get_args(Values)):
        raise InputError(f"--values is weight or mu, not {quoted(given.values)}")


def _read_options(given: SimpleNamespace, scratch_folder: Path) -> ReadOptions:
    """Check the arguments that say how to read the switches, and collect them for the readers."""
    base = None if given.index_base is None else whole(given.index_base, "the index base", 0, MAX_INTEGER_LABEL // 2)
    return ReadOptions(
        kind="switches",
        folder=scratch_folder,
        memory=memory_bytes(given.memory),
        values=given.values,
        weightless=given.matrices is not None,
        index_base=base,
        format=given.format,
        columns=given.columns,
        node_columns=given.mode_columns if given.modes is None else None,
        header=_header_line(given.header),
        sheet=given.sheet,
        delimiter=_delimiter(given.delimiter),
        decimal=_decimal_mark(given.decimal),
        encoding=given.encoding,
        comment=given.comment,
    )


def _read_table(source: Any, options: ReadOptions) -> Table:
    from bigswitch.formats.detection import read_table  # matrices alone need none of the readers

    return read_table(source, options)


def _with_paths_listed(switches: Any) -> Any:
    """Turn a generator of paths, such as `Path.glob`, into a list. Any other input keeps all its items."""
    if not isinstance(switches, GeneratorType | map):
        return switches
    first = list(islice(switches, 1))
    return [*first, *switches] if paths_of(first, "switches") else chain(first, switches)


def _header_line(line: int | None) -> int | None:
    return None if line is None else whole(line, "the header's line", 0)


def _delimiter(given: str | None) -> str | None:
    mark = NAMED_MARKS.get(given or "", given)
    if mark is not None and (len(mark) != 1 or not mark.isascii() or mark in '"\r\n\0'):
        raise InputError(f"--delimiter is one ASCII character, tab or space, not {quoted(mark)}")
    return mark


def _decimal_mark(given: str | None) -> str | None:
    mark = NAMED_MARKS.get(given or "", given)
    if mark not in (None, ".", ","):
        raise InputError(f"--decimal is . or , and not {quoted(mark)}")
    return mark
