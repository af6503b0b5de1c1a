"""Separated text to a table: finds the separator, the first row of data and the header above it."""

import io
import re
from collections import Counter
from itertools import islice

import numpy as np

from service.ingest.cells import Row, check_quotes, read_plain, read_text, split_rows
from service.ingest.errors import IngestError, counted, quoted, too_large, unreadable
from service.ingest.names import tidy
from service.ingest.numbers import is_missing, is_number
from service.ingest.options import Context
from service.ingest.quotes import is_fraction
from service.ingest.spellings import is_time_of_day, spelling_of
from service.ingest.table import Notes, Table, remark
from service.ingest.vocabulary import SYMBOL, is_time_name, key

_SEPARATORS = {"comma": ",", "tab": "\t", "semicolon": ";", "pipe": "|", "space": " "}
_HEAD_BYTES = 2**18
_HEAD_ROWS = 100
_DECLARED_MISSING = re.compile(r"missing (?:data|values?)\b.{0,30}?((?:-9[\d.]*\d(?: or |, | and )?)+)", re.I)


def read_delimited(data: bytes, context: Context, notes: Notes, separator: str | None = None) -> Table:
    """`data` is UTF-8 with plain line ends."""
    line_count = _count_lines(data)
    if line_count > context.limits.max_rows + _HEAD_ROWS:
        raise too_large("rows", context.limits.max_rows)
    if line_count == 0:
        raise unreadable(
            "The upload is a single line, so it holds no table. "
            "With curl, use --data-binary, because -d drops line ends."
        )
    if separator is None:
        name = context.options.separator or _find_separator(_head(data))
        notes.facts["separator"], separator = name, _SEPARATORS[name]
    data = _without_padding(data, separator.encode())
    head = _head(data)
    rows = split_rows(head, separator, _HEAD_ROWS)
    context.limits.check_shape(1, max((len(cells) for _, cells in rows), default=0))
    start = _first_data_row(rows, context)
    widths = Counter(len(cells) for _, cells in rows[start : start + 20])
    width = max(widths, key=lambda each: (each > 1, widths[each]))
    context.limits.check_shape(line_count - start, width)
    header = _header(rows[: start + 1], width, notes)
    first_line = rows[start][0]
    above = "".join(f"{line}\n" for line in head.split("\n", first_line - 1)[:-1])
    offset = len(above.encode())
    plain = (
        None
        if context.options.decimal == "comma"
        else read_plain(data, offset, separator, rows[start:], width)
    )
    columns, ragged = (plain, {}) if plain else read_text(data, offset, separator, width, context.limits)
    lines = np.arange(first_line, first_line + len(columns[0]))
    if len(lines) < line_count - first_line + 1:
        check_quotes(columns, separator, first_line)
    open_ended = not data.endswith(b"\n") and not context.options.complete
    if open_ended and data[data.rfind(b"\n") :].count(b'"') % 2:
        raise unreadable("The file is cut off: its last line ends inside quotes.")
    declared = _DECLARED_MISSING.search(above)
    return Table(
        list(header.values()),
        columns,
        lines,
        "line",
        {first_line + row: count for row, count in ragged.items()},
        open_ended,
        tuple(re.findall(r"-[\d.]+", declared[1])) if declared else (),
        tuple(remark(cells, separator) for line, cells in rows[:start] if line not in header),
    )


def _count_lines(data: bytes) -> int:
    """Several times quicker than `bytes.count`."""
    octets, step = np.frombuffer(data, np.uint8), 2**17
    return sum(int(np.count_nonzero(octets[at : at + step] == 10)) for at in range(0, len(data), step))


def _without_padding(data: bytes, separator: bytes) -> bytes:
    """Removes the spaces that would be taken for separators, or would hide an opening quote."""
    if separator == b" ":
        data = data.replace(b"\t", b" ")
        while b"  " in data:
            data = data.replace(b" " * 64, b" ").replace(b"  ", b" ")
        return data.replace(b"\n ", b"\n").replace(b" \n", b"\n").strip(b" ")
    # A doubled quote after a separator is inside a cell, and its space is the user's.
    if b'"' in data and re.search(re.escape(separator) + rb' {1,8}"[^"]', data[:_HEAD_BYTES]):
        for spaces in range(1, 9):
            data = data.replace(separator + b" " * spaces + b'"', separator + b'"')
    return data


def _head(data: bytes) -> str:
    end = len(data) if len(data) <= _HEAD_BYTES else data.rfind(b"\n", 0, _HEAD_BYTES) + 1
    if end == 0:
        raise too_large("bytes in a line", _HEAD_BYTES)
    return data[:end].decode()


def _find_separator(head: str) -> str:
    """The separator that leaves the most text in cells that are dates or numbers."""
    if declared := re.match(r'"?sep=(.)', head):
        return next((name for name, mark in _SEPARATORS.items() if mark == declared[1]), "comma")
    lines = list(islice((line for line in io.StringIO(head) if re.search(r"\d", line)), _HEAD_ROWS))
    sample = "".join(line[:2000].rstrip("\n") + "\n" for line in lines[:: max(len(lines) // 12, 1)])

    def score(name: str) -> int:
        if _SEPARATORS[name] not in sample:
            return 0
        rows = [cells for _, cells in split_rows(sample, _SEPARATORS[name], _HEAD_ROWS) if len(cells) > 1]
        if name == "space":
            # Spaces also pad other separators and split dates, so they must explain whole rows, and by far.
            rows = [
                row for row in rows if not any(re.search(r"[;|\t]|,$|,.*[,.]|[-:/].*\d,", c) for c in row)
            ]
        return sum(len(cell) + 1 for row in rows for cell in row if not _is_text(cell) and cell)

    return max(_SEPARATORS, key=lambda name: score(name) * (0.7 if name == "space" else 1))


def _is_value(cell: str) -> bool:
    return is_number(cell) or (is_fraction(cell) and not spelling_of(cell))


def _is_text(cell: str) -> bool:
    return not (_is_value(cell) or is_missing(cell) or spelling_of(cell) or is_time_of_day(cell))


def _first_data_row(rows: list[Row], context: Context) -> int:
    # Dates are looked for at both ends only, which keeps very wide tables quick.
    dates = [
        {j for j, cell in enumerate(cells) if (j < 8 or j >= len(cells) - 8) and spelling_of(cell)}
        for _, cells in rows
    ]
    valued = [index for index, (_, cells) in enumerate(rows) if any(map(_is_value, cells))]
    if not valued:
        raise _no_numbers([row for row, found in zip(rows, dates, strict=True) if found] or rows[1:])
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


def _no_numbers(rows: list[Row]) -> IngestError:
    unread = [
        (line, cell) for line, cells in rows for cell in cells if not (is_missing(cell) or spelling_of(cell))
    ]
    # A symbol beside the values is text too, so a cell with a digit comes first.
    for line, cell in sorted(unread, key=lambda each: not re.search(r"\d", each[1]))[:1]:
        return unreadable(f"The file holds no rows with numbers: {quoted(cell)} in line {line} is not one.")
    return unreadable("The file holds no rows with numbers.")


def _header(rows: list[Row], width: int, notes: Notes) -> dict[int, list[str]]:
    """By line, the header rows directly above the first row of data, which is the last of `rows`."""
    *above, first = rows
    header: list[list[str]] = []
    used: list[int] = []
    for index, (line, cells) in reversed(list(enumerate(above))):
        named = any(map(is_time_name, cells))
        if any(any(row[1:]) or width == 1 for row in header):
            # Above a full header, only adjoining rows of the same width belong to it.
            if line < used[-1] - 1 or cells[0].startswith("#") or len(cells) < width or width == 1:
                break
        elif named and any(cells[width:]):
            raise _mismatch(first, (line, cells), "The file may be cut off.")
        if any(cells[width:]) or cells[0].startswith("sep="):
            break
        if len(cells) == 1 < width and (line < first[0] - 1 or width > 2):
            continue
        if not (named or header):
            _refuse_lost_row(above[:index], line, cells)
        if any(first[1][len(cells) :]):
            # R writes no name over its row names; any other missing name would shift the assets.
            own_date = is_time_name(cells[0]) and spelling_of(first[1][0]) and not is_time_of_day(first[1][1])
            if len(cells) < width - 1 or own_date:
                raise _mismatch(first, (line, cells), "A number may hold the separator without being quoted.")
            cells = ["", *cells]
        cells = [re.sub(r"^# *", "", cells[0]), *cells[1:], *[""] * width]
        header.insert(0, [tidy(cell) for cell in cells[:width]])
        used.append(line)
    notes.skip("title or note above the table", [line for line, _ in above if line not in used])
    return dict(zip(reversed(used), header, strict=True))


def _mismatch(first: Row, header: Row, hint: str) -> IngestError:
    return unreadable(
        f"Line {first[0]} has {counted(len(first[1]), 'cell')}, "
        f"but the header in line {header[0]} has {len(header[1])}. {hint}"
    )


def _refuse_lost_row(above: list[Row], line: int, cells: list[str]) -> None:
    """A first row of data whose time is spoiled must not pass for a header."""
    numbers = sum(map(is_number, cells))
    if numbers and 2 * numbers >= len(cells) - 1 and key(cells[0]) not in SYMBOL:
        under_header = any(is_time_name(label) for _, row in above[-3:] for label in row)
        if under_header or re.search(r"\d", cells[0]):
            raise unreadable(f"Line {line} holds values, but no time: it starts with {quoted(cells[0])}.")
