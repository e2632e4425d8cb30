"""Finds what is not data in a table: codes for missing values, and rows or runs that summarise the others."""

import re

import numpy as np

from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.messages import Message
from gpuwarm.core.wording import counted, shortened
from gpuwarm.io.names import fold, means
from gpuwarm.io.tables import cells
from gpuwarm.io.tables.table import Table, look_up

_LABEL_COLUMNS = 50  # a row's label is looked for in the first 50 columns
_MAX_FOOTER_ROWS = 12  # the most rows of summaries and notes below a table
_SPREADSHEET_ROWS = 2**20  # a longer table has no formulas below it
_USUAL_CODE = re.compile(r"-1|-99+(\.9+)?|999+(\.9+)?|-?3276[78]|65535|-?214748364[78]|4294967295")
_HUGE = 1e18  # the largest values of 64-bit integers and of floats are beyond it
_FAR = 1000  # an unusual code must lie 1,000 ranges of the other values away from them


def clear_missing(table: Table, options: FileOptions) -> None:
    """Empty the cells that --missing names."""
    marks, decimal = options.missing, cells.MARKS.get(options.decimal or "")
    if not marks:
        return
    words = set(map(fold, marks))
    for column, labels in list(table.labels.items()):
        if words.intersection(map(fold, labels)):
            codes = [np.nan if fold(label) in words else at for at, label in enumerate(labels)]
            table.set_texts(column, look_up(codes, table.numbers[column]), labels)
            table.type_texts(column, decimal)
    faults = {at: {row: x for row, x in own.items() if fold(x) not in words} for at, own in table.faults.items()}
    table.faults = {at: own for at, own in faults.items() if own}
    values = [cells.any_number(mark) for mark in marks if cells.is_number(mark)]
    for column in set(range(len(table.names))) - set(table.labels) if values else ():
        table.numbers[column, np.isin(table.numbers[column], np.array(values))] = np.nan


def check_marks(table: Table, column: int, values: np.ndarray) -> None:
    """Refuse a measure with a value such as -999 that lies far from all the others."""
    low, high = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
    for mark in (low, high):
        if _is_missing_code(float(mark), values):
            text = repr(float(mark)).removesuffix(".0")
            row = int((table.numbers[column] == mark).argmax())
            raise table.refuse(column, row, Message("missing_value_code_suspected", text=text))
    if low < -3 * high < 0 and means(table.names[column], "span") and (values < 0).sum() < 0.2 * (values >= 0).sum():
        row = int((table.numbers[column] == low).argmax())
        raise table.refuse(column, row, Message("negative_duration_suspected", value=low))


def _is_missing_code(mark: float, values: np.ndarray) -> bool:
    """A usual code such as -999 need only be an outlier. Any other value must be an extreme one, and repeat."""
    is_customary = abs(mark) >= _HUGE or bool(_USUAL_CODE.fullmatch(f"{mark:.12g}"))
    if not mark or not (is_customary or np.count_nonzero(values == mark) > 1):
        return False
    others = values[(values != mark) & ~np.isnan(values)]
    if len(others) < 10 or not np.ptp(others):
        return False
    if mark == -1:  # among measurements that are never negative
        return bool(others.min() >= 0 and len(np.unique(others[:1000] % 1)) > 10)
    if not is_customary and values[0] == mark:  # the state in which every run starts
        return False
    distance = np.abs(others - mark).min() / np.ptp(others)
    return bool(distance > 1 or mark < 0 <= others.min()) if is_customary else bool(distance > _FAR)


def without_summaries(table: Table) -> Table:
    """The table without its rows of totals or averages, and without a run that is the average of the others."""
    found: dict[int, tuple[int, str]] = {}
    for column in range(min(len(table.names), _LABEL_COLUMNS)) if len(table.names) > 1 else ():
        texts = _summary_labels(table, column) if column in table.labels else _summary_faults(table, column)
        found = {row: (column, text) for row, text in texts.items()} | found
    found = dict.fromkeys(_rows_of_sums(table), (0, "sum")) | found
    found = _footer(table, found) | found
    if not found or len(found) == table.rows:
        return table
    column, text = found[min(found)]
    more = f", with {counted(len(found) - 1, 'more row')} of summaries" if len(found) > 1 else ""
    place = table.locate(column, min(found))
    kept = table.subset(np.delete(np.arange(table.rows), list(found)))
    kept.warnings.append(Message("summary_rows_left_out", place=place, text=shortened(text, 40), more=more))
    return kept


def _summary_faults(table: Table, column: int) -> dict[int, str]:
    """Words such as Total among a column's numbers, and the quartiles that follow them in pandas' `describe`."""
    faults = table.faults.get(column, {})
    words = {text for text in set(faults.values()) if means(text, "total", "summary")}
    found = {row: text for row, text in faults.items() if text in words}
    for row in [row for row, text in found.items() if text == "min" and found.get(row + 4) == "max"]:
        found |= dict.fromkeys(range(row + 1, row + 4), "quartile")
    return found


def _summary_labels(table: Table, column: int) -> dict[int, str]:
    """Words such as Total in a text column, if they are rare there or its other labels number runs or days."""
    labels, codes = table.labels[column], table.numbers[column]
    odd = [at for at, label in enumerate(labels) if not label[-1:].isdigit() or "otal" in label]
    words = [at for at in odd[-2000:] if means(labels[at], "total")]
    if not words or len(words) == len(labels):
        return {}
    counts = np.bincount(codes[codes >= 0].astype(int), minlength=len(labels))
    others = np.delete(np.arange(len(labels)), words)
    are_numbered = all(re.search(r"\d", labels[at]) for at in others[:100]) and not means(table.names[column], "part")
    if not (are_numbered or means(table.names[column], "replication", "time")):
        words = [at for at in words if 20 * counts[at] <= np.median(counts[others])]
    return {int(row): labels[int(codes[row])] for row in np.flatnonzero(np.isin(codes, words))}


def _rows_of_sums(table: Table) -> list[int]:
    """The last row of the table or of each block, if one of its cells is the sum of those above it."""
    tail = np.abs(table.numbers[:_LABEL_COLUMNS, -100:])
    if table.blocks is None and not (tail[:, -1] > 5 * np.fmax.reduce(tail[:, :-1], axis=1, initial=0)).any():
        return []
    blocks = np.zeros(1, int) if table.blocks is None else np.flatnonzero(np.diff(table.blocks.numbers, prepend=-1))
    ends = np.append(blocks[1:], table.rows)
    numeric = [at for at in range(min(len(table.names), _LABEL_COLUMNS)) if at not in table.labels]
    last, before = (np.abs(table.numbers[np.ix_(numeric, np.maximum(ends - back, 0))]) for back in (1, 2))
    found = []
    for block in np.flatnonzero((ends - blocks > 10) & (last > 3 * before).any(axis=0)):
        above, total = table.numbers[numeric, blocks[block] : ends[block] - 1], table.numbers[numeric, ends[block] - 1]
        is_sum = np.abs(np.nansum(above, axis=1) - total) <= 1e-4 * np.abs(total)
        is_large = np.abs(total) > 5 * np.nan_to_num(np.abs(above)).max(axis=1)
        if (is_sum & is_large).any():
            found.append(int(ends[block]) - 1)
    return found


def _footer(table: Table, found: dict[int, tuple[int, str]]) -> dict[int, tuple[int, str]]:
    """The rows at the end, starting from the first that summarises those above it or has only words."""
    last = range(max(table.rows - _MAX_FOOTER_ROWS, _MAX_FOOTER_ROWS), table.rows)
    worded = {row: (column, own[row]) for column, own in sorted(table.faults.items())[:1] for row in last if row in own}
    numeric = [at for at in range(min(len(table.names), _LABEL_COLUMNS)) if at not in table.labels]
    for row in last if len(table.names) > 1 and worded else ():
        is_note = row in worded and np.isnan(table.numbers[numeric, row]).all()
        if (is_note or row in found) and all(later in worded for later in range(row, table.rows)):
            return {later: worded[later] for later in range(row, table.rows)}
    if found or not last or table.rows > _SPREADSHEET_ROWS:
        return {}
    numbers = table.numbers if len(numeric) == len(table.names) else table.numbers[numeric]
    return dict.fromkeys(range(_first_summary(numbers, last), table.rows), (0, "sum or mean"))


def _first_summary(numbers: np.ndarray, rows: range) -> int:
    """The first of these rows that has the sum or the mean of those above it in every column, or `rows.stop`."""
    known, sums = numbers, numbers[:, : rows[0] - 1].sum(axis=1, keepdims=True)
    counts = np.array(rows)
    if not (np.isfinite(sums).all() and np.isfinite(numbers[:, rows[0] - 1 :]).all()):
        is_known = np.isfinite(numbers)
        known, counts = np.where(is_known, numbers, 0), is_known.cumsum(axis=1)[:, rows[0] - 1 : -1]
        sums = known[:, : rows[0] - 1].sum(axis=1, keepdims=True)
    values, spreads = numbers[:, rows[0] :], known[:, : rows[0] : 1 + rows[0] // 1000].std(axis=1, keepdims=True)
    sums = sums + known[:, rows[0] - 1 : -1].cumsum(axis=1)
    centres = sums / counts
    used = np.isfinite(values) & (spreads > 1e-9 * np.abs(centres))  # a constant's spread is its rounding error
    is_sum = (np.abs(values - sums) <= 1e-4 * np.abs(sums)) & (np.abs(sums) > 5 * np.abs(centres) + 10 * spreads)
    # Rounding is allowed for only where several columns rule out chance.
    is_mean = (np.abs(values - centres) <= np.where(used.sum(axis=0) > 2, 1e-3, 1e-9) * spreads) & (values % 1 != 0)
    found = used.any(axis=0) & ((is_sum | ~used).all(axis=0) | (is_mean | ~used).all(axis=0))
    return rows[found.argmax()] if found.any() else rows.stop
