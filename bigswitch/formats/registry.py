"""The table of the file formats that are read and written.

Detection, `--format`, its help and `export` all follow from this table. A format's module is imported only when it is
needed, so that no command loads the libraries of formats that it does not use.
"""

import importlib
from collections.abc import Mapping
from typing import Any, NamedTuple

from bigswitch.formats.common import signatures


class Format(NamedTuple):
    """How to recognise the files of one format, and where its reader and writers are."""

    module: str  # in `formats`; it has a function `read(stream, options) -> Table`
    magic: bytes = b""  # the first bytes of a file
    member: str = ""  # if a file is a zip archive, a member that it must have
    start: str = ""  # a pattern for the start of its text; the first row that fits wins
    suffixes: tuple[str, ...] = ()  # for a file whose content fits no row
    flags: tuple[str, ...] = ("columns",)  # which of --columns, --header and --sheet apply
    for_modes: bool = False  # it can be a table of modes
    has_nodes: bool = False  # it holds the modes beside the switches, so it is written as one file
    writers: Mapping[str, str] = {}  # for each extension, the function that writes a store to open files

    @property
    def is_text(self) -> bool:
        return not (self.magic or self.member)

    def function(self, name: str) -> Any:
        """Import the format's module, and return its function `name`."""
        return getattr(importlib.import_module(f"bigswitch.formats.{self.module}"), name)


FORMATS = {
    "csv": Format(
        "csv",
        flags=("columns", "header"),
        for_modes=True,
        writers={".csv": "write", ".tsv": "write_tabs"},
    ),
    "parquet": Format(
        "parquet",
        magic=signatures.PARQUET,
        suffixes=(".parquet",),
        for_modes=True,
        writers={".parquet": "write"},
    ),
    "xlsx": Format(
        "xlsx",
        member="[Content_Types].xml",
        flags=("columns", "header", "sheet"),
        for_modes=True,
    ),
    "npy": Format("npy", magic=signatures.NPY, suffixes=(".npy",), for_modes=True),
    "npz": Format("npz", member="format.npy", suffixes=(".npz",), flags=()),
    "mtx": Format(
        "matrix_market",
        start=r"\s*+%+MatrixMarket\s",
        suffixes=(".mtx",),
        flags=(),
        writers={".mtx": "write"},
    ),
    "graphml": Format(
        "graphml",
        start=r"\s*+<(?:\?xml|!--|!DOCTYPE|graphml)",
        suffixes=(".graphml",),
        has_nodes=True,
        writers={".graphml": "write"},
    ),
    "gml": Format(
        "gml",
        start=r"(?:\s++|#[^\r\n]*+|(?:Creator|Version)\b[^\r\n]*+)*+graph\s*+\[",
        suffixes=(".gml",),
        has_nodes=True,
    ),
    "pajek": Format(
        "pajek",
        start=r"(?:\s++|%[^\r\n]*+)*+\*(?:Vertices|Network)\s",
        suffixes=(".net", ".paj"),
        has_nodes=True,
    ),
    "dimacs": Format(
        "dimacs",
        start=r"(?:\s++|c(?=\s)[^\r\n]*+)*+p[ \t]++[a-z]++[ \t]++\d++[ \t]++\d++\s",
        suffixes=(".gr",),
        flags=(),
    ),
    "edgelist": Format(
        "edgelist",
        start=r"(?:\s++|#[^\r\n]*+)*+(?:[^\r\n{\"]+? \{'\w++': |(?:[^\s,;|]++[ \t,;|]){2}\{['}])",
    ),
}

EXPORTS = {suffix: row for row in FORMATS.values() for suffix in row.writers}
"""The format that each extension is written in."""
