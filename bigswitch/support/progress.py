"""Progress reports of long work.

They are shown only if `display` and `display_headline` are set, which only the command line does.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

Advance = Callable[[int], None]
Show = Callable[[str], None]

display: Callable[[str, int | None], AbstractContextManager[Advance]] | None = None
display_headline: Callable[[], AbstractContextManager[Show]] | None = None


def task(description: str, total: int | None = None) -> AbstractContextManager[Advance]:
    """Show a progress bar during a `with` block.

    The block gets a function to call with each amount of work done, out of `total` if that is known.
    """
    return display(description, total) if display else nullcontext(lambda amount: None)


def headline() -> AbstractContextManager[Show]:
    """Show a status line during a `with` block. The block gets a function that replaces the line's text."""
    return display_headline() if display_headline else nullcontext(lambda text: None)
