"""The errors that bigswitch raises, and how users' text appears in messages."""

import logging
import re

log = logging.getLogger("bigswitch")
"""Notices: `warning` for input that was dropped or merged, `info` for what was guessed."""


class BigswitchError(Exception):
    """A fault that the user can mend. Its message names the cause."""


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


def redacted(address: str) -> str:
    """An address without the parts that can hold a secret: the user, the password, the query and the fragment."""
    scheme, separator, rest = address.partition("://") if "://" in address else ("", "", address)
    before_query, *query = re.split(r"[?#]", rest, maxsplit=1)
    if query and "@" in query[0] and "/" not in before_query:  # an unescaped ? or # in the password
        before_query = re.split(r"[?#]", rest.rpartition("@")[2])[0]
    return plain(scheme + separator + before_query.rpartition("@")[2])
