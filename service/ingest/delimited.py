"""Separated text to a table: finds the separator, the first row of data and the header above it."""

import csv
import io
import re
from collections import Counter
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from service.ingest.errors import quoted, too_large, unreadable
from service.ingest.names import BLANKS, tidy
from service.ingest.numbers import is_missing, is_number
from service.ingest.options import Context
from service.ingest.spellings import is_time_of_day, spelling_of
from service.ingest.table import Notes, Table
from service.ingest.vocabulary import is_time_name

_SEPARATORS = {"comma": ",", "tab": "\t", "semicolon": ";", "pipe": "|", "space": " "}
_HEAD_BYTES = 2**19
_HEAD_ROWS = 120
_MAX_RAGGED_ROWS = 10_000
_DECLARED_MISSING = re.compile(r"missing (?:data|values?)\b.{0,30}?((?:-9[\d.]*\d(?: or |, | and )?)+)", re.I)

Row = tuple[int, list[str]]  # the line that it starts on, and its cells


def read_delimited(data: bytes, context: Context, notes: Notes, separator: str | None = None) -> Table:
    """`data` is UTF-8 with plain line ends."""
    line_count = int(np.count_nonzero(np.frombuffer(data, np.uint8) == 10))
    if line_count > context.limits.max_rows + _HEAD_ROWS:
        raise too_large("rows", context.limits.max_rows)
    if line_count == 0:
        raise unreadable(
            "The upload is a single line, so it holds no table. With curl, use --data-binary, because -d "
            "drops line ends."
        )
    if separator is None:
        name = context.options.separator or _find_separator(_head(data))
        notes.facts["separator"], separator = name, _SEPARATORS[name]
    if separator == " ":
        data, separator = re.sub(rb"[ \t]+", b" ", data).replace(b"\n ", b"\n").replace(b" \n", b"\n"), " "
        data = data.strip(b" ")
    elif b'"' in data:
        data = re.sub(re.escape(separator.encode()) + rb' +"', separator.encode() + b'"', data)
    head = _head(data)
    rows = _split(head, separator, _HEAD_ROWS)
    context.limits.check_shape(1, max((len(cells) for _, cells in rows), default=0))
    start = _first_data_row(rows, context)
    widths = Counter(len(cells) for _, cells in rows[start : start + 20])
    width = max(widths, key=lambda each: (each > 1, widths[each]))
    context.limits.check_shape(line_count - start, width)
    header = _header(rows[: start + 1], width, notes)
    first_line = rows[start][0]
    above = "".join(f"{line}\n" for line in head.split("\n", first_line - 1)[:-1])
    columns, ragged = _read_body(data, len(above.encode()), separator, width, context)
    lines = np.arange(first_line, first_line + len(columns[0]))
    if len(lines) < line_count - first_line + 1:
        _check_quotes(columns, separator, first_line)
    open_ended = not data.endswith(b"\n") and not context.options.complete
    if open_ended and data[data.rfind(b"\n") :].count(b'"') % 2:
        raise unreadable("The file is cut off: its last line ends inside quotes.")
    declared = _DECLARED_MISSING.search(above)
    return Table(
        header,
        columns,
        lines,
        "line",
        {first_line + row: count for row, count in ragged.items()},
        open_ended,
        tuple(re.findall(r"-[\d.]+", declared[1])) if declared else (),
    )


def _head(data: bytes) -> str:
    end = len(data) if len(data) <= _HEAD_BYTES else data.rfind(b"\n", 0, _HEAD_BYTES) + 1
    if end == 0:
        raise too_large("bytes in a line", _HEAD_BYTES)
    return data[:end].decode()


def _split(text: str, separator: str, count: int) -> list[Row]:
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


def _find_separator(head: str) -> str:
    """The separator that leaves the most text in cells that are dates or numbers."""
    if declared := re.match(r'"?sep=(.)', head):
        return next((name for name, mark in _SEPARATORS.items() if mark == declared[1]), "comma")
    lines = list(islice((line for line in io.StringIO(head) if re.search(r"\d", line)), _HEAD_ROWS))
    sample = "".join(line[:2000].rstrip("\n") + "\n" for line in lines[:: max(len(lines) // 12, 1)])

    def score(name: str) -> int:
        if _SEPARATORS[name] not in sample:
            return 0
        rows = [cells for _, cells in _split(sample, _SEPARATORS[name], _HEAD_ROWS) if len(cells) > 1]
        if name == "space":
            # Spaces also pad other separators and split dates, so they must explain the whole row.
            rows = [
                row for row in rows if not any(re.search(r"[;|\t]|,$|,.*[,.]|[-:/].*\d,", c) for c in row)
            ]
        return sum(len(cell) + 1 for row in rows for cell in row if not _is_text(cell) and cell)

    return max(_SEPARATORS, key=score)


def _is_text(cell: str) -> bool:
    return not (is_number(cell) or is_missing(cell) or spelling_of(cell) or is_time_of_day(cell))


def _first_data_row(rows: list[Row], context: Context) -> int:
    # Dates are looked for at both ends only, which keeps very wide tables quick.
    dates = [
        {j for j, cell in enumerate(cells) if (j < 8 or j >= len(cells) - 8) and spelling_of(cell)}
        for _, cells in rows
    ]
    valued = [index for index, (_, cells) in enumerate(rows) if any(map(is_number, cells))]
    if not valued:
        raise unreadable("The file holds no rows with numbers.")
    for column, count in Counter(j for index in valued for j in dates[index]).most_common(1):
        if 2 * count >= len(valued) or count > 3:
            start = next(index for index in valued if column in dates[index])
            while start and column in dates[start - 1] and len(rows[start - 1][1]) == len(rows[start][1]):
                start -= 1
            return start
    # The times are numbers, in an unknown spelling, or absent.
    for index in range(len(rows) - 1):
        for label, cell in zip(rows[index][1], rows[index + 1][1], strict=False):
            named = is_time_name(label) or label == context.options.time_column
            if named and re.search(r"\d", cell) and len(rows[index][1]) >= len(rows[index + 1][1]) - 1:
                return index + 1
    shapes = {index: tuple(map(_is_text, rows[index][1])) for index in valued[:40]}
    usual = Counter(shapes.values()).most_common(1)[0][0]
    start = next(index for index, shape in shapes.items() if shape == usual)
    while start - 1 in shapes and len(shapes[start - 1]) == len(usual) and not shapes[start - 1][0]:
        start -= 1
    return start


def _header(rows: list[Row], width: int, notes: Notes) -> list[list[str]]:
    """The header rows directly above the first row of data, which is the last of `rows`."""
    *above, (first_line, first) = rows
    header: list[list[str]] = []
    used: list[int] = []
    for line, cells in reversed(above):
        filled = max(index for index, cell in enumerate(cells) if cell) + 1
        named = any(map(is_time_name, cells))
        complete = any(any(row[1:]) for row in header) or (width == 1 and header)
        if complete and (line < used[-1] - 1 or cells[0].startswith("#") or len(cells) < width or width == 1):
            break
        if filled > width and named and not complete:
            raise unreadable(
                f"The header in line {line} has {filled} cells, but line {first_line} has {len(first)}. "
                "The file may be cut off."
            )
        if filled > width or (len(cells) == 1 and width > 1 and (line < first_line - 1 or width > 2)):
            if header or filled > width:
                break
            continue
        if len(cells) < width and any(first[len(cells) :]):
            if len(cells) < width - 1 or (
                spelling_of(first[0]) and is_time_name(cells[0]) and not is_time_of_day(first[1])
            ):
                raise unreadable(
                    f"Line {first_line} has {len(first)} cells, but the header in line {line} has "
                    f"{len(cells)}. A number may hold the separator without being quoted."
                )
            cells = ["", *cells]  # R writes no name over its row names
        if re.search(r"\d", cells[0]) and not named and all(map(is_number, cells[1:filled])) and filled > 1:
            raise unreadable(f"Line {line} holds values, but {quoted(cells[0])} is not a time.")
        cells = [re.sub(r"^# *", "", cells[0]), *cells[1:]]
        header.insert(0, [tidy(cell) for cell in [*cells, *[""] * width][:width]])
        used.append(line)
    notes.skip("title or note above the table", [line for line, _ in above if line not in used])
    return header


def _read_body(
    data: bytes, offset: int, separator: str, width: int, context: Context
) -> tuple[list[pa.Array], dict[int, int]]:
    """Every row from `offset` on, as text; and the cell counts of rows that do not fit the width."""
    odd: dict[int, str] = {}

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        odd[row.number - 1] = row.text
        fits = len(odd) <= _MAX_RAGGED_ROWS and row.actual_columns <= context.limits.max_columns
        return "skip" if fits else "error"

    names = [str(index) for index in range(width)]
    try:
        body = pyarrow.csv.read_csv(
            pa.py_buffer(data)[offset:],
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
            pyarrow.csv.ParseOptions(
                delimiter=separator,
                newlines_in_values=b'"' in data,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        raise unreadable(f"The rows do not keep to {width} cells, or a quote is not closed.") from None
    columns = [column.combine_chunks() for column in body.columns]
    if not odd:
        return columns, {}
    split = {row: next((cells for _, cells in _split(text, separator, 1)), []) for row, text in odd.items()}
    regular = np.delete(np.arange(len(body) + len(odd)), list(odd))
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


def _check_quotes(columns: list[pa.Array], separator: str, first_line: int) -> None:
    """Refuses a stray quote that has swallowed the rows after it."""
    for column in columns:
        swallowed = pc.match_substring_regex(
            column, rf"\n(?:[^\n]*[{separator}]){{{min(len(columns), 4) - 1}}}[^\n]*\d"
        )
        if swallowed.true_count:
            line = first_line + pc.index(swallowed, True).as_py()
            raise unreadable(
                f"A quote opened in line {line} is not closed on that line, and hides the next rows."
            )
