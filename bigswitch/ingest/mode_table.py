"""Check a table with a row for each mode, and hold it in memory.

Its columns may give the id of a mode, its dwell limits, whether it is stable, and either its `lambda` or its `weight`.
Lambda is the factor by which the mode's Lyapunov function may grow in one step, and the weight is its logarithm.
"""

import bisect
import re
from dataclasses import dataclass
from decimal import Decimal
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bigswitch.formats.common.arrow_columns import Column, as_list, is_arrow, normal_column, pa, pc, take_rows, to_numpy
from bigswitch.formats.common.cells import Ids, as_floats, as_ids, refuse_rows
from bigswitch.formats.common.reader_types import Batch, Place, Table, first_true
from bigswitch.ingest.id_numbering import rank_ids
from bigswitch.model.graph import Flags, Floats, Ints
from bigswitch.support.errors import InputError, log, quoted
from bigswitch.support.limits import ENDLESS, MAX_DWELL, MAX_WEIGHT

_LEAST_LAMBDA = 1e-300  # a smaller one is raised to this for a finite weight, which keeps every certificate valid
_NEAR_ONE = 1e-3  # farther from 1, the rounding of a factor is below a thousandth of the checkers' margin
_JUST_ABOVE_ONE = r"1[0.,]{15,}[1-9]"
_TRUTH_VALUES = dict.fromkeys(("1", "1.0", "true", "t", "yes", "y", "stable"), True)
_TRUTH_VALUES |= dict.fromkeys(("0", "0.0", "false", "f", "no", "n", "unstable"), False)


@dataclass(frozen=True)
class ModeTable:
    """A checked table of modes, sorted by id.

    Attributes
    ----------
    name
        What messages call the table.
    labels
        The ids in ascending order.
    rows
        For each row of the input, its row after sorting.
    columns
        Those of `weight`, `stable` and `dwell` that were given, in the order of `labels`.
    """

    name: str
    labels: Ids
    rows: Ints
    columns: dict[str, NDArray[Any]]

    def rows_for(self, size: int, first: int, owner: str) -> Ints:
        """The row in this table of each mode of another input, `owner`, which numbers `size` modes from `first`.

        The modes are matched by id if this table has exactly those ids, and otherwise by their order in the input.
        """
        if len(self.rows) != size:
            raise InputError(f"{self.name} lists {len(self.rows):,} modes, but {owner} has {size:,}")
        if isinstance(self.labels, np.ndarray):
            if (self.labels[0], self.labels[-1]) == (first, first + size - 1):
                return np.arange(size)
            if (np.diff(self.rows) < 0).any():
                raise InputError(
                    f"{self.name} numbers its modes from {self.labels[0]} to {self.labels[-1]}, "
                    f"out of order, but {owner} from {first} to {first + size - 1}; give "
                    "--index-base, or sort the table"
                )
        log.info(f"{self.name}: its rows name the modes of {owner}, in order")
        return self.rows


def read_modes(table: Table, first: int, dwell_given: bool) -> ModeTable:
    """Check a reader's table of modes, and sort it by id.

    Rows without ids are numbered from `first`. With `dwell_given`, the user's dwell limits replace those in the table.
    """
    ids, parts = [], []
    places: list[Place] = []
    count = 0
    for batch in table.batches:
        size = len(batch.place.numbers)
        dwell_roles = {role for role in batch.columns if role.startswith("dwell")}
        if dwell_roles and dwell_given:
            batch = batch._replace(columns={role: batch.columns[role] for role in batch.columns.keys() - dwell_roles})
            if not places:
                log.info(f"{table.name}: --dwell stands in for its dwell limits")
        elif dwell_roles in ({"dwell_min"}, {"dwell_max"}):
            raise InputError(f"{table.name} has only {dwell_roles.pop()}; give both dwell limits, or --dwell MIN MAX")
        column = batch.columns.get("mode", np.arange(first + count, first + count + size))
        ids.append(as_ids(column, "mode", batch.place))
        parts.append(_check_values(batch, table.decimal))
        places.append(batch.place)
        count += size
        if parts[-1].keys() != parts[0].keys():
            raise InputError(f"{table.name}: its batches do not all have the same columns")
    if not count:
        raise InputError(f"{table.name} lists no modes")
    labels, ranks = rank_ids(ids)
    starts = [0, *accumulate(map(len, ids))]

    def fault(row: int, cause: str) -> InputError:
        part = bisect.bisect_right(starts, row) - 1
        return places[part].fault(row - starts[part], f"the mode {quoted(labels[int(ranks[row])])} {cause}")

    order = np.argsort(ranks, kind="stable")
    if len(labels) < count:
        repeated_rows = order[1:][np.diff(ranks[order]) == 0]
        raise fault(int(repeated_rows.min()), "is listed twice")
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    # The guarantee of --prior rests on this flag. In a plain graph all weights are 0, and all modes count as stable.
    if {"weight", "stable"} <= columns.keys() and columns["weight"].any():
        row = first_true(columns["stable"] & (columns["weight"] >= 0))
        if row is not None:
            raise fault(row, "is marked stable, but its weight is not below 0 (its lambda is not below 1)")
    return ModeTable(table.name, labels, ranks, {name: column[order] for name, column in columns.items()})


def _check_values(batch: Batch, decimal: str) -> dict[str, Any]:
    """Parse and check those of `weight`, `stable` and `dwell` that a batch has. `decimal` is the decimal mark."""
    columns, place = batch
    result: dict[str, Any] = {}
    if "lambda" in columns:
        values = as_floats(columns["lambda"], "lambda", place, decimal)
        refuse_rows((values < 0) | (values == np.inf), values, place, "lambda must be finite and at least 0, not {}")
        result["weight"] = weights_of_factors(np.maximum(values, _LEAST_LAMBDA), columns["lambda"])
    elif "weight" in columns:
        values = as_floats(columns["weight"], "weight", place, decimal) + 0.0  # -0.0 becomes 0.0
        refuse_rows(
            np.abs(values) > MAX_WEIGHT, values, place, f"a mode's weight must be within ±{MAX_WEIGHT:g}, not {{}}"
        )
        result["weight"] = values
    if "stable" in columns:
        flags = [_TRUTH_VALUES.get(str(cell).strip().lower()) for cell in as_list(columns["stable"])]
        unknown = np.array([flag is None for flag in flags], bool)
        refuse_rows(unknown, columns["stable"], place, "stable must be true or false (or 1 or 0, yes or no), not {}")
        result["stable"] = np.array(flags, bool)
    roles = [role if role in columns else "dwell" for role in ("dwell_min", "dwell_max")]  # `dwell` serves as both
    if all(role in columns for role in roles):
        limits = [as_floats(columns[role], role, place, decimal) for role in roles]
        for role, steps in zip(roles, limits, strict=True):
            wrong = (steps < 1) | (steps > MAX_DWELL) | (steps != np.floor(steps))
            wanted = f"a whole number from 1 to {MAX_DWELL:,}"
            if role == "dwell_max":
                wrong &= steps != np.inf
                wanted += " or inf"
            refuse_rows(wrong, columns[role], place, f"{role} must be {wanted}, not {{}}")
        shortest, longest = limits
        refuse_rows(shortest > longest, columns[roles[0]], place, "dwell_min {} is above dwell_max")
        result["dwell"] = np.column_stack([shortest, np.minimum(longest, ENDLESS)]).astype(np.int32)
    return result


def weights_of_factors(factors: Floats, column: Column) -> Floats:
    """The logarithms of growth factors, lambda for modes or mu for switches, which were parsed from `column`.

    A factor is rounded up to the next double wherever the rounding of the user's decimal could decide a verdict. That
    is near 1, where the weight is too small for the relative margin to cover the error, and among the subnormal
    doubles. A factor of exactly 1 stays as it is.
    """
    round_up = (np.abs(factors - 1) < _NEAR_ONE) | (factors < np.finfo(float).tiny)
    ones = np.flatnonzero(factors == 1)
    if len(ones):
        round_up[ones] = _exceeds_one(take_rows(normal_column(column), ones))
    return np.log(np.where(round_up, np.nextafter(factors, np.inf), factors))


def _exceeds_one(cells: Column) -> Flags:
    """Among cells that were parsed as 1.0, which are really larger, like 1.00000000000000000001."""
    if isinstance(cells, np.ndarray):
        return np.asarray(cells > 1)
    if not is_arrow(cells):
        texts = (str(cell) if isinstance(cell, str | Decimal) else "" for cell in cells)
        return np.array([bool(re.search(_JUST_ABOVE_ONE, text)) for text in texts])
    return to_numpy(pc.cast(pc.match_substring_regex(cells, _JUST_ABOVE_ONE), pa.uint8())) > 0
