"""The shortest-path format of the 9th DIMACS Implementation Challenge.

A line `p sp MODES SWITCHES` is followed by lines `a SOURCE TARGET WEIGHT`. Modes count from 1, and a line that starts
with `c` is a comment.
"""

import numpy as np

from bigswitch.formats.common.cells import refuse_rows
from bigswitch.formats.common.input_bytes import Stream
from bigswitch.formats.common.reader_types import Batch, ReadOptions, Table
from bigswitch.formats.common.text_batches import declared_counts, parsed_batches, require_count
from bigswitch.formats.common.text_records import SPACES, Record, TextLayout, head_and_blocks, records
from bigswitch.support.errors import InputError


def read(stream: Stream, options: ReadOptions) -> Table:
    """Read the arcs, and check their number against the problem line."""
    head, blocks = head_and_blocks(stream, options)
    rows = (row for row in records(head, 1, SPACES, "c") if not row.comment)
    problem = next(rows, Record(1, [], 0))
    where = f"{stream.name}, line {problem.line}"
    if problem.cells[:1] != ["p"] or problem.cells[1:2] in (["max"], ["min"]):
        raise InputError(f"{where}: a DIMACS shortest-path file starts with a line like 'p sp MODES SWITCHES'")
    size, entries = declared_counts(problem.cells[2:], 2, where, "modes and switches, after 'p sp'")
    arc = next(rows, problem)
    if arc.cells[:1] == ["a"] and len(arc.cells) == 5:
        raise InputError(
            f"{stream.name}, line {arc.line}: this is DIMACS with transit times, but a switch takes no time; "
            "to drop them, pipe it through awk '$1 == \"a\" {print $2, $3, $4}' and read -"
        )
    roles = {"kind": 0, "source": 1, "target": 2, options.values or "weight": 3}
    batches = parsed_batches(blocks, TextLayout(roles, 4, problem.line + 1, comments="c"), stream.name)
    batches = require_count(map(_check_arc_lines, batches), entries, where)
    return Table(stream.name, batches, size, first=1, entries=entries, decimal=options.decimal or ".")


def _check_arc_lines(batch: Batch) -> Batch:
    """Return the batch if each of its lines starts with `a`, and raise otherwise."""
    kinds = batch.columns["kind"]
    if kinds.unique().to_pylist() not in ([], ["a"]):
        wrong = np.array([kind != "a" for kind in kinds.to_pylist()])
        refuse_rows(wrong, kinds, batch.place, "a line starts with 'a' or 'c', not with {}")
    return batch
