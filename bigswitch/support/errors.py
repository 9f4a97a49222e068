"""Errors and notices, and how their text is made fit to show to a user.

Every message is written once, and advises with command-line flags. `for_caller` rewrites those as keyword arguments
when the caller is a Python program. Text that came from a user passes through `plain`, `quoted`, `redacted` or
`csv_field`, so that it neither reveals a secret nor is obeyed by a terminal or a spreadsheet.
"""

import logging
import re
from collections.abc import Hashable

log = logging.getLogger("bigswitch")
"""The logger of notices: `warning` is for input that was dropped or merged, and `info` for what was guessed."""

on_command_line = False
"""Whether messages should name command-line flags. The command line sets this while it runs, for all threads."""

_UNQUOTED, _QUOTED = "{}", '"{}"'
_COLUMNS = r"\d[\d,]*(?<!,)|\w+=\w+(?:,\w+=\w+)*"
# For each flag that messages give with a value: a pattern for the value, and a template for it in Python.
_FLAG_VALUES = {
    "method": ("auto|walk|paper|greedy|exact|optimal|product", _QUOTED),
    "objective": ("rate|noise", _QUOTED),
    "values": ("mu|weight", _QUOTED),
    "format": ("csv|tsv|parquet|edgelist", _QUOTED),
    "encoding": (r"cp\d+|utf-\d+", _QUOTED),
    "decimal": (r"[.,]", _QUOTED),
    "memory": (r"\d+[MG]", _QUOTED),
    "columns": (_COLUMNS, _QUOTED),
    "mode-columns": (_COLUMNS, _QUOTED),
    "comment": ("'[^']*'", _UNQUOTED),
    "header": (r"\d+", _UNQUOTED),
    "mode-header": (r"\d+", _UNQUOTED),
    "index-base": (r"\d+", _UNQUOTED),
    "dwell": (r"MIN MAX|\d+ (?:\d+|inf)", "({})"),
}
_BOOLEAN_FLAGS = ("force", "least-dwell")
_OTHER_FLAGS = (
    "at-least at-most automaton budget confidence delimiter dt lyapunov matrices max-period min-length mode-sheet "
    "modes prior scheduler seed sheet start switches tolerance trials variable"
)
_FLAG_NAMES = "|".join([*_FLAG_VALUES, *_BOOLEAN_FLAGS, *_OTHER_FLAGS.split()])
# A user's text in quotes, and a whole command in backticks, are matched only so that flags in them are skipped.
_FLAG = re.compile(rf"(?<!\w)'[^'\n]*'|`[^`\n]*`|(?<![^\s(])--({_FLAG_NAMES})(?![\w/-]|\.\w)")
# A URL's scheme, its rest, and what ends it. A scheme has two letters or more, since C:/ is a drive.
# A Path turns :// into :/, and on Windows into :\.
_ADDRESS = r"(\b[a-zA-Z][a-zA-Z0-9+]+:/+|\b(?i:https?|s3):\\+)(\S*?)([:,']?(?:\s|$))"


class BigswitchError(Exception):
    """The base class of the errors that a user can put right.

    It is raised itself for trouble with the environment, such as a lost Dask cluster or a full temporary folder.

    Parameters
    ----------
    message : str
        The cause and, where one is known, the cure. Credentials and queries are removed from any URL in it.

    Attributes
    ----------
    args : tuple of str
        The message, as its only item.

    Examples
    --------
    >>> import bigswitch as bs
    >>> try:
    ...     bs.open("missing.h5")
    ... except bs.BigswitchError as error:
    ...     print(type(error).__name__)
    StoreError
    """

    def __init__(self, message: str) -> None:
        super().__init__(for_caller(redacted(message)))


class InputError(BigswitchError, ValueError):
    """An argument or an input file is wrong, or an output file cannot be written.

    It is both a `BigswitchError` and a `ValueError`.

    Parameters
    ----------
    message : str
        What is wrong. For a file, it names the file and, where that is known, the line.

    Attributes
    ----------
    args : tuple of str
        The message, as its only item.

    Examples
    --------
    >>> import bigswitch as bs
    >>> try:
    ...     bs.system(matrices=[[[0.5]], [[1.1]]], dwell=(3, 1))
    ... except bs.InputError as error:
    ...     print(error)
    the minimum dwell 3 is above the maximum dwell 1
    """


class StoreError(BigswitchError):
    """A store is missing, damaged, closed or out of reach, or the file is not a store.

    A store is read lazily, so any function that takes one may raise this, and not only `bigswitch.open`.

    Parameters
    ----------
    message : str
        The name of the store, and what is wrong with it.

    Attributes
    ----------
    args : tuple of str
        The message, as its only item.

    Examples
    --------
    >>> import bigswitch as bs
    >>> try:
    ...     bs.open(".")
    ... except bs.StoreError as error:
    ...     print(error)
    . is a folder or a device, not a store
    """


def for_caller(text: str) -> str:
    """Word a message for whoever called bigswitch.

    On the command line, `text` is returned unchanged. In Python each flag becomes the keyword argument of the same
    name, so `--method exact` becomes `method="exact"`.
    """
    if on_command_line:
        return text
    pieces, position = [], 0
    while match := _FLAG.search(text, position):
        flag = match[1]
        replacement, value_length = _as_keyword(flag, text[match.end() :]) if flag else (match[0], 0)
        pieces += [text[position : match.start()], replacement]
        position = match.end() + value_length
    return "".join(pieces) + text[position:]


def _as_keyword(flag: str, following: str) -> tuple[str, int]:
    """Return the keyword argument for a flag, and how many characters of the `following` text were its value."""
    keyword = flag.replace("-", "_")
    if flag in _BOOLEAN_FLAGS:
        return f"{keyword}=True", 0
    pattern, template = _FLAG_VALUES.get(flag, ("", ""))
    value = pattern and re.match(rf" ({pattern})(?!\w)", following)
    if not value:
        return f"`{keyword}`", 0
    written = value[1].replace(" ", ", ") if flag == "dwell" else value[1]
    return f"{keyword}={template.format(written)}", value.end()


def _reword_notice(notice: logging.LogRecord) -> bool:
    """Apply `for_caller` to a notice. This is a logging filter that lets every record pass."""
    notice.msg = for_caller(str(notice.msg))
    return True


log.addFilter(_reword_notice)


def plain(text: object) -> str:
    """Return `text` with its control codes escaped, so that a terminal shows them instead of obeying them."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in str(text))


def quoted(value: object, width: int = 60) -> str:
    """Format a user's value for a message: escaped, cut to `width` characters, and in single quotes."""
    text = str(value)
    return f"'{plain(text[:width])}{'...' if len(text) > width else ''}'"


def redacted(text: str) -> str:
    """Remove the user name, password, query and fragment from every URL in `text`, since they may be secret."""

    def without_secrets(address: re.Match[str]) -> str:
        place, *query = re.split(r"[?#]", address[2], maxsplit=1)
        host = re.split(r"[/\\]", place)[0]
        if query and "@" in query[0] and ":" in host:  # the ? or # may be part of a password
            place = "..."
        return address[1] + place.rpartition("@")[2] + address[3]

    return re.sub(_ADDRESS, without_secrets, text)


def csv_field(label: Hashable) -> str:
    """Format a mode's id as a CSV field. A name that a spreadsheet would run as a formula gets an apostrophe first."""
    if isinstance(label, int):
        return str(label)
    text = plain(label)
    if text.lstrip().startswith(("=", "+", "-", "@")):
        text = f"'{text}"
    if text != text.strip() or any(mark in text for mark in ',;"'):
        return '"' + text.replace('"', '""') + '"'
    return text
