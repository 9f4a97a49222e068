"""Which column of a table plays which role."""

import numbers
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from bigswitch.formats.common.reader_types import Reading
from bigswitch.support.errors import InputError, log, quoted

Roles = dict[str, int]
"""The position of the column for each role."""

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
_LAST_ALIASES = {"source": "startid", "target": "endid"}  # these yield to all others
# Neo4j's import header has name:type, then perhaps an id space and options, as in :START_ID(Mode).
_TYPED = re.compile(
    r"(.*):(start_id|end_id|id|label|byte|short|int|long|float|double|boolean|string)(?:\((.*)\))?(?:\{.*\})?", re.I
)
IDS = {"switches": ("source", "target"), "modes": ("mode",), "automaton": ("source", "target", "mode")}
ID_ROLES = ("source", "target", "mode")
FACTOR = {"switches": "mu", "modes": "lambda", "automaton": "mu"}
_UNNAMED = ("unnamed0", "indexlevel0")  # what pandas calls an index without a name
_PERMISSIONS = ("allowed", "isallowed", "admissible", "permitted", "enabled", "forbidden", "disabled")
_DIRECTIONS = ("directed", "isdirected", "undirected", "bidirectional", "mutual")
_EXAMPLE = {"switches": "source=1,target=2,weight=3", "modes": "mode=1,weight=2"}

ESCAPED = "bigswitch_escaped"


def normal_name(name: object) -> str:
    """A column's name without case, spaces and punctuation."""
    text = unicodedata.normalize("NFKC", str(name)).casefold().replace("μ", "mu").replace("λ", "lambda")
    return re.sub(r"[\W_]+", "", text)


def _untyped_name(name: str, kind: str) -> str:
    """The normal name of a column, or what its type in Neo4j's header makes of it."""
    typed = _TYPED.fullmatch(str(name))
    if not typed:
        return normal_name(name)
    field = normal_name(typed[2])
    if field in ("id", "label"):
        return {"id": "mode", "label": name}[field] if kind == "modes" else normal_name(name)
    return field if field in _LAST_ALIASES.values() else normal_name(typed[1])


def names_role(name: str, reading: Reading) -> bool:
    """Whether a column of this name could be read."""
    aliases = " ".join(f"{normal_name(role)} {others}" for role, others in _ALIASES[reading.kind].items())
    return normal_name(name) in (*aliases.split(), *map(normal_name, chosen_columns(reading).values()))


def _stands_for(name: str, role: str) -> bool:
    return normal_name(name) in (role, *_ALIASES["switches"][role].split())


def end_named(word: str) -> str | None:
    """The end of a switch, "source" or "target", that a word stands for."""
    return next((end for end in IDS["switches"] if _stands_for(word, end)), None)


def names_value(name: str) -> bool:
    """Whether a column of this name would be taken for the value of the switches."""
    return _stands_for(name, "weight") or _stands_for(name, "mu")


def columns_advice(reading: Reading) -> str:
    if reading.kind == "automaton":
        return "an automaton has the columns source, target and mode"
    example = f"{reading.flag('columns')} {_EXAMPLE[reading.kind]}"
    return f"name the columns, or give their numbers, as in {example}"


def matrix_refusal(where: str) -> InputError:
    return InputError(
        f"{where}: this looks like a square matrix; in CSV or a workbook, give it the modes' names "
        "both above and beside it, or save it as .npy or Matrix Market; if these are rows of "
        "switches, say --columns 1,2,3"
    )


def chosen_columns(reading: Reading) -> dict[str, str]:
    """The user's column for each role, from "source=a,target=b", from "a,b,c" or from the same as
    objects."""
    given, known = reading.columns or {}, _ALIASES[reading.kind]
    if isinstance(given, Mapping):
        pairs = [(role, str(name)) for role, name in given.items()]
    else:
        items = [str(item) for item in (given.split(",") if isinstance(given, str) else given)]
        value = "mu" if (reading.kind, reading.values) == ("switches", "mu") else "weight"
        order = [*IDS[reading.kind], value, *["?"] * len(items)]
        pairs = [
            (item.partition("=")[0], item.partition("=")[2]) if "=" in item else (role, item)
            for role, item in zip(order, items, strict=False)
        ]
    result = {str(role).strip().lower(): name.strip() for role, name in pairs}
    two_values = {"weight", FACTOR[reading.kind]} <= result.keys()
    if result.keys() - known.keys() or len(result) < len(pairs) or two_values:
        raise InputError(
            f"{reading.flag('columns')} takes the roles {', '.join(known)}, each once and with one "
            f"kind of weight, as in {_EXAMPLE[reading.kind]}; not {quoted(given)}"
        )
    return result


def _candidates(names: Sequence[str], reading: Reading) -> dict[str, list[int]]:
    """The columns that could play each role.
    The user's choice beats a role's own name, which beats its aliases."""
    normals = [_untyped_name(name, reading.kind) for name in names]
    choice, found = chosen_columns(reading), {}
    for role, name in choice.items():
        found[role] = [at for at, other in enumerate(names) if other == name]
        if not found[role] and _number(name):
            found[role] = [_number(name) - 1] if _number(name) <= len(names) else []
        elif not found[role]:
            normal = _untyped_name(name, reading.kind)
            found[role] = [at for at, other in enumerate(normals) if other and other == normal]
    taken = {at for places in found.values() for at in places}
    values = {"weight", FACTOR[reading.kind]}
    for role, aliases in _ALIASES[reading.kind].items():
        if role not in choice and not (role in values and values & choice.keys()):
            for wanted in ([normal_name(role)], aliases.split(), _LAST_ALIASES.get(role, "").split()):
                places = [at for at, name in enumerate(normals) if name in wanted]
                places = [at for at in places if at not in taken]
                if places:
                    found[role] = places
                    break
    unnamed = [at for at, name in enumerate(normals) if name in _UNNAMED or not (at or name)]
    if reading.kind == "modes" and found and unnamed:
        found.setdefault("mode", unnamed)  # the index of a data frame
    return found


def _number(name: str) -> int:
    return int(name) if re.fullmatch(r"[0-9]{1,6}", name) else 0


def header_score(names: Sequence[str], reading: Reading) -> int:
    """The roles that these cells name, if the ids (or the columns that the user chose by name) are
    among them."""
    found, choice = _candidates(names, reading), chosen_columns(reading)
    named = [role for role in IDS[reading.kind] if not _number(choice.get(role, ""))]
    named = named or [role for role, name in choice.items() if not _number(name)]
    return len(found) if named and all(found.get(role) for role in named) else 0


def roles_by_name(names: Sequence[str], reading: Reading, where: str, ids: bool = True) -> Roles:
    """The roles under a header. Without `ids`, among the attributes of a graph's edges or nodes."""
    found = _candidates(names, reading)
    choice = chosen_columns(reading)
    advice = columns_advice(reading)
    if not ids:
        found = {role: places for role, places in found.items() if role not in IDS[reading.kind]}
    for role in [*choice, *(IDS[reading.kind] if ids else ())]:
        if not found.get(role):
            wanted = quoted(choice[role]) if role in choice else f"for the {role}"
            raise InputError(f"{where}: there is no column {wanted} among {_some(names)}; {advice}")
    factor = FACTOR[reading.kind]
    values = reading.values if reading.kind == "switches" else None
    if "weight" in found and factor in found:
        if values or normal_name(names[found["weight"][0]]) != "weight":
            del found[factor if values == "weight" else "weight"]
        else:
            found["weight"] += found.pop(factor)
    for role, places in found.items():
        if len(places) > 1:
            rivals = " and ".join(quoted(names[at]) for at in places[:2])
            raise InputError(f"{where}: both {rivals} could be the {role}; {advice}")
    roles = {role: places[0] for role, places in found.items()}
    if len(set(roles.values())) < len(roles):
        raise InputError(f"{reading.flag('columns')} gives one column two roles")
    if values == "weight" and factor in roles:
        raise InputError(f"{where}: the column holds {factor}, but --values says weight")
    if values == factor and "weight" in roles:
        if "weight" in choice or re.search("ln|log", normal_name(names[roles["weight"]])):
            raise InputError(f"{where}: the column holds weights, but --values says {factor}")
        roles[factor] = roles.pop("weight")
    if reading.kind == "switches":
        roles |= _spare_roles(names, roles, reading, where, ids)
        ends = (_TYPED.fullmatch(names[at]) for role, at in roles.items() if role in ID_ROLES)
        if len({end[3] for end in ends if end}) > 1:
            log.warning(f"{where} gives the two ends different id spaces, but the same id in both is read as one mode")
    return roles


def _spare_roles(names: Sequence[str], roles: Roles, reading: Reading, where: str, ids: bool) -> Roles:
    """The value of the switches, if a column without a role must be it. Warns of the others."""
    taken = roles.values()
    spare = [at for at, name in enumerate(names) if at not in taken and not _is_index(name)]
    for at in spare:
        ignored = f"{where}: {quoted(names[at])} is ignored"
        if normal_name(names[at]) in _PERMISSIONS:
            log.warning(f"{ignored}; every row is a switch, unless its weight is inf")
        if ids and normal_name(names[at]) in _DIRECTIONS:
            log.warning(f"{ignored}; every row is one switch, from source to target")
    if not spare or "weight" in roles or "mu" in roles or reading.weightless:
        return {}
    if reading.values and len(spare) == 1:
        return {reading.values: spare[0]}
    if reading.values:
        question = f"which of {_some(names)} holds the {reading.values}?"
        raise InputError(f"{where}: {question} Say so with --columns")
    if not chosen_columns(reading):
        log.warning(
            f"{where}: the switches get no weights; if {quoted(names[spare[0]])} holds them, "
            "say so with --columns weight=NAME or mu=NAME"
        )
    return {}


def _some(names: Sequence[str]) -> str:
    listing = ", ".join(quoted(name, 30) for name in names[:12]) or "none"
    return f"{listing}, ..." if len(names) > 12 else listing


def value_column(reading: Reading) -> int:
    """Where a table without a header has its value, if it has one."""
    choice = chosen_columns(reading)
    chosen = _number(choice.get("weight") or choice.get(FACTOR[reading.kind], ""))
    return chosen - 1 if chosen else len(IDS[reading.kind])


def _is_index(name: str) -> bool:
    return normal_name(name) in ("", "index", *_UNNAMED, normal_name(ESCAPED))


def roles_by_position(width: int, reading: Reading, where: str) -> Roles:
    """The roles where columns have no names: the ids, then the value."""
    ids = IDS[reading.kind]
    if reading.columns:
        return roles_by_name([str(at + 1) for at in range(width)], reading, where)
    if reading.kind == "automaton" and width != len(ids):
        raise InputError(f"{where}: {columns_advice(reading)}, but here are {width} without such a header")
    if width < len(ids):
        raise InputError(f"{where}: a switch needs a source and a target, but there is one column; try --delimiter")
    if reading.kind == "modes" and width > 2:
        cause = f"{width} columns have no header that names them; {columns_advice(reading)}"
        raise InputError(f"{where}: {cause}")
    roles = {role: at for at, role in enumerate(ids)}
    return roles | {unnamed_value(reading, where): len(ids)} if width > len(ids) else roles


def unnamed_value(reading: Reading, where: str, cells: Iterable[Any] = ()) -> str:
    """What a column of numbers without a name holds.
    A negative one among its `cells` rules out lambda."""
    if reading.kind == "switches":
        return reading.values or "weight"
    if reading.values == "mu" and not any(isinstance(cell, numbers.Real) and cell < 0 for cell in cells):
        raise InputError(
            f"{where}: beside --values mu, its numbers could be lambda or weights; name their "
            "column, or say --mode-columns mode=1,lambda=2"
        )
    return "weight"


def guessed_roles(roles: Roles, names: Sequence[str] | None) -> list[str]:
    """The guesses among the roles, for the notice."""
    if names is None:
        places = (f"column {at + 1} is the {role}" for role, at in roles.items())
        return [f"no header, so {', '.join(places)}"]
    return [
        f"{quoted(names[at])} is the {role}"
        for role, at in roles.items()
        if normal_name(names[at]) != normal_name(role)
    ]


def announce(name: str, guesses: Sequence[str]) -> None:
    if guesses:
        log.info(f"{name}: {'; '.join(guesses)}")
