"""Errors and notices, and how their text is made fit to show to a user.

Text that came from a user passes through `plain`, `quoted`, `redacted` or `csv_field`, so that it neither reveals a
secret nor is obeyed by a terminal or a spreadsheet.
"""

import logging
import re
from collections.abc import Hashable

from bigswitch.support.advice import for_caller

log = logging.getLogger("bigswitch")
"""The logger of notices: `warning` is for input that was dropped or merged, and `info` for what was guessed."""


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
