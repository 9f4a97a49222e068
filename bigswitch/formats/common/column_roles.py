"""Decide which column of a table plays which role: `source`, `target`, `weight`, `mode` and so on.

Under a header, a role goes to the column that the user chose for it, else to the column with the role's own name, else
to one with a known alias. Without a header the ids come first, and then the value. Ambiguity is an error.
"""

import numbers
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from bigswitch.formats.common.reader_types import ReadOptions
from bigswitch.formats.common.writing import ESCAPED
from bigswitch.support.errors import InputError, log, quoted

Roles = dict[str, int]
"""The index of the column for each role."""

# For each kind of table, its roles and their other names, as `normal_name` spells them.
_ALIASES = {
    "switches": {
        "source": "from src u i start tail origin node1 frommode modefrom fromnode fromnodeid fromid sourceid"
        " sourcemode sourcenode endnodes1",
        "target": "to dst dest tgt v j end head destination node2 tomode modeto tonode tonodeid toid targetid"
        " targetmode targetnode endnodes2",
        "weight": "w weights cost value lnmu logmu weightlnmu switchweight edgeweight",
        "mu": "muij",
    },
    "modes": {
        "mode": "id name label node vertex subsystem modeid modename nodeid",
        "weight": "w weights cost value lnlambda loglambda weightlnlambda modeweight",
        "lambda": "lam lambdai",
        "dwell_min": "mindwell minimumdwell dwellminimum dmin",
        "dwell_max": "maxdwell maximumdwell dwellmaximum dmax",
        "dwell": "dwelltime",
        "stable": "isstable",
    },
}
_ALIASES["automaton"] = {
    "source": _ALIASES["switches"]["source"] + " state fromstate sourcestate",
    "target": _ALIASES["switches"]["target"] + " next nextstate tostate targetstate",
    "mode": "label symbol letter subsystem modeid modename",
}
_NEO4J_ENDS = {"source": "startid", "target": "endid"}  # used only if no other alias is present
# Neo4j's import header has name:type, then perhaps an id space and options, as in :START_ID(Mode).
_NEO4J_NAME = re.compile(
    r"(.*):(start_id|end_id|id|label|byte|short|int|long|float|double|boolean|string)(?:\((.*)\))?(?:\{.*\})?", re.I
)
ID_ROLES_OF = {"switches": ("source", "target"), "modes": ("mode",), "automaton": ("source", "target", "mode")}
ID_ROLES = ("source", "target", "mode")
FACTOR_OF = {"switches": "mu", "modes": "lambda", "automaton": "mu"}  # a weight is the logarithm of this
_UNNAMED = ("unnamed0", "indexlevel0")  # what pandas calls an index without a name
_PERMISSIONS = ("allowed", "isallowed", "admissible", "permitted", "enabled", "forbidden", "disabled")
_DIRECTIONS = ("directed", "isdirected", "undirected", "bidirectional", "mutual")
_FLAG_EXAMPLE = {"switches": "source=1,target=2,weight=3", "modes": "mode=1,weight=2"}


def normal_name(name: object) -> str:
    """A column's name in lower case, without spaces and punctuation, and with μ and λ spelled out."""
    text = unicodedata.normalize("NFKC", str(name)).casefold().replace("μ", "mu").replace("λ", "lambda")
    return re.sub(r"[\W_]+", "", text)


def _comparable_name(name: str, kind: str) -> str:
    """The name that is compared with the aliases: the normal name, after any Neo4j type has been interpreted."""
    typed = _NEO4J_NAME.fullmatch(str(name))
    if not typed:
        return normal_name(name)
    field = normal_name(typed[2])
    if field in ("id", "label"):
        return {"id": "mode", "label": name}[field] if kind == "modes" else normal_name(name)
    return field if field in _NEO4J_ENDS.values() else normal_name(typed[1])


def is_role_name(name: str, options: ReadOptions) -> bool:
    """Whether a column of this name could get a role."""
    aliases = " ".join(f"{normal_name(role)} {others}" for role, others in _ALIASES[options.kind].items())
    return normal_name(name) in (*aliases.split(), *map(normal_name, chosen_columns(options).values()))


def _stands_for(name: str, role: str) -> bool:
    return normal_name(name) in (role, *_ALIASES["switches"][role].split())


def end_named(word: str) -> str | None:
    """The end of a switch, "source" or "target", that a word stands for, or None."""
    return next((end for end in ID_ROLES_OF["switches"] if _stands_for(word, end)), None)


def is_value_name(name: str) -> bool:
    """Whether a column of this name would be taken for the value of the switches."""
    return _stands_for(name, "weight") or _stands_for(name, "mu")


def columns_advice(options: ReadOptions) -> str:
    """The end of a message that tells the user how to choose the columns."""
    if options.kind == "automaton":
        return "an automaton has the columns source, target and mode"
    example = f"{options.flag('columns')} {_FLAG_EXAMPLE[options.kind]}"
    return f"name the columns, or give their numbers, as in {example}"


def unnamed_matrix_error(where: str) -> InputError:
    """The error for a table that looks like an adjacency matrix without the names of its modes."""
    return InputError(
        f"{where}: this looks like a square matrix; in CSV or a workbook, give it the modes' names both above and "
        "beside it, or save it as .npy or Matrix Market; if these are rows of switches, say --columns 1,2,3"
    )


def chosen_columns(options: ReadOptions) -> dict[str, str]:
    """Parse `options.columns` into the name or number, as text, of the column that the user chose for each role."""
    given = options.columns or {}
    known = _ALIASES[options.kind]
    if isinstance(given, Mapping):
        pairs = [(role, str(name)) for role, name in given.items()]
    else:
        items = [str(item) for item in (given.split(",") if isinstance(given, str) else given)]
        value = "mu" if (options.kind, options.values) == ("switches", "mu") else "weight"
        order = [*ID_ROLES_OF[options.kind], value, *["?"] * len(items)]  # a surplus item gets an unknown role
        pairs = [
            (item.partition("=")[0], item.partition("=")[2]) if "=" in item else (role, item)
            for role, item in zip(order, items, strict=False)
        ]
    result = {str(role).strip().lower(): name.strip() for role, name in pairs}
    two_values = {"weight", FACTOR_OF[options.kind]} <= result.keys()
    if result.keys() - known.keys() or len(result) < len(pairs) or two_values:
        raise InputError(
            f"{options.flag('columns')} takes the roles {', '.join(known)}, each once and with one "
            f"kind of weight, as in {_FLAG_EXAMPLE[options.kind]}; not {quoted(given)}"
        )
    return result


def _candidates(names: Sequence[str], options: ReadOptions) -> dict[str, list[int]]:
    """The indices of the columns that could play each role, in the order of preference given above."""
    normal_names = [_comparable_name(name, options.kind) for name in names]
    choice = chosen_columns(options)
    found = {}
    for role, name in choice.items():
        found[role] = [i for i, other in enumerate(names) if other == name]
        if not found[role] and _column_number(name):
            found[role] = [_column_number(name) - 1] if _column_number(name) <= len(names) else []
        elif not found[role]:
            normal = _comparable_name(name, options.kind)
            found[role] = [i for i, other in enumerate(normal_names) if other and other == normal]
    taken = {i for columns in found.values() for i in columns}
    value_roles = {"weight", FACTOR_OF[options.kind]}
    for role, aliases in _ALIASES[options.kind].items():
        if role not in choice and not (role in value_roles and value_roles & choice.keys()):
            for wanted in ([normal_name(role)], aliases.split(), _NEO4J_ENDS.get(role, "").split()):
                columns = [i for i, name in enumerate(normal_names) if name in wanted and i not in taken]
                if columns:
                    found[role] = columns
                    break
    unnamed = [i for i, name in enumerate(normal_names) if name in _UNNAMED or (i == 0 and not name)]
    if options.kind == "modes" and found and unnamed:
        found.setdefault("mode", unnamed)  # the index of a data frame
    return found


def _column_number(name: str) -> int:
    """The column, counted from 1, that the user gave as a number; 0 if `name` is no number."""
    return int(name) if re.fullmatch(r"[0-9]{1,6}", name) else 0


def header_score(names: Sequence[str], options: ReadOptions) -> int:
    """How many roles these cells would name as a header; 0 unless they name all the id columns.

    If the user chose the id columns by number, the columns that were chosen by name are required instead.
    """
    found = _candidates(names, options)
    choice = chosen_columns(options)
    required = [role for role in ID_ROLES_OF[options.kind] if not _column_number(choice.get(role, ""))]
    required = required or [role for role, name in choice.items() if not _column_number(name)]
    return len(found) if required and all(found.get(role) for role in required) else 0


def roles_by_name(names: Sequence[str], options: ReadOptions, where: str, ids: bool = True) -> Roles:
    """The roles of columns with these names. Raises if one is missing or ambiguous; `where` starts the message.

    With `ids` false no id columns are sought, as among the attributes of a graph's edges or nodes.
    """
    found = _candidates(names, options)
    choice = chosen_columns(options)
    advice = columns_advice(options)
    if not ids:
        found = {role: columns for role, columns in found.items() if role not in ID_ROLES_OF[options.kind]}
    for role in [*choice, *(ID_ROLES_OF[options.kind] if ids else ())]:
        if not found.get(role):
            wanted = quoted(choice[role]) if role in choice else f"for the {role}"
            raise InputError(f"{where}: there is no column {wanted} among {_list_names(names)}; {advice}")
    factor = FACTOR_OF[options.kind]
    values = options.values if options.kind == "switches" else None
    if "weight" in found and factor in found:
        if values or normal_name(names[found["weight"][0]]) != "weight":
            del found[factor if values == "weight" else "weight"]
        else:
            found["weight"] += found.pop(factor)  # reported as ambiguous below
    for role, columns in found.items():
        if len(columns) > 1:
            rivals = " and ".join(quoted(names[i]) for i in columns[:2])
            raise InputError(f"{where}: both {rivals} could be the {role}; {advice}")
    roles = {role: columns[0] for role, columns in found.items()}
    if len(set(roles.values())) < len(roles):
        raise InputError(f"{options.flag('columns')} gives one column two roles")
    if values == "weight" and factor in roles:
        raise InputError(f"{where}: the column holds {factor}, but --values says weight")
    if values == factor and "weight" in roles:
        if "weight" in choice or re.search("ln|log", normal_name(names[roles["weight"]])):
            raise InputError(f"{where}: the column holds weights, but --values says {factor}")
        roles[factor] = roles.pop("weight")
    if options.kind == "switches":
        roles |= _value_from_spare_columns(names, roles, options, where, ids)
        ends = (_NEO4J_NAME.fullmatch(names[i]) for role, i in roles.items() if role in ID_ROLES)
        if len({end[3] for end in ends if end}) > 1:
            log.warning(f"{where} gives the two ends different id spaces, but the same id in both is read as one mode")
    return roles


def _value_from_spare_columns(names: Sequence[str], roles: Roles, options: ReadOptions, where: str, ids: bool) -> Roles:
    """Give the switches' value to the only column without a role, if --values says that there is a value.

    Warns of ignored columns that seem to hold weights, or to say whether a switch is allowed or directed.
    """
    taken = roles.values()
    spare = [i for i, name in enumerate(names) if i not in taken and not _is_index(name)]
    for i in spare:
        ignored = f"{where}: {quoted(names[i])} is ignored"
        if normal_name(names[i]) in _PERMISSIONS:
            log.warning(f"{ignored}; every row is a switch, unless its weight is inf")
        if ids and normal_name(names[i]) in _DIRECTIONS:
            log.warning(f"{ignored}; every row is one switch, from source to target")
    if not spare or "weight" in roles or "mu" in roles or options.weightless:
        return {}
    if options.values and len(spare) == 1:
        return {options.values: spare[0]}
    if options.values:
        raise InputError(f"{where}: which of {_list_names(names)} holds the {options.values}? Say so with --columns")
    if not chosen_columns(options):
        log.warning(
            f"{where}: the switches get no weights; if {quoted(names[spare[0]])} holds them, "
            "say so with --columns weight=NAME or mu=NAME"
        )
    return {}


def _list_names(names: Sequence[str]) -> str:
    listing = ", ".join(quoted(name, 30) for name in names[:12]) or "none"
    return f"{listing}, ..." if len(names) > 12 else listing


def value_column(options: ReadOptions) -> int:
    """The index of the column in which a table without a header has its value, if it has one."""
    choice = chosen_columns(options)
    chosen = _column_number(choice.get("weight") or choice.get(FACTOR_OF[options.kind], ""))
    return chosen - 1 if chosen else len(ID_ROLES_OF[options.kind])


def _is_index(name: str) -> bool:
    return normal_name(name) in ("", "index", *_UNNAMED, normal_name(ESCAPED))


def roles_by_position(width: int, options: ReadOptions, where: str) -> Roles:
    """The roles of `width` columns without names: the ids, and then the value."""
    ids = ID_ROLES_OF[options.kind]
    if options.columns:
        return roles_by_name([str(i + 1) for i in range(width)], options, where)
    if options.kind == "automaton" and width != len(ids):
        raise InputError(f"{where}: {columns_advice(options)}, but here are {width} without such a header")
    if width < len(ids):
        raise InputError(f"{where}: a switch needs a source and a target, but there is one column; try --delimiter")
    if options.kind == "modes" and width > 2:
        raise InputError(f"{where}: {width} columns have no header that names them; {columns_advice(options)}")
    roles = {role: i for i, role in enumerate(ids)}
    return roles | {unnamed_value_role(options, where): len(ids)} if width > len(ids) else roles


def unnamed_value_role(options: ReadOptions, where: str, cells: Iterable[Any] = ()) -> str:
    """The role of a column of numbers without a name.

    Beside --values mu, the numbers of modes could be lambda or weights. That is an error, unless one of `cells` is
    negative, which lambda cannot be.
    """
    if options.kind == "switches":
        return options.values or "weight"
    if options.values == "mu" and not any(isinstance(cell, numbers.Real) and cell < 0 for cell in cells):
        raise InputError(
            f"{where}: beside --values mu, its numbers could be lambda or weights; name their "
            "column, or say --mode-columns mode=1,lambda=2"
        )
    return "weight"


def describe_guesses(roles: Roles, names: Sequence[str] | None) -> list[str]:
    """Phrases for `log_guesses` that name the roles that were guessed. `names` is None if there is no header."""
    if names is None:
        parts = (f"column {i + 1} is the {role}" for role, i in roles.items())
        return [f"no header, so {', '.join(parts)}"]
    return [
        f"{quoted(names[i])} is the {role}" for role, i in roles.items() if normal_name(names[i]) != normal_name(role)
    ]


def log_guesses(name: str, guesses: Sequence[str]) -> None:
    """Tell the user, in one line, what was guessed about the input `name`."""
    if guesses:
        log.info(f"{name}: {'; '.join(guesses)}")
