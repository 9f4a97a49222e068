"""GML, the Graph Modelling Language: nested keys and values, as in `graph [ node [ id 1 ] edge [ source 1 ... ] ]`.

igraph parses it, once the numbers that igraph cannot read have been respelled.
"""

import re
import warnings
from contextlib import closing
from typing import Any

import numpy as np

from bigswitch.formats.common.graph_tables import graph_table, igraph_parts, node_labels
from bigswitch.formats.common.input_bytes import Stream
from bigswitch.formats.common.reader_types import ReadOptions, Table
from bigswitch.support.errors import InputError, log, plain
from bigswitch.support.scratch import Scratch

# A string or a comment, which stay as they are; a NumPy scalar; or a point that lacks a digit on one side.
_TOKENS_TO_RESPELL = re.compile(
    rb"""(?mx) "[^"]*+" | ^\#.*+ | NP\.FLOAT64\([^()\s]*+\) | \.(?:(?<![0-9]\.)|(?![0-9]))"""
)


def read(stream: Stream, options: ReadOptions) -> Table:
    """Read the graph. Nodes are named by their `name` or `label` if that is unique, and otherwise by their `id`."""
    name = stream.name
    graph = _parse_with_igraph(_TOKENS_TO_RESPELL.sub(_respell, stream.text()), name, options)
    nodes, (ends, attributes, undirected) = igraph_parts(graph)
    if "directed" in attributes:  # igraph keeps this as a mere attribute
        flags = np.array(attributes["directed"], object)
        undirected = (flags == 0) | (undirected & (flags != 1))
    for key in nodes.keys() & {"name", "label"}:
        nodes[key] = [
            re.sub(r"&#([0-9]{1,7});", _decode_reference, cell) if isinstance(cell, str) else cell
            for cell in nodes[key]
        ]
    ids = node_labels(nodes.get("id", [None] * graph.vcount()), nodes, ("name", "label"), name)
    return graph_table((ids, nodes), (ends, attributes, undirected), name, options, 1)


def _parse_with_igraph(text: bytes, name: str, options: ReadOptions) -> Any:
    """The igraph graph in `text`. igraph reads only real files, so the text goes through a scratch file."""
    import igraph

    with closing(Scratch(options.folder, np.uint8)) as copy, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        copy.append(np.frombuffer(text, np.uint8))
        copy.file.seek(0)
        try:
            graph = igraph.Graph.Read_GML(copy.file)
        except (igraph.InternalError, ValueError, OverflowError, MemoryError, NotImplementedError) as error:
            cause = re.sub(r"^Error at \S+ | -- .*", "", str(error))
            # At the end of a line, igraph already reports the next one.
            if match := re.search(r"line (\d+) \((.*)\)", cause):
                line = int(match[1]) - 1 if "unexpected end of line" in cause else int(match[1])
                name = f"{name}, line {max(1, line)}"
                cause = match[2]
            raise InputError(f"{name}: this is not valid GML: {plain(cause[:200])}") from None
    for warning in caught:
        if "entities" not in str(warning.message):
            log.warning(f"{name}: {plain(str(warning.message).partition(' Location:')[0][:200])}")
    return graph


def _respell(match: re.Match[bytes]) -> bytes:
    """Respell a number for igraph, which needs a digit on both sides of a point.

    NetworkX writes 1.E-05, and NP.FLOAT64(2.5) for NumPy's 2.5.
    """
    if match[0].startswith(b"NP"):
        return _TOKENS_TO_RESPELL.sub(_respell, match[0].removeprefix(b"NP.FLOAT64(").removesuffix(b")"))
    if match[0] != b".":  # a string or a comment
        return match[0]
    if match.string[match.start() - 1 : match.start()].isdigit():
        return b".0"
    return b"0." if match.string[match.end() : match.end() + 1].isdigit() else b"."


def _decode_reference(match: re.Match[str]) -> str:
    """Decode a reference such as &#233;. NetworkX writes these for all but ASCII, and igraph leaves them."""
    return chr(int(match[1])) if int(match[1]) < 0x110000 else match[0]
