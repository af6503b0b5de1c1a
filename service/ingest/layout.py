"""Decides whether a table is wide, long or one asset's bars, and which columns to read."""

from collections import Counter
from dataclasses import dataclass

import pyarrow.compute as pc

from service.ingest.columns import Column, find_column, time_cells
from service.ingest.errors import listed, quoted, unreadable
from service.ingest.extra_columns import assets_beside, first_cells, warn_of_text, warn_of_unread
from service.ingest.headers import Heading, holds_fields, is_bar, read_headings
from service.ingest.options import Context
from service.ingest.selection import column_of_symbols
from service.ingest.spellings import spelling_of
from service.ingest.table import Notes, Table, as_text
from service.ingest.vocabulary import CLOSING, SYMBOL, field_of, key
from trustcore.data.codes import Code


@dataclass(frozen=True)
class Layout:
    name: str  # "wide", "long" or "one asset"
    series: list[tuple[str | None, Column]]  # the asset, where the header names it, and its column
    symbol: Column | None = None


def find_layout(
    table: Table, columns: list[Column], times: list[Column], context: Context, notes: Notes
) -> Layout:
    options = context.options
    rest = [column for column in columns if column not in times and not column.counts_rows]
    symbol = _symbol_column(table, rest, times, context)
    values = [c for c in rest if c is not symbol and _holds_values(c, bool(times))]
    if not any(column.content == "number" for column in values):
        text = first_cells([column for column in rest if column.sample])
        raise unreadable("The file has no column of numbers" + (f"; it has {text}" if text else "."))
    if sum(any(map(spelling_of, column.labels)) for column in values) > max(len(values) / 2, 1):
        raise unreadable(
            "The dates run across the header. Transpose the table, so that each row is one time."
        )
    headings = read_headings(values, times[0].labels if times else (), options)
    if symbol and _header_only_groups(table, headings, times):
        repeated = len({heading.label for heading in headings}) < len(headings)
        headings = [Heading(h.column, f"{h.asset} {h.label}" if repeated else h.label) for h in headings]
    texts = [column for column in rest if column.content == "text" and column is not symbol]
    if any(heading.asset for heading in headings):
        assets = dict.fromkeys(heading.asset for heading in headings)
        groups = {asset: [h for h in headings if h.asset == asset] for asset in assets}
        filled = {asset: group for asset, group in groups.items() if any(h.column.sample for h in group)}
        _warn_of_empty([str(asset) for asset in groups if asset not in filled], notes)
        series = [(asset, _choose_field(group, context, notes)) for asset, group in filled.items()]
        layout = Layout("wide" if len(series) > 1 else "one asset", series)
    elif symbol or holds_fields(headings):
        chosen = _choose_field(headings, context, notes)
        beside = [] if symbol else assets_beside(table, headings, chosen, context, notes)
        name = "long" if symbol else "wide" if beside else "one asset"
        layout = Layout(name, [(None, chosen), *((h.label, h.column) for h in beside)], symbol)
    else:
        return _wide(headings, texts, context, notes)
    if not options.column:
        warn_of_unread(headings, texts, [column for _, column in layout.series], notes)
    return layout


def _header_only_groups(table: Table, headings: list[Heading], times: list[Column]) -> bool:
    """Whether what a header seems to call assets are captions, in a table whose rows name the assets."""
    captions = {heading.asset for heading in headings} - {None}
    if len(captions) < 2 or not times:
        return len(captions) == 1
    return pc.count_distinct(time_cells(table, times)).as_py() <= 0.9 * len(table.lines)


def _holds_values(column: Column, dated: bool) -> bool:
    if column.content == "empty":
        return not column.unnamed
    calendar = column.keys & {"year", "quarter", "month", "week", "weekday", "day"}
    long_stamps = column.time_named and all(len(cell) >= 8 for cell in column.sample)
    other_time = dated and (calendar or long_stamps) and all(cell.isdigit() for cell in column.sample)
    return column.content == "number" and not other_time


def _names_assets(column: Column) -> bool:
    if column.content == "text":
        return "series" not in column.keys or len(set(column.sample)) > 1  # one series is a share class
    # A ticker may be all digits or spelled like a missing value, but then only a plain name marks it.
    plain = column.keys & {"symbol", "ticker", "permno", "secid", "code"}
    return bool(plain) and not any("." in cell for cell in column.sample)


def _symbol_column(table: Table, rest: list[Column], times: list[Column], context: Context) -> Column | None:
    if context.options.symbol_column:
        return find_column(rest, context.options.symbol_column, "symbol_column")
    named = [column for word in SYMBOL for column in rest if word in column.keys]
    candidates = [column for column in named if len(rest) > 1 and _names_assets(column)]
    others = named + [column for column in rest if column.content == "text"]
    if listing := column_of_symbols(table, others, context.options):
        return listing
    if not times or not others:
        return next(iter(candidates), None)
    moments = time_cells(table, times)
    distinct = pc.count_distinct(moments).as_py()

    def rows_told_apart(column: Column) -> int:
        cells = as_text(table.columns[column.index])
        return pc.count_distinct(pc.binary_join_element_wise(moments, cells, "\x00")).as_py()

    if distinct > 0.9 * len(moments):
        return next(iter(candidates), None)
    scores = {column: rows_told_apart(column) for column in candidates + others}
    best = [column for column, score in scores.items() if score == max(scores.values()) > distinct]
    if not best or best[0] in candidates or len(best) == 1:
        return next(iter(best + candidates), None)
    raise unreadable(
        f"Times repeat, and the asset may be named by {listed(column.title for column in best)}. "
        "Choose one with ?symbol_column=.",
        "symbol_column",
    )


def _named(headings: list[Heading], wanted: str) -> Heading:
    tests = (
        lambda label: label == wanted,
        lambda label: bool(key(wanted)) and key(label) == key(wanted),
        lambda label: field_of(wanted) in ("adjusted", "close") and field_of(label) == field_of(wanted),
    )
    for test in tests:
        for heading in headings:
            if test(heading.label):
                return heading
    column = find_column([heading.column for heading in headings], wanted, "column")
    return next(heading for heading in headings if heading.column is column)


def _choose_field(headings: list[Heading], context: Context, notes: Notes) -> Column:
    """Which of one asset's columns to read: the one asked for, else adjusted close before close."""
    if context.options.column:
        return _named(headings, context.options.column).column
    filled = [heading for heading in headings if heading.column.sample]
    if len(filled) < len(headings) and any(
        field_of(h.label) == "adjusted" for h in headings if h not in filled
    ):
        notes.warn(Code.FILE_ASSUMPTION, "The adjusted close is empty, so unadjusted prices were read.")
    if len(filled) == 1 and (len(headings) == 1 or field_of(filled[0].label) in (*CLOSING, "value")):
        return filled[0].column
    fields = [field_of(heading.label) for heading in filled]
    preferred = ["return", *CLOSING] if context.kind.endswith("returns") else [*CLOSING]
    if context.kind != "prices" and not holds_fields(filled):
        preferred.remove("price")  # levels may as well be the demand or the yield beside it
    for field in [*preferred, "value"]:
        found = [heading for heading, each in zip(filled, fields, strict=True) if each == field]
        if len(found) > 1 and field == "adjusted":
            notes.warn(
                Code.FILE_ASSUMPTION,
                f"Of the adjusted closes {listed(h.label for h in found)}, the first was read. "
                "Choose another with ?column=.",
            )
            return found[0].column
        if len(found) == 1:
            return found[0].column
        if found:
            break
    raise unreadable(
        f"It is not clear which column holds the values: {listed(heading.label for heading in filled)}. "
        "Choose one with ?column=.",
        "column",
    )


def _wide(headings: list[Heading], texts: list[Column], context: Context, notes: Notes) -> Layout:
    if wanted := context.options.column:
        whole = any(heading.label == wanted for heading in headings)
        headings = [_named(headings, name.strip()) for name in ([wanted] if whole else wanted.split(","))]
    else:
        four = [heading.column for heading in headings[:4]]
        # The close comes last, or on some sites first.
        if is_bar(four, firmly=True) or is_bar([*four[1:], four[0]], firmly=True):
            raise unreadable(
                f"The columns {listed(heading.label for heading in headings[:4])} behave as one asset's "
                "open, high, low and close. Choose the one to read with ?column=, or list several.",
                "column",
            )
        if texts:
            warn_of_text(texts, notes)
        _warn_of_empty([heading.label for heading in headings if not heading.column.sample], notes)
        headings = [heading for heading in headings if heading.column.sample]
    for heading in headings:
        if not heading.label:
            raise unreadable(
                f"Column {heading.column.index + 1} holds numbers but has no name. Name it in the header, or "
                "list the columns to read with ?column=.",
                "column",
            )
    for label, count in Counter(heading.label for heading in headings).items():
        if count > 1:
            raise unreadable(f"{count} columns are named {quoted(label)}. Give each asset one column.")
    return Layout("wide", [(heading.label, heading.column) for heading in headings])


def _warn_of_empty(assets: list[str], notes: Notes) -> None:
    if assets:
        notes.warn(Code.FILE_PART_UNREAD, f"Columns without any value were not read: {listed(assets)}.")
