"""Cuts separated text into cells."""

import csv
import io
import re
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from service.ingest.errors import unreadable
from service.ingest.names import BLANKS
from service.ingest.options import ReadLimits

Row = tuple[int, list[str]]  # the line that it starts on, and its cells

_MAX_RAGGED_ROWS = 10_000
_LARGE_BYTES = 2**18
_PLAIN = re.compile(r"(-?[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]+)?)?")


def split_rows(text: str, separator: str, count: int) -> list[Row]:
    """The first rows that are not blank."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows: list[Row] = []
    line = 1
    try:
        for cells in reader:
            cells = [cell.strip(BLANKS) for cell in cells]
            if any(cells):
                rows.append((line, cells))
            if len(rows) == count:
                break
            line = reader.line_num + 1
    except csv.Error:
        raise unreadable(f"A cell in line {line} is far too long; a quote may not be closed.") from None
    return rows


def _read(
    data: bytes,
    offset: int,
    separator: str,
    types: list[pa.DataType],
    on_ragged_row: Callable[[pyarrow.csv.InvalidRow], str] | None = None,
) -> list[pa.Array]:
    schema = {str(index): kind for index, kind in enumerate(types)}
    body = pyarrow.csv.read_csv(
        pa.py_buffer(data)[offset:],
        # A ragged row's number is known only when one thread reads.
        pyarrow.csv.ReadOptions(column_names=list(schema), use_threads=on_ragged_row is None),
        pyarrow.csv.ParseOptions(
            delimiter=separator,
            newlines_in_values=b'"' in data,
            ignore_empty_lines=False,
            invalid_row_handler=on_ragged_row,
        ),
        pyarrow.csv.ConvertOptions(column_types=schema, null_values=[""], check_utf8=False),
    )
    return [column.combine_chunks() for column in body.columns]


def read_plain(
    data: bytes, offset: int, separator: str, head: list[Row], width: int
) -> list[pa.Array] | None:
    """The quick way for a large, clean file: columns of decimals go straight to floats.

    Any surprise gives None, and the file is read as text, where each cell can be explained.
    """
    if (
        len(data) < _LARGE_BYTES
        or separator != ","
        or b'"' in data
        or any(len(row) != width for _, row in head)
    ):
        return None
    types = [
        pa.float64()
        if all(map(_PLAIN.fullmatch, cells)) and any("." in cell for cell in cells)
        else pa.string()
        for cells in zip(*(row for _, row in head), strict=True)
    ]
    if not data.endswith(b"\n"):
        types[-1] = pa.string()  # how the last cell is written shows whether it was cut
    try:
        columns = _read(data, offset, separator, types)
    except pa.ArrowInvalid:
        return None
    return None if any(pc.is_nan(each).true_count for each in columns if each.type != "string") else columns


def read_text(
    data: bytes, offset: int, separator: str, width: int, limits: ReadLimits
) -> tuple[list[pa.Array], dict[int, int]]:
    """Every row from `offset` on, as text; and the cell counts of rows that do not fit the width."""
    odd: dict[int, str] = {}

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        odd[row.number - 1] = row.text
        fits = len(odd) <= _MAX_RAGGED_ROWS and row.actual_columns <= limits.max_columns
        return "skip" if fits else "error"

    try:
        columns = _read(data, offset, separator, [pa.string()] * width, set_aside)
    except pa.ArrowInvalid:
        raise unreadable(f"The rows do not keep to {width} cells, or a quote is not closed.") from None
    if not odd:
        return columns, {}
    split = {
        row: next((cells for _, cells in split_rows(text, separator, 1)), []) for row, text in odd.items()
    }
    regular = np.delete(np.arange(len(columns[0]) + len(odd)), list(odd))
    order = np.argsort(np.concatenate([regular, list(odd)]))
    for index, column in enumerate(columns):
        extra = pa.array(
            [cells[index] if index < len(cells) else "" for cells in split.values()], pa.string()
        )
        columns[index] = pa.concat_arrays([column, extra]).take(order)
    # Separators at the end of a line, present or absent, move no cell.
    needed = width
    while needed > 1 and not pc.max(pc.binary_length(columns[needed - 1])).as_py():
        needed -= 1
    return columns, {
        row: len(cells) for row, cells in split.items() if len(cells) < needed or any(cells[width:])
    }


def check_quotes(columns: list[pa.Array], separator: str, first_line: int) -> None:
    """Refuses a stray quote that has swallowed the rows after it."""
    like_a_row = rf"\n[^\n]*\d(?:[^\n]*[{separator}]){{{max(min(len(columns), 5) - 2, 1)}}}"
    for column in (column for column in columns if column.type == "string"):
        swallowed = pc.match_substring_regex(column, like_a_row)
        if swallowed.true_count:
            line = first_line + pc.index(swallowed, True).as_py()
            raise unreadable(
                f"A quote opened in line {line} is not closed on that line, and hides the next rows."
            )
