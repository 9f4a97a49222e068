"""Pajek's .net format: `*Vertices N`, a line for each vertex, and then sections of directed arcs and undirected edges.

It is parsed here, because igraph's reader drops all that follows a blank line or a numbered relation, gives every edge
the direction of the last section, and refuses drawing parameters that are not in the order that it expects.
"""

import re
from array import array
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from itertools import pairwise
from typing import NoReturn

import numpy as np

from bigswitch.formats.common.arrow_columns import from_strings
from bigswitch.formats.common.cells import has_nonzero_digit, parse_number
from bigswitch.formats.common.graph_tables import graph_table, is_node_role, node_labels
from bigswitch.formats.common.input_bytes import Stream
from bigswitch.formats.common.reader_types import ReadOptions, Table
from bigswitch.support.errors import InputError, log, quoted

SPARE_VERTICES = 10**6  # a file may declare this many more vertices than it has bytes, which bounds the memory

_WORD = re.compile(r'"([^"]*)"|([^ \t]+)')
_DRAWING = re.compile(r"[A-Za-z\[%]")  # what starts a drawing parameter, a time span or a comment
_EDGE_SECTIONS = ("*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix")
_OTHER_OBJECTS = ("*partition", "*vector", "*permutation")  # of a project file; each has a *Vertices of its own


def read(stream: Stream, options: ReadOptions) -> Table:
    """Read the first network in the file. Vertices are named by their labels if those are unique, else by their
    numbers.
    """
    name = stream.name
    network = _PajekParser(stream.text().decode(), name, cache(partial(is_node_role, options)))
    vertices = range(network.size)
    nodes = {key: [cells.get(i) for i in vertices] for key, cells in network.attributes.items()}
    ids = node_labels(range(1, network.size + 1), nodes, ("name",), name)
    attributes = {"weight": from_strings(network.weights)} if any(network.weights) else {}
    edges = np.array(network.ends).reshape(-1, 2), attributes, np.array(network.undirected, bool)
    table = graph_table((ids, nodes), edges, name, options, 1, np.array(network.lines))
    return replace(table, decimal=options.decimal or ".")


class _PajekParser:
    """Parses the first network in `text`. Vertices count from 0, and weights stay text, empty where there is none.

    `is_wanted` picks the words on a vertex's line that are followed by an attribute. The others are for drawing.
    """

    def __init__(self, text: str, name: str, is_wanted: Callable[[str], bool]) -> None:
        self._name, self._is_wanted = name, is_wanted
        self._max_size = SPARE_VERTICES + len(text)
        self.size = 0
        self.attributes: dict[str, dict[int, str]] = {}
        self.ends, self.lines, self.undirected = array("q"), array("q"), array("b")
        self.weights: list[str] = []
        self._line = 0
        self._section = ""
        self._first_side = 0  # in a bipartite network, the number of vertices that are the rows of its matrix
        self._entries = 0  # of the matrix so far
        self._read(text)
        self._end_section()

    def _fail(self, cause: str) -> NoReturn:
        raise InputError(f"{self._name}, line {self._line}: {cause}")

    def _read(self, text: str) -> None:
        for self._line, line in enumerate(text.split("\n"), 1):
            words = line.split()
            if not words or words[0][0] == "%":
                continue
            if words[0][0] == "*":
                self._end_section()
                section = words[0].partition(":")[0].lower()
                if section == "*vertices" and self._section in _OTHER_OBJECTS:
                    self._section = "values"
                    continue
                if section == "*vertices" and self.size:
                    log.warning(f"{self._name}, line {self._line}: a second network begins; only the first is read")
                    return
                self._begin_section(section, words)
            elif self._section == "*vertices":
                self._vertex_line([in_quotes or bare for in_quotes, bare in _WORD.findall(line)])
            elif self._section == "*matrix":
                self._matrix_line(words)
            elif self._section in _EDGE_SECTIONS:
                # "2:" is the number of a relation.
                self._edge_line(words[1:] if words[0][-1] == ":" else words)
            elif not self.size and self._section in ("", "*network"):
                self._fail("a Pajek network begins with *Vertices and their number")

    def _begin_section(self, section: str, words: list[str]) -> None:
        self._section, self._entries = section, 0
        if section == "*vertices":
            self.size = _count_or_zero(words[1]) if len(words) > 1 else 0
            self._first_side = _count_or_zero(words[2]) if len(words) > 2 else 0
            if not self._first_side < self.size <= self._max_size:
                self._fail(
                    "the number of vertices is not one, or is above the limit of "
                    f"{SPARE_VERTICES:,} and one more for each byte of the file"
                )
        elif section in _EDGE_SECTIONS and not self.size:
            self._fail("a Pajek network begins with *Vertices and their number")
        elif section not in (*_EDGE_SECTIONS, "*network"):
            log.warning(f"{self._name}, line {self._line}: the section {quoted(words[0])} is not read")

    def _end_section(self) -> None:
        """Check that a matrix that ends here is complete."""
        rows = self._first_side or self.size
        width = self.size - self._first_side
        if self._section == "*matrix" and self._entries != rows * width:
            self._fail(f"the matrix above has {self._entries:,} numbers, not {rows:,} x {width:,}")

    def _vertex(self, word: str) -> int:
        """The index of the vertex whose number is `word`."""
        vertex = _count_or_zero(word)
        if not 0 < vertex <= self.size:
            self._fail(f"{quoted(word)} is not the number of a vertex, 1 to {self.size:,}")
        return vertex - 1

    def _vertex_line(self, words: list[str]) -> None:
        """Read a vertex's number, its label, and any attributes."""
        vertex = self._vertex(words[0])
        candidates = ((key, value) for key, value in pairwise(words[2:]) if key[:1].isalpha())
        pairs = [(key, value) for key, value in candidates if self._is_wanted(key)]
        if len(words) > 1:
            pairs.append(("name", words[1]))
        for key, value in pairs:
            self.attributes.setdefault(key, {})[vertex] = value

    def _edge_line(self, words: list[str]) -> None:
        """Read one edge with its weight, or in a list section a source with all its targets."""
        undirected = self._section.startswith("*edges")
        if words and self._section.endswith("list"):
            source = self._vertex(words[0])
            for word in words[1:]:
                self._add(source, self._vertex(word.removeprefix("-")), "", undirected)
            return
        if len(words) < 2:
            self._fail("a switch needs a source and a target")
        weight = words[2] if len(words) > 2 else ""
        if _DRAWING.match(weight) and parse_number(weight) is None:
            weight = ""
        self._add(self._vertex(words[0]), self._vertex(words[1]), weight, undirected)

    def _matrix_line(self, words: list[str]) -> None:
        """Read the next entries of a matrix, whose rows may span lines. Each that is not zero is an edge."""
        for word in words:
            row, column = divmod(self._entries, self.size - self._first_side)
            self._entries += 1
            if parse_number(word.replace(",", ".")) != 0 or has_nonzero_digit(word):
                self._add(row, self._first_side + column, word, self._first_side > 0)

    def _add(self, source: int, target: int, weight: str, undirected: bool) -> None:
        self.ends.extend((source, target))
        self.weights.append(weight)
        self.lines.append(self._line)
        self.undirected.append(undirected)


def _count_or_zero(word: str) -> int:
    return int(word) if word.isdecimal() and len(word) < 16 else 0
