"""The errors that bigswitch raises, and how users' text appears in messages."""

import logging
import re

from bigswitch.support.advice import for_caller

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
