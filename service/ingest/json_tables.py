"""JSON and JSON Lines: the service's own table, records, and the layouts that pandas writes."""

import json
import math
import re
from datetime import UTC, datetime, timedelta
from itertools import chain
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import orjson
import pyarrow as pa

from service.ingest.cell_text import cell_text
from service.ingest.errors import counted, quoted, too_large, unreadable
from service.ingest.names import tidy
from service.ingest.numbers import NumberReader, not_finite
from service.ingest.observations import utc_times
from service.ingest.options import Context, ReadLimits
from service.ingest.spellings import NUMERIC, spelling_of
from service.ingest.table import Block, Notes, Table, Times, as_text
from service.ingest.times import read_times
from trustcore._types import Floats

STARTS_LIKE_JSON = re.compile(rb'\s*(\{\s*["}]|\[\s*[\[{\]"\d-]|[\[{]\s*$)')
_MAX_DEPTH = 8
_FEW_ROWS = 50
_NUMBER_TYPES = {float, int, type(None)}
_RFC_3339 = re.compile(r"(19|20)\d\d-\d\d-\d\d([T ]\d\d:\d\d:\d\d(\.\d{1,6})?(Z|[-+](0\d|1[0-3]):\d\d)?)?")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def read_json(data: bytes, context: Context, notes: Notes) -> Table | Block:
    document = _parse(data, context.limits, notes)
    if isinstance(document, dict) and len({"assets", "times", "values"} & document.keys()) >= 2:
        return _own_table(document, context, notes)
    return _foreign_table(document, context.limits)


def _parse(data: bytes, limits: ReadLimits, notes: Notes) -> Any:
    # Parsed JSON takes many times its size, so it is measured as bytes first.
    if data.count(b",") + data.count(b'"') // 2 > limits.max_cells:
        raise too_large("cells, counting each key and text of JSON as one more", limits.max_cells)
    if data.count(b"[") + data.count(b"{") > limits.max_rows + _FEW_ROWS:
        raise too_large("rows", limits.max_rows)
    if re.match(rb'(\s*(\[|\{\s*"[^"]{0,200}"\s*:)){%d}' % (_MAX_DEPTH + 1), data[:4096]):
        raise unreadable(f"The JSON is nested more deeply than the limit of {_MAX_DEPTH} levels.")
    notes.facts["format"] = "json"
    if re.match(rb"\s*[\[{][^\n]*[\]}][ \t]*\n\s*[\[{]", data[: 2**17]) and not data.lstrip().startswith(
        b"[["
    ):
        notes.facts["format"] = "json lines"
        if data.count(b"\n") > limits.max_rows:
            raise too_large("rows", limits.max_rows)
        return [_loads(line, number) for number, line in enumerate(data.split(b"\n")) if line.strip()]
    return _loads(data, 0)


def _loads(data: bytes, lines_before: int) -> Any:
    try:
        return orjson.loads(data)
    except orjson.JSONDecodeError as error:
        problem = f"{error.msg} in line {error.lineno + lines_before}, column {error.colno}"
    try:
        # Python's parser takes NaN and Infinity, so that the refusal can name their asset and row.
        if b"NaN" in data or b"Infinity" in data or "infinity" in problem:
            return json.loads(data, parse_float=_finite_or_named, parse_constant=_NotFinite)
    except (ValueError, RecursionError):
        pass
    raise unreadable(f"The JSON is cut off or malformed: {problem}.")


class _NotFinite(str):
    """A number that is not finite, as it was written."""


def _finite_or_named(text: str) -> float | _NotFinite:
    return float(text) if math.isfinite(float(text)) else _NotFinite(text)


def _column(cells: list[Any], name: str) -> pa.Array:
    types = set(map(type, cells))
    if types <= _NUMBER_TYPES and float in types:
        try:
            return pa.array(np.array(cells, dtype=float), from_pandas=True)
        except OverflowError:
            raise unreadable(f"A value of {quoted(name)} is too large to be a number.") from None
    for row, cell in enumerate(cells, 1):
        if isinstance(cell, _NotFinite) or cell in ("NaN", "nan"):
            raise not_finite(cell, name, f"row {row}")
        if isinstance(cell, dict | list):
            raise unreadable(f"The cell of {quoted(name)} in row {row} is nested. Send flat rows.")
    return pa.array([cell_text(cell).encode(errors="replace") for cell in cells], pa.string())


def _own_table(document: dict[str, Any], context: Context, notes: Notes) -> Block:
    for name in ("assets", "times", "values"):
        if not isinstance(document.get(name), list) or not document[name]:
            raise unreadable(f"The table needs {quoted(name)}, a list that is not empty.")
    assets, times, rows = document["assets"], document["times"], document["values"]
    context.limits.check_assets(len(assets))
    context.limits.check_shape(len(times), len(assets))
    if set(map(type, assets)) != {str}:
        raise unreadable("Each of the table's 'assets' must be text.")
    if len(set(assets)) < len(assets):
        raise unreadable(f"The table lists the asset {quoted(max(assets, key=assets.count))} twice.")
    if len(rows) != len(times):
        raise unreadable(
            f"The table has {counted(len(times), 'time')} but {counted(len(rows), 'row')} of values."
        )
    _check_widths(rows, len(assets))
    if context.options.column:
        raise unreadable("?column= does not apply to a table of assets, times and values.", "column")
    if context.options.asset and len(assets) == 1:
        assets = [context.options.asset]
    table = Table([], [], np.arange(1, len(times) + 1))
    zone = context.options.timezone or context.timezone
    notes.facts.update(layout="table", date_format="ISO 8601", timezone=zone)
    moments = None if context.options.date_format else _few_plain_times(times, zone)
    if moments is None:
        readings = read_times(as_text(_column(times, "times")), context.options, table.where)
        moments = utc_times(readings, zone, table, [table.lines - 1], context, notes)
    return Block(assets, moments, _own_values(rows, assets, context), table.lines)


def _few_plain_times(times: list[Any], zone: str) -> Times | None:
    """The quick way for a trading loop's single bars; None leaves the times to the general reader."""
    if len(times) > _FEW_ROWS:
        return None
    microseconds = []
    for text in times:
        if not (isinstance(text, str) and _RFC_3339.fullmatch(text)):
            return None
        try:
            time = datetime.fromisoformat(text)
        except ValueError:
            return None
        if time.tzinfo is None:
            time = time.replace(tzinfo=ZoneInfo(zone))
            if time.utcoffset() != time.replace(fold=1).utcoffset():
                return None
        microseconds.append((time - _EPOCH) // timedelta(microseconds=1))
    return np.array(microseconds, dtype="M8[us]")


def _own_values(rows: list[list[Any]], assets: list[str], context: Context) -> Floats:
    if set(map(type, chain.from_iterable(rows))) <= _NUMBER_TYPES:
        try:
            return np.array(rows, dtype=float)
        except OverflowError:
            pass  # the general reader names the asset
    columns = [_column([row[index] for row in rows], asset) for index, asset in enumerate(assets)]
    table = Table([], columns, np.arange(1, len(rows) + 1))
    numbers = NumberReader(table, context.options, list(range(len(assets))), continental=False)
    read = (numbers.read(index, asset, context.is_fraction(asset))[0] for index, asset in enumerate(assets))
    return np.column_stack(list(read))


def _check_widths(rows: list[Any], width: int) -> None:
    for number, row in enumerate(rows, 1):
        if not isinstance(row, list) or len(row) != width:
            raise unreadable(f"Row {number} of the values must be a list of {counted(width, 'cell')}.")


def _foreign_table(document: Any, limits: ReadLimits) -> Table:
    if isinstance(document, list):
        return _from_rows(document, limits)
    if isinstance(document.get("columns"), list) and isinstance(document.get("data"), list):
        return _from_split(document, limits)
    members = list(document.values())
    records = [
        member for member in members if isinstance(member, list) and member and isinstance(member[0], dict)
    ]
    if len(records) == 1:
        return _from_rows(records[0], limits)
    if members and all(isinstance(member, list) for member in members) and len(set(map(len, members))) == 1:
        return _table([[name] for name in document], members, limits)
    if members and all(isinstance(member, dict) for member in members):
        if all(spelling_of(name) or (len(name) > 7 and re.fullmatch(NUMERIC, name)) for name in document):
            return _from_rows([{"": time, **row} for time, row in document.items()], limits)
        index = list(dict.fromkeys(chain.from_iterable(members)))
        limits.check_shape(len(index), len(members))
        columns = [[member.get(time) for time in index] for member in members]
        return _table([[""], *([name] for name in document)], [index, *columns], limits)
    return _from_rows([document] if document else [], limits)


def _from_rows(rows: list[Any], limits: ReadLimits) -> Table:
    kinds = set(map(type, rows))
    if kinds == {dict}:
        names = list(dict.fromkeys(chain.from_iterable(rows)))
        limits.check_shape(len(rows), len(names))
        return _table([[name] for name in names], [[row.get(name) for row in rows] for name in names], limits)
    if kinds != {list}:
        raise unreadable("The JSON holds no table. Send assets, times and values, or a list of records.")
    _check_widths(rows, len(rows[0]))
    limits.check_shape(len(rows), len(rows[0]))
    headed = all(isinstance(cell, str) and not cell[:1].isdigit() for cell in rows[0])
    columns = [[row[index] for row in rows[headed:]] for index in range(len(rows[0]))]
    return _table([[name] if headed else [] for name in rows[0]], columns, limits)


def _from_split(document: dict[str, Any], limits: ReadLimits) -> Table:
    labels = [name if isinstance(name, list) else [name] for name in document["columns"]]
    rows, index = document["data"], document.get("index")
    limits.check_shape(len(rows), len(labels))
    _check_widths(rows, len(labels))
    columns = [[row[position] for row in rows] for position in range(len(labels))]
    if index is None:
        return _table(labels, columns, limits)
    if not isinstance(index, list) or len(index) != len(rows):
        raise unreadable("The 'index' must be a list with one entry for each row of 'data'.")
    levels = [index]
    if index and isinstance(index[0], list):
        _check_widths(index, len(index[0]))
        levels = [list(level) for level in zip(*index, strict=True)]
    return _table([[""]] * len(levels) + labels, levels + columns, limits)


def _table(labels: list[list[Any]], columns: list[list[Any]], limits: ReadLimits) -> Table:
    """`labels` holds each column's header cells from top to bottom."""
    if not columns or not columns[0]:
        raise unreadable("The JSON holds no rows.")
    limits.check_shape(len(columns[0]), len(columns))
    depth = min(max(map(len, labels)), _MAX_DEPTH)
    names = [[tidy(cell_text(cell)) for cell in [*label, *[""] * depth][:depth]] for label in labels]
    arrays = [_column(cells, " ".join(name)) for cells, name in zip(columns, names, strict=True)]
    return Table([list(row) for row in zip(*names, strict=True)], arrays, np.arange(1, len(columns[0]) + 1))
