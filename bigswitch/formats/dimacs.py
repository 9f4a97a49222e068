"""DIMACS shortest-path files: `p sp MODES SWITCHES`, then `a SOURCE TARGET WEIGHT` on each line.

Modes count from 1, and a line that starts with `c` is a comment.
"""

import numpy as np

from bigswitch.formats.common.cells import refuse
from bigswitch.formats.common.input_bytes import Stream
from bigswitch.formats.common.reader_types import Batch, Reading, Table
from bigswitch.formats.common.text_batches import counted, declared_counts, parsed_batches
from bigswitch.formats.common.text_records import SPACES, Layout, Record, head_and_blocks, records
from bigswitch.support.errors import InputError


def read(stream: Stream, reading: Reading) -> Table:
    head, blocks = head_and_blocks(stream, reading)
    rows = (row for row in records(head, 1, SPACES, "c") if not row.comment)
    problem = next(rows, Record(1, [], 0))
    where = f"{stream.name}, line {problem.line}"
    if problem.cells[:1] != ["p"] or problem.cells[1:2] in (["max"], ["min"]):
        cause = "a DIMACS shortest-path file starts with a line like 'p sp MODES SWITCHES'"
        raise InputError(f"{where}: {cause}")
    size, entries = declared_counts(problem.cells[2:], 2, where, "modes and switches, after 'p sp'")
    arc = next(rows, problem)
    if arc.cells[:1] == ["a"] and len(arc.cells) == 5:
        raise InputError(
            f"{stream.name}, line {arc.line}: this is DIMACS with transit times, but a switch takes no time; "
            "to drop them, pipe it through awk '$1 == \"a\" {print $2, $3, $4}' and read -"
        )
    roles = {"kind": 0, "source": 1, "target": 2, reading.values or "weight": 3}
    batches = parsed_batches(blocks, Layout(roles, 4, problem.line + 1, comments="c"), stream.name)
    return Table(
        stream.name, counted(map(_arcs, batches), entries, where), size, 1, entries, decimal=reading.decimal or "."
    )


def _arcs(batch: Batch) -> Batch:
    kinds = batch.columns["kind"]
    if kinds.unique().to_pylist() not in ([], ["a"]):
        wrong = np.array([kind != "a" for kind in kinds.to_pylist()])
        refuse(wrong, kinds, batch.place, "a line starts with 'a' or 'c', not with {}")
    return batch
