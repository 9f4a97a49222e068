"""Rules on disk: as the arrays under /rules in a store, and as the JSON file that an export writes beside its switches.

What is saved for each kind of rule is defined in that kind's file, in `constraints`.
"""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bigswitch.constraints.rule_kinds import KINDS, rules_to_json
from bigswitch.model.graph import Graph, Ints
from bigswitch.model.rules import Rules
from bigswitch.store.layout import require
from bigswitch.support.errors import InputError, log, plain
from bigswitch.support.json_files import dump_json, load_json
from bigswitch.support.safe_writing import PathLike

FORMAT = "bigswitch-rules"
VERSION = 1


def rule_arrays(rules: Rules) -> dict[str, Ints]:
    """The arrays that a store holds for these rules, by name."""
    return {name: array for kind in KINDS for name, array in kind.to_arrays(rules).items()}


def stored_rules(arrays: Mapping[str, Ints], modes: int) -> Rules:
    """The rules in the arrays of a store with this number of modes. The caller has checked the arrays' shapes."""
    rules = Rules()
    for kind in KINDS:
        rules = kind.from_arrays(rules, arrays, modes, require)
    return rules


def rules_file_of(export: PathLike) -> Path:
    """The path of the rules that belong to an exported file: plant.csv.rules.json for plant.csv."""
    return Path(f"{Path(export)}.rules.json")


def rules_as_json(graph: Graph) -> bytes:
    """The content of that file: the graph's rules, as the arguments of `build` that would give them."""
    return dump_json({"format": FORMAT, "version": VERSION, **rules_to_json(graph, summary=False)}).encode()


def rules_files(switches: Sequence[PathLike]) -> list[Path]:
    """The files of rules that exist beside these files of switches."""
    return [path for path in map(rules_file_of, switches) if os.path.isfile(path)]  # noqa: PTH113 (Path can raise)


def exported_rules(switches: Sequence[PathLike]) -> dict[str, Any]:
    """The arguments for all kinds of rule, from the file beside these switches; each None if there is no such file."""
    content = {}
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
    return {name: content.get(name) for kind in KINDS for name in kind.ARGUMENTS}
