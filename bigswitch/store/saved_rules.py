"""The JSON file of rules that an export writes beside its switches, and that a build looks for."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from bigswitch.model.graph import Graph, Ints
from bigswitch.model.rules import Automaton, Rules, Window
from bigswitch.store.layout import AUTOMATON, WINDOW_MODES, WINDOWS
from bigswitch.store.tally import require
from bigswitch.support.atomic import PathLike
from bigswitch.support.errors import InputError, log, plain
from bigswitch.support.json_files import dump_json, load_json
from bigswitch.support.limits import MAX_DWELL

FORMAT = "bigswitch-rules"
VERSION = 1
KINDS = ("at_most", "at_least", "automaton")


def rules_file_of(export: PathLike) -> Path:
    """plant.csv.rules.json for plant.csv."""
    return Path(f"{Path(export)}.rules.json")


def rules_as_json(graph: Graph) -> bytes:
    """The graph's rules as the arguments of `build` that would give them."""
    content: dict[str, Any] = {"format": FORMAT, "version": VERSION, "at_most": [], "at_least": [], "automaton": None}
    for window in graph.rules.windows:
        row = [graph.labels(sorted(window.modes)), window.count, window.length]
        content["at_least" if window.at_least else "at_most"].append(row)
    if automaton := graph.rules.automaton:
        modes = graph.labels(automaton.modes)
        content["automaton"] = {"source": automaton.sources, "target": automaton.targets, "mode": modes}
    return dump_json(content).encode()


def rules_files(switches: Sequence[PathLike]) -> list[Path]:
    """The files of rules that lie beside these files."""
    found = []
    for path in map(rules_file_of, switches):
        with suppress(OSError, ValueError):
            found += [path] if path.is_file() else []
    return found


def exported_rules(switches: Sequence[PathLike]) -> dict[str, Any]:
    """`at_most`, `at_least` and `automaton` from the file beside an export. They are None if there is no such file."""
    for path in rules_files(switches):
        if len(switches) > 1:
            log.warning(f"{plain(path)} is not read, since it is for only one of the files of switches")
            continue
        content = load_json(path)
        if not isinstance(content, dict) or (content.get("format"), content.get("version")) != (FORMAT, VERSION):
            raise InputError(f"{plain(path)} is not a file of rules that this bigswitch reads; move it, or upgrade")
        if not isinstance(content.get("automaton"), dict | None):  # text would be taken for a path
            raise InputError(f"{plain(path)}: its automaton must be the lists source, target and mode")
        log.warning(f"the rules come from {plain(path)}, which an export wrote beside the switches")
        return {kind: content.get(kind) for kind in KINDS}
    return dict.fromkeys(KINDS)


def rule_arrays(rules: Rules) -> dict[str, Ints]:
    arrays: dict[str, Ints] = {}
    if rules.windows:
        rows = [(window.count, window.length, window.at_least, len(window.modes)) for window in rules.windows]
        arrays[WINDOWS] = np.array(rows, np.int64)
        arrays[WINDOW_MODES] = np.concatenate([sorted(window.modes) for window in rules.windows])
    if automaton := rules.automaton:
        arrays[AUTOMATON] = np.column_stack([automaton.sources, automaton.targets, automaton.modes])
    return arrays


def stored_rules(arrays: Mapping[str, Ints], modes: int) -> Rules:
    """The rules of a store of so many modes. The arrays' shapes have been checked."""
    windows = _windows(arrays[WINDOWS], arrays[WINDOW_MODES], modes) if WINDOWS in arrays else ()
    return Rules(windows, _automaton(arrays[AUTOMATON], modes) if AUTOMATON in arrays else None)


def _windows(rows: Ints, members: Ints, modes: int) -> tuple[Window, ...]:
    require(members.min() >= 0 and members.max() < modes, "a window names no mode")
    windows, first = [], 0
    for count, length, at_least, size in rows.tolist():
        counts_fit = 0 <= count <= length and 1 <= length <= MAX_DWELL
        require(counts_fit and at_least in (0, 1) and size > 0, "a window is not valid")
        windows.append(Window(frozenset(members[first : first + size].tolist()), count, length, bool(at_least)))
        first += size
    require(first == len(members), "its windows and their modes do not match")
    return tuple(windows)


def _automaton(rows: Ints, modes: int) -> Automaton:
    states = int(rows[:, :2].max()) + 1
    require(rows.min() >= 0 and states <= 2 * len(rows), "its automaton is not valid")
    require(rows[:, 2].max() < modes, "its automaton names no mode")
    sources, targets, labels = map(tuple, rows.T.tolist())
    return Automaton(states, sources, targets, labels)
