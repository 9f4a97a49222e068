"""A mode table in memory: one row for each mode, checked."""

import bisect
import re
from dataclasses import dataclass
from decimal import Decimal
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bigswitch.formats.common.arrow import is_arrow, pa, pc
from bigswitch.formats.common.arrow_buffers import to_numpy
from bigswitch.formats.common.cells import Ids, as_floats, as_ids, as_list, pick, refuse, simplified
from bigswitch.formats.common.raw_batches import Batch, Column, Place, Table, first_true
from bigswitch.ingest.id_numbering import ranked
from bigswitch.model.graph import Flags, Floats, Ints
from bigswitch.support.errors import InputError, log, quoted
from bigswitch.support.limits import ENDLESS, MAX_DWELL, MAX_WEIGHT


@dataclass(frozen=True)
class ModeTable:
    """`columns` are in the order of the ascending `labels`.
    The k-th row of the input is `rows[k]` of these."""

    name: str
    labels: Ids
    rows: Ints
    columns: dict[str, NDArray[Any]]

    def positions(self, size: int, first: int, owner: str) -> Ints:
        """Our row for each of the `size` modes that `owner` numbers from `first`."""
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
    """Rows without ids are numbered from `first`."""
    ids, parts, places, count = [], [], list[Place](), 0
    for batch in table.batches:
        rows = len(batch.place.numbers)
        limits = {role for role in batch.columns if role.startswith("dwell")}
        if limits and dwell_given:
            kept = {role: batch.columns[role] for role in batch.columns.keys() - limits}
            batch = batch._replace(columns=kept)
            if not places:
                log.info(f"{table.name}: --dwell stands in for its dwell limits")
        elif limits in ({"dwell_min"}, {"dwell_max"}):
            cure = "give both dwell limits, or --dwell MIN MAX"
            raise InputError(f"{table.name} has only {limits.pop()}; {cure}")
        column = batch.columns.get("mode", np.arange(first + count, first + count + rows))
        ids.append(as_ids(column, "mode", batch.place))
        parts.append(checked_modes(batch, table))
        places.append(batch.place)
        count += rows
        if parts[-1].keys() != parts[0].keys():
            raise InputError(f"{table.name}: its batches do not all have the same columns")
    if not count:
        raise InputError(f"{table.name} lists no modes")
    labels, ranks = ranked(ids)
    starts = [0, *accumulate(map(len, ids))]

    def fault(row: int, cause: str) -> InputError:
        part = bisect.bisect_right(starts, row) - 1
        mode = quoted(labels[int(ranks[row])])
        return places[part].fault(row - starts[part], f"the mode {mode} {cause}")

    order = np.argsort(ranks, kind="stable")
    if len(labels) < count:
        raise fault(int(order[1:][np.diff(ranks[order]) == 0].min()), "is listed twice")
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    # The promise of --prior rests on this flag. In a plain graph all weights are 0, and all modes
    # count as stable.
    flagged = {"weight", "stable"} <= columns.keys() and columns["weight"].any()
    if flagged and (row := first_true(columns["stable"] & (columns["weight"] >= 0))) is not None:
        raise fault(row, "is marked stable, but its weight is not below 0 (its lambda is not below 1)")
    ordered = {name: column[order] for name, column in columns.items()}
    return ModeTable(table.name, labels, ranks, ordered)


LEAST_LAMBDA = 1e-300  # raising a lambda keeps every certificate valid
NEAR_ONE = 1e-3  # farther from 1, rounding is below a thousandth of the margin
_ABOVE_ONE = r"1[0.,]{15,}[1-9]"
_FLAGS = dict.fromkeys(("1", "1.0", "true", "t", "yes", "y", "stable"), True)
_FLAGS |= dict.fromkeys(("0", "0.0", "false", "f", "no", "n", "unstable"), False)


class Labelled(NamedTuple):
    """A checked batch of switches between ids. A weight of inf forbids its switch."""

    sources: Ids
    targets: Ids
    weights: Floats | None
    place: Place


def checked_switches(batch: Batch, table: Table) -> Labelled:
    sources, targets = (as_ids(batch.columns[role], role, batch.place) for role in ("source", "target"))
    role = next((role for role in ("weight", "mu") if role in batch.columns), None)
    if role is None:
        return Labelled(sources, targets, None, batch.place)
    values = as_floats(batch.columns[role], role, batch.place, table.decimal)
    if role == "mu":
        refuse(values <= 0, values, batch.place, "mu must be above 0, not {}")
        values = _log_factors(values, batch.columns[role])
    if table.mirror < 0:
        cause = f"in a skew-symmetric matrix the {role} {{}} makes the opposite switch -inf or worse"
        refuse((values == np.inf) | (role == "mu"), batch.columns[role], batch.place, cause)
    cause = f"a weight must be within ±{MAX_WEIGHT:g}, or inf for a switch that is not allowed; not {{}}"
    refuse((np.abs(values) > MAX_WEIGHT) & (values != np.inf), values, batch.place, cause)
    return Labelled(sources, targets, values, batch.place)


def checked_modes(batch: Batch, table: Table) -> dict[str, Any]:
    """The checked `weight`, `stable` and `dwell` of a batch of modes, as far as it has them."""
    columns, place, result = batch.columns, batch.place, dict[str, Any]()
    if "lambda" in columns:
        values = as_floats(columns["lambda"], "lambda", place, table.decimal)
        cause = "lambda must be finite and at least 0, not {}"
        refuse((values < 0) | (values == np.inf), values, place, cause)
        result["weight"] = _log_factors(np.maximum(values, LEAST_LAMBDA), columns["lambda"])
    elif "weight" in columns:
        values = result["weight"] = as_floats(columns["weight"], "weight", place, table.decimal) + 0.0
        cause = f"a mode's weight must be within ±{MAX_WEIGHT:g}, not {{}}"
        refuse(np.abs(values) > MAX_WEIGHT, values, place, cause)
    if "stable" in columns:
        flags = [_FLAGS.get(str(cell).strip().lower()) for cell in as_list(columns["stable"])]
        unknown = np.array([flag is None for flag in flags], bool)
        cause = "stable must be true or false (or 1 or 0, yes or no), not {}"
        refuse(unknown, columns["stable"], place, cause)
        result["stable"] = np.array(flags, bool)
    roles = [role if role in columns else "dwell" for role in ("dwell_min", "dwell_max")]
    if all(role in columns for role in roles):
        low, high = limits = [as_floats(columns[role], role, place, table.decimal) for role in roles]
        for role, steps in zip(roles, limits, strict=True):
            wrong = (steps < 1) | (steps > MAX_DWELL) | (steps != np.floor(steps))
            cause = f"{role} must be a whole number from 1 to {MAX_DWELL:,}, not {{}}"
            if role == "dwell_max":
                wrong &= steps != np.inf
                cause = f"{role} must be a whole number from 1 to {MAX_DWELL:,} or inf, not {{}}"
            refuse(wrong, columns[role], place, cause)
        refuse(low > high, columns[roles[0]], place, "dwell_min {} is above dwell_max")
        result["dwell"] = np.column_stack([low, np.minimum(high, ENDLESS)]).astype(np.int32)
    return result


def _log_factors(factors: Floats, column: Column) -> Floats:
    """The weights of some lambdas or mus.
    The next double up stands in where the rounding of a decimal could decide.

    That is near 1, where the weight is too small for the relative margin to cover it, and below the
    normal doubles.
    """
    rounded = (np.abs(factors - 1) < NEAR_ONE) | (factors < np.finfo(float).tiny)
    ones = np.flatnonzero(factors == 1)
    rounded[ones] = _is_more_than_one(pick(simplified(column), ones)) if len(ones) else False
    return np.log(np.where(rounded, np.nextafter(factors, np.inf), factors))


def _is_more_than_one(cells: Column) -> Flags:
    """Of cells that were read as 1.0, those like 1.00000000000000000001."""
    if isinstance(cells, np.ndarray):
        return np.asarray(cells > 1)
    if not is_arrow(cells):
        texts = (str(cell) if isinstance(cell, str | Decimal) else "" for cell in cells)
        return np.array([bool(re.search(_ABOVE_ONE, text)) for text in texts])
    return to_numpy(pc.cast(pc.match_substring_regex(cells, _ABOVE_ONE), pa.uint8())) > 0
