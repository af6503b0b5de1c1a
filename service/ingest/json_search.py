"""Finds the tables anywhere in a JSON document by their shape, with what the document says around each."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

from service.ingest import json_grids as grids
from service.ingest.converters import cell_text
from service.ingest.errors import IngestError, counted, quoted, unreadable
from service.ingest.json_grids import MAX_DEPTH, Grid, Keys, is_nested, is_records, is_time
from service.ingest.numbers import is_number
from service.ingest.options import Context
from service.ingest.spellings import spelling_of
from service.ingest.vocabulary import CLOSING, SYMBOL, field_of, is_ticker, is_time_name, is_wrapper, key

Path = tuple[str | int, ...]
Facts = list[tuple[Keys, str]]
_MOST_FACTS = 200
_PEEK = 20


@dataclass(frozen=True)
class Found:
    path: Path
    grid: Grid
    dated: bool
    plain: bool = False  # records that are a member of the document itself, or its `columns` and `data`
    facts: list[Facts] = field(default_factory=list)  # those of each object around it, nearest first

    @property
    def title(self) -> str:
        return ".".join(map(str, self.path)) or "the top level"

    @property
    def keys(self) -> Keys:
        return tuple(step for step in self.path if isinstance(step, str))


def find_tables(document: Any, context: Context) -> list[Found]:
    found = _Search(context, lone_rows=False).tables(document, ())
    if _any_dated(found) or not isinstance(document, dict):
        return found
    return _Search(context, lone_rows=True).tables(document, ())


def facts_of(node: dict[str, Any]) -> Facts:
    return list(islice(_scalars(node, ()), _MOST_FACTS))


def _scalars(node: Any, above: Keys) -> Iterator[tuple[Keys, str]]:
    if not is_nested(node):
        yield above, cell_text(node)[:500]
    elif isinstance(node, dict) and len(above) < MAX_DEPTH:
        for name, member in sorted(node.items(), key=lambda item: is_nested(item[1])):
            yield from _scalars(member, (*above, name))
    elif isinstance(node, list) and len(node) <= _PEEK:
        for member in (member for member in node if not isinstance(member, list)):
            yield from _scalars(member, above)


def _any_dated(found: list[Found]) -> bool:
    return any(each.dated for each in found)


def _is_cells(node: Any) -> bool:
    return isinstance(node, list) and bool(node) and not is_nested(node[0])


def _is_rows(node: Any) -> bool:
    return isinstance(node, list) and bool(node) and _is_cells(node[0])


def _holds_numbers(cells: list[Any]) -> bool:
    filled = islice((cell for cell in cells if cell is not None and not is_nested(cell)), _PEEK)
    return any(is_number(cell_text(cell)) for cell in filled)


def _by_time(node: Any) -> dict[str, Any]:
    """The members of an object that is keyed by time. A spoiled time stays in, to be refused by name."""
    if not isinstance(node, dict) or 2 * sum(map(is_time, islice(node, _PEEK))) < max(
        min(len(node), _PEEK), 1
    ):
        return {}
    if all(name[:1].isdigit() for name in node):
        return node
    return {
        name: cell
        for name, cell in node.items()
        if any(map(str.isdigit, name)) or (not is_nested(cell) and is_number(cell_text(cell)))
    }


def _column_names(node: Any) -> list[Any]:
    if is_records(node):
        return [each.get("name", each.get("id")) if isinstance(each, dict) else None for each in node]
    return node if _is_cells(node) and not is_time(node[0]) else []


class _Search:
    def __init__(self, context: Context, lone_rows: bool) -> None:
        """`lone_rows` lets one object be a table, as in an answer with each asset's latest bar."""
        self.options, self.limits, self.lone_rows = context.options, context.limits, lone_rows

    def tables(self, node: Any, path: Path) -> list[Found]:
        if len(path) > MAX_DEPTH or not node or not is_nested(node):
            return []
        return self._in_list(node, path) if isinstance(node, list) else self._in_object(node, path)

    def _in_list(self, node: list[Any], path: Path) -> list[Found]:
        if _is_cells(node):
            return []
        if _is_rows(node):
            return self._as_table(node, path)
        if not is_records(node) or any(map(self._holds_tables, node[:_PEEK])):
            return [
                found for index, member in enumerate(node) for found in self.tables(member, (*path, index))
            ]
        return [replace(found, plain=len(path) == 1) for found in self._as_table(node, path)]

    def _as_table(self, rows: list[Any], path: Path) -> list[Found]:
        try:
            return [self._found(path, grids.from_rows(rows, self.limits))]
        except IngestError:
            # Uneven lists are a faulty table only if they hold times.
            if self._holds_tables({"": rows}) or self._holds_tables({"": rows[1:2]}):
                raise
            return []

    def _holds_tables(self, record: Any, depth: int = 0) -> bool:
        """Whether a list's entry is a wrapper around tables, and not a row. Looks no further than it must."""
        if not isinstance(record, dict) or depth > MAX_DEPTH:
            return False
        for name, member in record.items():
            if _is_cells(member):
                found = self._is_times(name, member)
            elif _is_rows(member) or is_records(member):
                first = member[0]
                pairs = first.items() if isinstance(first, dict) else (("", cell) for cell in first)
                found = any(self._is_times(label, [cell]) for label, cell in pairs) or self._holds_tables(
                    first, depth + 1
                )
            else:
                found = bool(_by_time(member)) or self._holds_tables(member, depth + 1)
            if found:
                return True
        return False

    def _in_object(self, node: dict[str, Any], path: Path) -> list[Found]:
        grid, used = self._own_grid(node)
        plain = not path and {"columns", "data"} <= used
        found = [replace(self._found(path, grid), plain=plain)] if grid else []
        rest = {name: member for name, member in node.items() if name not in used}
        for name, member in list(rest.items()):
            inner = self.tables(member, (*path, name))
            found += inner
            if _any_dated(inner):
                del rest[name]
        if self.lone_rows and not _any_dated(found) and (row := self._lone_row(node)):
            return [Found(path, row, dated=True, facts=[facts_of(node)])]
        facts = facts_of(rest) if found else []
        for each in found:
            each.facts.append(facts)
        return found

    def _own_grid(self, node: dict[str, Any]) -> tuple[Grid | None, set[str]]:
        """The table that an object's members make up together, and those members."""
        if by_time := _by_time(node):
            return grids.from_times(by_time, self.limits), set(by_time)
        names, rows = node.get("columns"), node.get("data")
        if isinstance(names, list) and _is_rows(rows) and not is_records(names):
            return grids.from_split(names, node["data"], node.get("index"), self.limits), {
                "columns",
                "data",
                "index",
            }
        if named := self._named_rows(node):
            return named
        for name, member in node.items():
            if _is_cells(member) and self._is_times(name, member):
                return self._columns(node, name)
        series = {name: _by_time(member) for name, member in node.items()}
        series = {
            name: cells for name, cells in series.items() if cells and not any(map(is_nested, cells.values()))
        }
        return (grids.from_series(series, self.limits) if series else None), set(series)

    def _named_rows(self, node: dict[str, Any]) -> tuple[Grid, set[str]] | None:
        """Rows as lists, beside a list of their columns' names and perhaps one of their times."""
        tables = [name for name, member in node.items() if _is_rows(member)]
        if len(tables) != 1:
            return None
        rows = node[tables[0]]
        headers = [name for name, member in node.items() if len(_column_names(member)) == len(rows[0])]
        headers = [name for name in headers if all(isinstance(x, str) for x in _column_names(node[name]))]
        if not headers:
            return None
        # Of lists of names, types and units, the names are the ones that all differ.
        header = max(headers, key=lambda name: len(set(_column_names(node[name]))))
        times = [n for n, member in node.items() if _is_cells(member) and self._is_times(n, member)][:1]
        if times and len(rows) == len(rows[0]) > 1:
            raise unreadable(
                f"Each list in {quoted(tables[0])} may be one time or one asset. "
                "Send the table as assets, times and values."
            )
        index = node[times[0]] if times else None
        return grids.from_split(_column_names(node[header]), rows, index, self.limits), {
            *tables,
            header,
            *times,
        }

    def _columns(self, node: dict[str, Any], time: str) -> tuple[Grid | None, set[str]]:
        """A list of times, and the lists of cells beside it or at any depth below it."""
        count, columns, used = len(node[time]), {}, set()
        for name, member in node.items():
            for path, cells in self._lists(member, (name,)):
                numbers = _holds_numbers(cells)
                if numbers and (len(cells) != count or path in columns):
                    raise unreadable(
                        f"The list {quoted('.'.join(path))} has {counted(len(cells), 'value')}, which cannot be "
                        f"matched with the {counted(count, 'time')} of {quoted(time)}."
                    )
                if len(cells) == count and (numbers or len(path) == 1 or cells[0] is None):
                    columns[path] = cells
                    used |= {name} if len(path) == 1 else set()
        return (grids.from_paths(columns), used) if len(columns) > 1 else (None, set())

    def _lists(self, node: Any, path: Keys) -> Iterator[tuple[Keys, list[Any]]]:
        if _is_cells(node):
            yield (path[:-1] if len(path) > 1 and is_wrapper(path[-1]) else path), node
        elif len(path) > MAX_DEPTH or self._holds_tables(node):
            return
        elif isinstance(node, dict):
            for name, member in node.items():
                yield from self._lists(member, (*path, name))
        elif is_records(node):
            for entry in (entry for entry in node if isinstance(entry, dict)):
                names = [
                    cell for name, cell in entry.items() if key(name) in SYMBOL and isinstance(cell, str)
                ]
                yield from self._lists(entry, (*path, *names[:1]))

    def _lone_row(self, node: dict[str, Any]) -> Grid | None:
        """An object with a time and a price. One with a time and a status code is not a row."""
        if not any(is_time_name(name) and is_time(cell) for name, cell in node.items()):
            return None
        grid = grids.from_rows([node], self.limits)
        numeric = [
            name for name, cells in zip(grid.names, grid.columns, strict=True) if _holds_numbers(cells)
        ]
        priced = any(name == "c" or field_of(name) in CLOSING or is_ticker(name) for name in numeric)
        return grid if priced else None

    def _is_times(self, label: str, cells: list[Any]) -> bool:
        filled = [cell for cell in cells[:_PEEK] if isinstance(cell, str | int | float)]
        if any(isinstance(cell, str) and spelling_of(cell) for cell in filled):
            return True
        if label == self.options.time_column or (self.options.date_format and is_time_name(label)):
            return bool(filled)
        return (not label or is_time_name(label)) and any(map(is_time, filled))

    def _found(self, path: Path, grid: Grid) -> Found:
        times = [self._is_times(name, cells) for name, cells in zip(grid.names, grid.columns, strict=True)]
        return Found(path, grid, dated=any(times) and len(grid.columns) > 1)
