"""Advice in the caller's own terms: flags on the command line, and keyword arguments in Python.

Every message is written once, with flags. Keyword arguments bear the flags' names, so the Python
form follows from it.
"""

import re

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
