"""A table of cells to blocks of observations."""

import re
import unicodedata
from collections import defaultdict

import numpy as np
import pyarrow.compute as pc

from service.ingest.columns import Column, describe, side_by_side, time_cells, time_columns
from service.ingest.errors import counted, listed, quoted, unreadable
from service.ingest.layout import Layout, find_layout
from service.ingest.names import tidy
from service.ingest.numbers import NumberReader
from service.ingest.options import Context
from service.ingest.rows import data_rows
from service.ingest.table import Block, Notes, Table, Times, as_text
from service.ingest.times import Readings, read_times
from service.ingest.truncation import check_last_cell
from service.ingest.zones import made_up_times, to_utc
from trustcore._types import Floats, Ints


def read_observations(table: Table, file_stem: str | None, context: Context, notes: Notes) -> list[Block]:
    columns = describe(table)
    pieces = side_by_side(table, columns, context.options)
    if len(pieces) == 1:
        return _read(table, columns, file_stem, context, notes)
    return [block for piece in pieces for block in _read(piece, describe(piece), None, context, notes)]


def _read(
    whole: Table, columns: list[Column], stem: str | None, context: Context, notes: Notes
) -> list[Block]:
    options = context.options
    parts = time_columns(columns, options)
    table = data_rows(whole, parts[0].index if parts else None, options, notes)
    if table is not whole:
        columns = describe(table)
        parts = [columns[part.index] for part in parts]
    layout = find_layout(table, columns, parts, context, notes)
    context.limits.check_assets(len(layout.series))
    roles = {column.index: "value" for _, column in layout.series} | {part.index: "time" for part in parts}
    if layout.symbol:
        roles[layout.symbol.index] = "symbol"
    if len(columns) - 1 in roles:
        check_last_cell(table, roles[len(columns) - 1], notes)
    readings = _readings(table, parts, layout, context, notes)

    if layout.symbol:
        rows_of = _rows_by_symbol(table, layout.symbol, readings.times, context, notes)
        sources = dict.fromkeys(rows_of, layout.series[0][1])
    else:
        sources = {name or _lone_name(stem, context): column for name, column in layout.series}
        rows_of = {"": np.arange(len(table.lines))}
    if options.asset and len(sources) == 1:
        sources = {options.asset: next(iter(sources.values()))}

    in_utc = any(re.search(r"(?i)(?<![a-z])(utc|gmt)(?![a-z]| ?[-+]\d)", part.title) for part in parts)
    zone = options.timezone or ("UTC" if in_utc else context.timezone)
    times = utc_times(readings, zone, table, list(rows_of.values()), context, notes)
    dotted = bool(parts) and bool(re.match(r"\d\d?\.\d\d?\.", "".join(parts[0].sample[:1])))
    continental = notes.facts.get("separator") == "semicolon" or dotted
    numbers = NumberReader(table, options, [c.index for c in columns if c.content == "number"], continental)

    notes.facts.update(layout=layout.name, time_columns=[part.title for part in parts])
    notes.facts["symbol_column"] = layout.symbol.title if layout.symbol else None
    notes.facts.setdefault("columns", {}).update({asset: column.title for asset, column in sources.items()})
    ignored = [c.title for c in columns if c.index not in roles and (c.sample or not c.unnamed)]
    notes.facts.setdefault("ignored_columns", []).extend(ignored)
    values = _values(numbers, sources, layout, context, notes)
    if not layout.symbol:
        return [Block(list(sources), times, values.T, table.lines)]
    return [
        Block([asset], times[rows], values[index, :][rows, None], table.lines[rows])
        for index, asset, rows in zip(_value_rows(sources, context), sources, rows_of.values(), strict=True)
    ]


def utc_times(
    readings: Readings, zone: str, table: Table, series: list[Ints], context: Context, notes: Notes
) -> Times:
    absolute = bool(readings.absolute.all())
    notes.facts.update(
        date_format=readings.spelling, timezone="as written in each time" if absolute else zone
    )
    times = to_utc(readings, zone, context.options, table.where, series)
    epoch = readings.spelling.startswith("epoch")
    if epoch and zone != "UTC" and len(times) > 1 and (times == times.astype("M8[D]")).all():
        notes.warnings.append(
            f"The epoch times are all midnights in UTC. They will not line up with plain dates, which mean "
            f"midnight in {zone}."
        )
    return times


def _readings(table: Table, parts: list[Column], layout: Layout, context: Context, notes: Notes) -> Readings:
    if parts:
        return read_times(time_cells(table, parts), context.options, table.where)
    if context.options.start is None or layout.symbol:
        raise unreadable(
            "The file has no column of times. Name one with ?time_column=, or date the rows, oldest first, "
            "with ?start=2020-01-01 (and ?interval=, if they are not weekdays).",
            "start",
        )
    notes.warnings.append(
        f"The file has no times; its {counted(len(table.lines), 'row')} were dated from ?start=."
    )
    return made_up_times(len(table.lines), context.options)


def _lone_name(stem: str | None, context: Context) -> str:
    name = context.options.asset or stem
    if not name:
        raise unreadable("The file holds one series and does not name it. Add ?asset=NAME.", "asset")
    return name


def _rows_by_symbol(
    table: Table, symbol: Column, times: Times, context: Context, notes: Notes
) -> dict[str, Ints]:
    coded = pc.dictionary_encode(as_text(table.columns[symbol.index]))
    if len(coded.dictionary) > 4 * context.limits.max_assets:
        context.limits.check_assets(len(coded.dictionary))
    codes = coded.indices.to_numpy()
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    spellings: dict[str, dict[str, Ints]] = defaultdict(dict)
    for cell, rows in zip(coded.dictionary.to_pylist(), groups, strict=True):
        if not (name := tidy(cell)):
            raise unreadable(f"{table.where(rows[0]).capitalize()} has no asset in {quoted(symbol.title)}.")
        alike = spellings[unicodedata.normalize("NFKC", name).casefold().rstrip(".")]
        alike[name] = np.union1d(alike[name], rows) if name in alike else rows
    rows_of: dict[str, Ints] = {}
    for alike in spellings.values():
        moments = (
            np.concatenate([np.unique(times[rows]) for rows in alike.values()]) if len(alike) > 1 else None
        )
        # Tickers that differ only in case do exist, but then both are quoted at the same times.
        if moments is not None and len(np.unique(moments)) == len(moments):
            usual = max(alike, key=lambda name: len(alike[name]))
            notes.warnings.append(f"The names {listed(alike)} were read as one asset, {quoted(usual)}.")
            alike = {usual: np.sort(np.concatenate(list(alike.values())))}
        rows_of |= alike
    context.limits.check_assets(len(rows_of))
    return rows_of


def _value_rows(sources: dict[str, Column], context: Context) -> list[int]:
    distinct = list(dict.fromkeys(context.is_fraction(asset) for asset in sources))
    return [distinct.index(context.is_fraction(asset)) for asset in sources]


def _values(
    numbers: NumberReader, sources: dict[str, Column], layout: Layout, context: Context, notes: Notes
) -> Floats:
    """(readings, n): a reading for each asset, or in a long table for each treatment of percent signs."""
    wanted = dict.fromkeys(
        (column.index, column.title if layout.symbol else asset, context.is_fraction(asset))
        for asset, column in sources.items()
    )
    values = np.empty((len(wanted), len(numbers.table.lines)))
    for row, (index, name, fraction) in enumerate(wanted):
        values[row], percent = numbers.read(index, name, fraction)
        if percent:
            notes.facts.setdefault("percent_signs", {})[name] = (
                "divided by 100" if fraction else "kept in percent"
            )
    notes.facts["decimal"] = numbers.decimal
    if numbers.marks_met:
        notes.facts["missing_marks"] = dict(numbers.marks_met)
    return values
