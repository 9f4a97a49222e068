"""What all pictures share: colours, the look of the axes, modes' names as plain text, and downsampling."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any
from zlib import crc32

import numpy as np

from bigswitch.model.graph import Floats, Ints
from bigswitch.support.errors import plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, RED, GREEN, ORANGE, PINK, SKY = COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9")
INK, GREY, PALE = "#222222", "#8A8A8A", "#EEEEEE"

PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}  # for every text that holds a user's name
LEGEND: dict[str, Any] = {"frameon": False, "fontsize": "small", "handlelength": 1.6, "columnspacing": 1.2}
LEGEND_ABOVE: dict[str, Any] = {
    **LEGEND,
    "loc": "lower right",
    "bbox_to_anchor": (1, 1),
    "borderaxespad": 0,
    "ncols": 6,
}
BINS = 1500  # more than a printed axis resolves, yet few enough for a small file


def display_names(labels: Sequence[Hashable], width: int = 20) -> list[str]:
    """The ids of modes as text of at most `width` characters, without control codes.

    A long id loses its middle. If that makes two alike, they end in a checksum instead.
    """
    texts = [plain(label) for label in labels]
    cut = [text if len(text) <= width else f"{text[: width // 2]}…{text[width // 2 + 1 - width :]}" for text in texts]
    return [
        short if short == text or cut.count(short) == 1 else f"{text[: width - 6]}…#{crc32(text.encode()) >> 16:04x}"
        for text, short in zip(texts, cut, strict=True)
    ]


def label_axes(ax: "Axes", x: str, y: str) -> None:
    """Label both axes, and remove the top and the right of the frame."""
    ax.set(xlabel=x, ylabel=y)
    ax.spines[["top", "right"]].set_visible(False)


def time_axis(ax: "Axes", end: float, y: str) -> None:
    """Make the horizontal axis count the steps from 0 to `end`, and label the vertical one with `y`."""
    label_axes(ax, "step $t$", y)
    ax.set_xlim(0, max(end, 1))
    ax.locator_params(axis="x", integer=True, nbins=7, steps=[1, 2, 5, 10])
    ax.ticklabel_format(axis="x", scilimits=(0, 6), useMathText=True)


def downsampled(values: Floats) -> Ints:
    """The positions of a few values that draw the same curve as all of them.

    This is min-max decimation: it keeps both ends, and the least and the greatest value of each of BINS bins.
    """
    if len(values) <= 2 * BINS:
        return np.arange(len(values))
    size = (len(values) + BINS - 1) // BINS
    bins = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
    extremes = np.array([bins.argmin(axis=1), bins.argmax(axis=1)]) + size * np.arange(len(bins))
    return np.union1d(extremes, [0, len(values) - 1])
