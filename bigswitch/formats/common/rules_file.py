"""The JSON file of rules that an export writes beside its switches, and that a build looks for."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from bigswitch.model.graph import Graph
from bigswitch.support.atomic import PathLike
from bigswitch.support.errors import InputError, log, plain
from bigswitch.support.json_files import dump_json, load_json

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
