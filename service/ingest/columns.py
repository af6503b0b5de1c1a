"""What each column of a table holds, and which columns give a row its time."""

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from service.ingest.errors import listed, quoted, unreadable
from service.ingest.names import BLANKS
from service.ingest.numbers import MISSING, is_missing, is_number
from service.ingest.options import ReadOptions
from service.ingest.spellings import NUMERIC, is_time_of_day, spelling_of
from service.ingest.table import Table, as_text
from service.ingest.vocabulary import field_of, is_time_name, is_unnamed, key

_SAMPLE = 24
_MISSING = pa.array(sorted(MISSING))
_CLOCK_NAMES = ("time", "hour", "hourending", "zeit", "uhrzeit", "czas", "hora", "heure", "время")


@dataclass(frozen=True)
class Column:
    index: int
    labels: tuple[str, ...]  # its cell in each header row
    content: str  # "date", "clock", "number", "text" or "empty"
    sample: tuple[str, ...]  # filled cells from top to bottom
    aligned: tuple[str, ...]  # cells, filled or not, from the same rows in every column

    @property
    def title(self) -> str:
        return " ".join(label for label in self.labels if label) or f"column {self.index + 1}"

    @cached_property
    def keys(self) -> set[str]:
        return {key(label) for label in self.labels}

    @property
    def unnamed(self) -> bool:
        return all(map(is_unnamed, self.labels))

    @property
    def time_named(self) -> bool:
        return any(map(is_time_name, self.labels))

    @property
    def counts_rows(self) -> bool:
        """Whether this is the row number that pandas and R write."""
        anonymous = self.unnamed or self.keys <= {"", "index", "no", "nr", "row", "obs"}
        return (
            anonymous
            and self.index == 0
            and all(cell.isdigit() for cell in self.sample)
            and bool(self.labels)
        )


def describe(table: Table) -> list[Column]:
    columns = []
    for index, cells in enumerate(table.columns):
        typed = pa.types.is_floating(cells.type)
        aligned = _spread(cells)
        sample = tuple(cell for cell in aligned if (cell if typed else not is_missing(cell)))
        if len(sample) < min(len(cells), 4):
            empty = (
                cells.is_null() if typed else pc.is_in(pc.utf8_lower(pc.utf8_trim(cells, BLANKS)), _MISSING)
            )
            sample = _spread(cells.filter(pc.invert(empty)))
        content = "number" if typed and sample else _content(sample)
        columns.append(Column(index, tuple(row[index] for row in table.header), content, sample, aligned))
    return columns


def _spread(cells: pa.Array) -> tuple[str, ...]:
    rows = np.linspace(0, len(cells) - 1, min(len(cells), _SAMPLE)).round().astype(np.int64)
    return tuple(cell.strip(BLANKS) for cell in as_text(cells.take(rows)).to_pylist())


def _content(sample: tuple[str, ...]) -> str:
    if not sample:
        return "empty"
    for content, test in (("date", spelling_of), ("clock", is_time_of_day)):
        hits = sum(bool(test(cell)) for cell in sample)
        if 2 * hits >= len(sample) or hits > 2:
            return content
    # A few numbers are enough: the rest of the column is then refused by name, not dropped.
    return "number" if 5 * sum(map(is_number, sample)) >= len(sample) else "text"


def find_column(columns: list[Column], wanted: str, parameter: str) -> Column:
    """The column with a given name, in any letter case, or with a given position from 1."""
    tests = (
        lambda column: wanted in (*column.labels, column.title),
        lambda column: bool(key(wanted)) and key(wanted) in column.keys,
        lambda column: wanted == str(column.index + 1),
    )
    for test in tests:
        for column in filter(test, columns):
            return column
    raise unreadable(
        f"?{parameter}= names {quoted(wanted)}, but the columns are {listed(c.title for c in columns)}.",
        parameter,
    )


def time_columns(columns: list[Column], options: ReadOptions) -> list[Column]:
    """The date column and any time-of-day column; or year, month and day; or none in an undated file."""
    calendar = [
        [c for c in columns if part in c.keys and c.content == "number"] for part in ("year", "month", "day")
    ]
    dates = [column for column in columns if column.content == "date"]
    if options.time_column:
        date = find_column(columns, options.time_column, "time_column")
    elif dates:
        date = _main_date(dates, columns)
    elif all(calendar[:2]):
        return [found[0] for found in calendar if found] + _clock(columns, None)
    elif numeric := [column for column in columns if _may_be_time(column, column is columns[-1], options)]:
        date = min(numeric, key=lambda c: (not c.time_named, bool(c.keys & set(_CLOCK_NAMES)), _closes(c)))
    else:
        return []
    return [date, *_clock(columns, date)]


def _main_date(dates: list[Column], columns: list[Column]) -> Column:
    if len(dates) == 1:
        return dates[0]
    plain = [c for c in dates if c.keys & {"date", "datetime", "time", "timestamp", "tradedate"} or c.unnamed]
    if plain:
        # Beside a plain date, a full timestamp is the finer of the two.
        return max(plain, key=lambda column: len(set(column.sample)))
    varied = [column for column in dates if len(set(column.sample)) > 1] or dates
    varied = [column for column in varied if not _closes(column)] or varied
    if len({column.sample for column in varied}) == 1:
        return varied[0]
    raise unreadable(
        f"Several columns hold times: {listed(c.title for c in varied)}. Choose one with ?time_column=.",
        "time_column",
    )


def _may_be_time(column: Column, last: bool, options: ReadOptions) -> bool:
    """Whether a column without recognised dates holds the times, as numbers or in a strange spelling."""
    numbers = [float(cell.replace(",", ".")) for cell in column.sample if re.fullmatch(NUMERIC, cell)]
    if column.content == "clock" or not any(re.search(r"\d", cell) for cell in column.sample):
        return False
    if options.date_format:
        return column.time_named or column.index == 0
    large = bool(numbers) and np.median(np.abs(numbers)) >= 1800
    if column.time_named and not column.keys & {"t", "index", "data", "dt", "ts"}:
        return large or not (options.start and numbers)
    if not large:
        return False
    # Prices can be as large as serial dates, but they neither are whole nor keep to one direction.
    steps = np.diff(numbers)
    one_way = max(np.mean(steps >= 0), np.mean(steps <= 0)) if len(steps) >= 5 else 0
    whole = all(number.is_integer() for number in numbers)
    nameless = not column.labels or is_unnamed(column.labels[-1])
    if column.time_named or (nameless and (column.index == 0 or (last and bool(column.labels)))):
        return bool(one_way == 1 or (whole and (max(numbers) > 1e5 or one_way > 0.85)))
    return bool(column.index == 0 and whole and one_way == 1 and min(numbers) > 1.8e7)


def _closes(column: Column) -> bool:
    """Of a bar's opening and closing times, vendors index by the first."""
    return any(word.startswith(("close", "end")) for word in column.keys)


def _clock(columns: list[Column], date: Column | None) -> list[Column]:
    if date and any(re.search(r"[1-9]\d?:\d\d|:\d?[1-9]", cell) for cell in date.sample if spelling_of(cell)):
        return []
    if date and any(re.fullmatch(r"\d{9,}(\.\d*)?", cell) for cell in date.sample):
        return []
    for column in columns:
        digits = column.content == "number" and all(re.fullmatch(r"\d{1,6}", cell) for cell in column.sample)
        if column is not date and (column.content == "clock" or (digits and column.keys & set(_CLOCK_NAMES))):
            return [column]
    return []


def time_cells(table: Table, parts: list[Column]) -> pa.Array:
    """The text of each row's time, joined from the columns that `time_columns` chose."""
    cells = [as_text(table.columns[part.index]) for part in parts]
    if len(parts) == 1:
        return cells[0]
    cells = [pc.utf8_trim(each, BLANKS) for each in cells]
    has_clock = not parts[-1].keys & {"month", "day"}
    date_parts = cells[:-1] if has_clock else cells
    date = pc.binary_join_element_wise(*date_parts, "-")
    if not has_clock:
        return date
    clock = cells[-1]
    if parts[-1].content == "number":
        longest = pc.max(pc.binary_length(clock)).as_py()
        clock = pc.utf8_lpad(
            clock,
            2 if parts[-1].keys & {"hour", "hourending"} and longest <= 2 else 4 if longest <= 4 else 6,
            "0",
        )
    if pc.match_substring_regex(date, r"^\d{5}$").false_count == 0:
        date = as_text(pc.subtract(date.cast(pa.int32()), pa.scalar(25_569, pa.int32())).cast(pa.date32()))
    date = pc.replace_substring_regex(date, r"[ T]00:00(:00(\.0+)?)?$", "")
    date = pc.replace_substring_regex(date, r"^(\d\d)(\d\d)(\d\d)$", r"\1/\2/\3")
    return pc.binary_join_element_wise(date, clock, " ")


def side_by_side(table: Table, columns: list[Column], options: ReadOptions) -> list[Table]:
    """Splits a table in which each series has a date column of its own, as terminals export them."""
    dates = [column for column in columns if column.content == "date"]
    if len(dates) < 2 or options.time_column:
        return [table]
    edges = [0, *(column.index for column in dates[1:]), len(columns)]
    values = [[c for c in columns[start:stop] if c.content == "number"] for start, stop in pairwise(edges)]
    same_name = len({re.sub(r"\d", "", key(c.labels[-1])) if c.labels else "" for c in dates}) == 1
    bars = any(field_of(label) for column in columns for label in column.labels)
    if not all(values) or (bars and not same_name):
        return [table]
    return [table.select(start, stop) for start, stop in pairwise(edges)]
