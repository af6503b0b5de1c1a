"""Tells a table's data from its blank lines, notes, totals and further tables."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from service.ingest.errors import counted, quoted, unreadable
from service.ingest.names import BLANKS, tidy
from service.ingest.numbers import is_missing, is_number
from service.ingest.options import ReadOptions
from service.ingest.spellings import spelling_of
from service.ingest.table import Mask, Notes, Table, as_mask, as_text, remark
from service.ingest.truncation import check_short_ending, shape
from service.ingest.vocabulary import SUMMARY, is_time_name
from trustcore.data.codes import Code

_MAX_TEXT_ROWS = 5_000


def data_rows(table: Table, time: int | None, options: ReadOptions, notes: Notes) -> Table:
    """The rows of the chosen table that hold observations. `time` is the column of their times."""
    table = _without_blank_rows(table, time, notes)
    check_short_ending(table)
    dated = _dated(table, time, options)
    others = np.flatnonzero(~dated)
    if len(others) > _MAX_TEXT_ROWS or len(others) == len(dated):
        row = int(others[0]) if len(others) else None
        raise unreadable("The file holds no rows of data." if row is None else _no_time(table, row, time))
    cells = zip(*(as_text(column.take(others)).to_pylist() for column in table.columns), strict=True)
    text = {int(row): [tidy(cell) for cell in found] for row, found in zip(others, cells, strict=True)}
    start, stop = _choose_table(table, time, dated, text, options, notes)
    if start:
        table = replace(table, header=[text[start - 1]])
    rows = start + np.flatnonzero(dated[start:stop])
    for row, found in text.items():
        if start <= row < stop:
            _skip_undated(table, row, found, time, row > rows[-1], notes)
    table = table.take(rows)
    if text:
        table = replace(table, remarks=(*table.remarks, *map(remark, text.values())))
    for line in table.lines[np.isin(table.lines, list(table.ragged))][:1]:
        raise unreadable(
            f"Line {line} has {counted(table.ragged[line], 'cell')}, but the table has {len(table.columns)} "
            "columns. The file may be cut off, or a number may hold the separator without being quoted."
        )
    return table


def _without_blank_rows(table: Table, time: int | None, notes: Notes) -> Table:
    blank = np.arange(len(table.lines))
    for column in table.columns:
        if len(blank):
            cells = column if len(blank) == len(column) else column.take(blank)
            empty = pc.equal(pc.utf8_trim(cells, BLANKS), "") if cells.type == "string" else cells.is_null()
            blank = blank[as_mask(empty)]
    if time is None:
        # Where rows are dated by counting, a blank one between others is a missing value.
        blank = blank[blank - np.arange(len(blank)) == len(table.lines) - len(blank)]
    notes.skip("blank", table.lines[blank])
    return table.take(np.delete(np.arange(len(table.lines)), blank))


def _dated(table: Table, time: int | None, options: ReadOptions) -> Mask:
    """Rows whose time cell is meant as a time. Whether it is a valid one is settled later."""
    if time is None or len(table.lines) == 0:
        return np.ones(len(table.lines), dtype=bool)
    cells = as_text(table.columns[time])
    if pc.equal(pc.find_substring(cells, "-"), 4).false_count == 0 and spelling_of(cells[-1].as_py()):
        return np.ones(len(cells), dtype=bool)
    dated = as_mask(pc.match_substring_regex(cells, r"\d")).copy()
    wordy = np.flatnonzero(dated & as_mask(pc.match_substring_regex(cells, r"^[^-\d]|\pL{3}")))
    if len(wordy) and not options.date_format:
        # Cells of one shape are all dates or all notes, so one of each is examined.
        shapes = pc.replace_substring_regex(cells.take(wordy), r"\d", "1").dictionary_encode()
        is_date = [
            bool(spelling_of(each)) or is_number(each) for each in shapes.dictionary[:2000].to_pylist()
        ]
        if dated.sum() > len(wordy) or any(is_date):
            is_date += [True] * (len(shapes.dictionary) - len(is_date))
            dated[wordy] = np.array(is_date)[shapes.indices.to_numpy()]
    return dated


def _choose_table(
    table: Table,
    time: int | None,
    dated: Mask,
    text: dict[int, list[str]],
    options: ReadOptions,
    notes: Notes,
) -> tuple[int, int]:
    """The range of rows to read. A table starts under a new header, or under a title and a header."""
    known = [[label.casefold() for label in row] for row in table.header]
    starts = [0]
    for row, cells in text.items():
        if time is None or row + 1 == len(dated) or not dated[row + 1] or not dated[:row].any():
            continue
        labels = [cell for index, cell in enumerate(cells) if index != time and cell]
        repeated = [cell.casefold() for cell in cells] in known
        if repeated:
            above = row - 1
            while above in text and [cell.casefold() for cell in text[above]] in known:
                above -= 1
            if above in text:
                starts.append(row + 1)
        elif not all(map(is_missing, labels)) and (
            is_time_name(cells[time]) or not (cells[time] or any(map(is_number, labels)))
        ):
            starts.append(row + 1)
    chosen = options.table or 1
    if chosen > len(starts):
        raise unreadable(
            f"?table={chosen} was given, but the file holds {counted(len(starts), 'table')}.", "table"
        )
    if len(starts) == 1 or time is None:
        return 0, len(dated)
    times = as_text(table.columns[time])
    shapes = [shape(times[start + int(dated[start:].argmax())].as_py().strip(BLANKS)) for start in starts]
    places = ", ".join(table.where(start) for start in starts[:10])
    if options.table is None:
        # Further tables on another calendar, such as yearly sums under monthly data, only restate the first.
        if any(len(other) >= len(shapes[0]) - 2 and len(other) > 4 for other in shapes[1:]):
            raise unreadable(
                f"The file holds {len(starts)} tables, starting in {places}. Choose one with ?table=1.",
                "table",
            )
        notes.warn(
            Code.FILE_PART_UNREAD,
            f"The file holds {len(starts)} tables, starting in {places}. "
            "Only the first was read; ?table=2 reads the next.",
        )
    start, stop = starts[chosen - 1], [*starts, len(dated)][chosen]
    notes.skip("in another table", np.concatenate([table.lines[:start], table.lines[stop:]]))
    return start, stop


def _skip_undated(
    table: Table, row: int, cells: list[str], time: int | None, last: bool, notes: Notes
) -> None:
    line = [int(table.lines[row])]
    if cells in table.header:
        notes.skip("repeated header", line)
    elif not any(map(is_number, cells)):
        notes.skip("note or footer", line)
    elif any(SUMMARY.match(cell) for cell in cells):
        notes.skip("total or summary", line)
    elif last and (line[0] in table.ragged or 2 * sum(map(is_number, cells)) < sum(map(bool, cells)) - 1):
        notes.skip("note or footer", line)
    else:
        raise unreadable(_no_time(table, row, time))


def _no_time(table: Table, row: int, time: int | None) -> str:
    cell: pa.Scalar = as_text(table.columns[time or 0])[row]
    found = f"{quoted(cell)} is not a time" if re.search(r"\S", cell.as_py()) else "its time is empty"
    return f"{table.where(row).capitalize()} holds values, but {found}."
