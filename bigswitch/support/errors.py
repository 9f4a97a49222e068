"""The errors that bigswitch raises, and how users' text appears in messages."""

import logging
import re
from collections.abc import Hashable

on_command_line = False
"""The command line sets this while it runs, for all threads."""

# What the value of a flag looks like where a message gives one, and how Python writes that value.
_AS_IT_IS, _TEXT = "{}", '"{}"'
_COLUMNS = r"\d[\d,]*(?<!,)|\w+=\w+(?:,\w+=\w+)*"
_VALUES = {
    "method": ("auto|walk|paper|greedy|exact|optimal|product", _TEXT),
    "objective": ("rate|noise", _TEXT),
    "values": ("mu|weight", _TEXT),
    "format": ("csv|tsv|parquet|edgelist", _TEXT),
    "encoding": (r"cp\d+|utf-\d+", _TEXT),
    "decimal": (r"[.,]", _TEXT),
    "memory": (r"\d+[MG]", _TEXT),
    "columns": (_COLUMNS, _TEXT),
    "mode-columns": (_COLUMNS, _TEXT),
    "comment": ("'[^']*'", _AS_IT_IS),
    "header": (r"\d+", _AS_IT_IS),
    "mode-header": (r"\d+", _AS_IT_IS),
    "index-base": (r"\d+", _AS_IT_IS),
    "dwell": (r"MIN MAX|\d+ (?:\d+|inf)", "({})"),
}
_TRUE_OR_FALSE = ("force", "least-dwell")
_WITHOUT_VALUE = (
    "at-least at-most automaton budget confidence delimiter dt lyapunov matrices max-period min-length mode-sheet "
    "modes prior scheduler seed sheet start switches tolerance trials variable"
)
_NAMES = "|".join([*_VALUES, *_TRUE_OR_FALSE, *_WITHOUT_VALUE.split()])
# A user's text in quotes, and a whole command in backticks, are matched only to be passed over.
_PATTERN = re.compile(rf"(?<!\w)'[^'\n]*'|`[^`\n]*`|(?<![^\s(])--({_NAMES})(?![\w/-]|\.\w)")


def for_caller(text: str) -> str:
    """`text` as it is on the command line; in Python, with `method="exact"` for `--method exact`."""
    if on_command_line:
        return text
    pieces, position = [], 0
    while match := _PATTERN.search(text, position):
        if match[1]:
            keyword, used = _as_keyword(match[1], text[match.end() :])
            pieces += [text[position : match.start()], keyword]
            position = match.end() + used
        else:
            pieces.append(text[position : match.end()])
            position = match.end()
    return "".join(pieces) + text[position:]


def _as_keyword(flag: str, following: str) -> tuple[str, int]:
    """The keyword argument for a flag, and how many characters of the `following` text were its value."""
    keyword = flag.replace("-", "_")
    if flag in _TRUE_OR_FALSE:
        return f"{keyword}=True", 0
    pattern, template = _VALUES.get(flag, ("", ""))
    value = pattern and re.match(rf" ({pattern})(?!\w)", following)
    if not value:
        return f"`{keyword}`", 0
    written = value[1].replace(" ", ", ") if flag == "dwell" else value[1]
    return f"{keyword}={template.format(written)}", value.end()


log = logging.getLogger("bigswitch")
"""Notices: `warning` for input that was dropped or merged, `info` for what was guessed."""

# A scheme has two letters or more, so C:/ is a drive. A Path turns :// into :/, on Windows into :\.
_ADDRESS = r"(\b[a-zA-Z][a-zA-Z0-9+]+:/+|\b(?i:https?|s3):\\+)(\S*?)([:,']?(?:\s|$))"


def _word_for_caller(notice: logging.LogRecord) -> bool:
    notice.msg = for_caller(str(notice.msg))
    return True


log.addFilter(_word_for_caller)


class BigswitchError(Exception):
    """A fault that the user can mend. Its message names the cause, and no secret of an address."""

    def __init__(self, message: str) -> None:
        super().__init__(for_caller(redacted(message)))


class InputError(BigswitchError, ValueError):
    """An argument or an input file is wrong."""


class StoreError(BigswitchError):
    """A store is missing, foreign, damaged or out of reach."""


def plain(text: object) -> str:
    """`text` with control codes escaped, so that a terminal shows them and obeys none."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in str(text))


def quoted(value: object, width: int = 60) -> str:
    """A user's value as it stands in a message: harmless, short and in quotes."""
    text = str(value)
    return f"'{plain(text[:width])}{'...' if len(text) > width else ''}'"


def redacted(text: str) -> str:
    """`text` with no user, password, query or fragment in any address, since those may be secret."""

    def cut(address: re.Match[str]) -> str:
        place, *query = re.split(r"[?#]", address[2], maxsplit=1)
        host = re.split(r"[/\\]", place)[0]
        if query and "@" in query[0] and ":" in host:  # the ? or # may be part of a password
            place = "..."
        return address[1] + place.rpartition("@")[2] + address[3]

    return re.sub(_ADDRESS, cut, text)


def csv_field(label: Hashable) -> str:
    """One CSV field. A name that a spreadsheet would run as a formula gets an apostrophe first."""
    if isinstance(label, int):
        return str(label)
    text = plain(label)
    if text.lstrip().startswith(("=", "+", "-", "@")):
        text = f"'{text}"
    if text != text.strip() or any(mark in text for mark in ',;"'):
        return '"' + text.replace('"', '""') + '"'
    return text
