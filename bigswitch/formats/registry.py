"""The table of formats. A format's file is imported only when it is needed."""

import importlib
from collections.abc import Mapping
from typing import Any, NamedTuple


class Format(NamedTuple):
    """A file under `formats/` that has `read(stream, reading) -> Table`, and how to know its
    input."""

    module: str
    magic: bytes = b""  # its first bytes
    member: str = ""  # the name of a member, if it is a zip archive
    start: str = ""  # a pattern for the start of its text; the first row that fits wins
    suffixes: tuple[str, ...] = ()  # for a file whose content fits no row
    flags: tuple[str, ...] = ("columns",)  # which of columns, header and sheet apply
    for_modes: bool = False  # it can be a table of modes
    has_nodes: bool = False  # it holds the modes beside the switches, so it is written as one file
    writers: Mapping[str, str] = {}  # for each extension, a function of a store and its open files

    @property
    def is_text(self) -> bool:
        return not (self.magic or self.member)

    def function(self, name: str) -> Any:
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
        magic=b"PAR1\x15",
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
    "npy": Format("npy", magic=b"\x93NUMPY", suffixes=(".npy",), for_modes=True),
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

EXPORTS = {suffix: kind for kind in FORMATS.values() for suffix in kind.writers}
