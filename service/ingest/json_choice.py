"""Which of a JSON document's tables hold the observations, and whose each is."""

from dataclasses import replace

from service.ingest.errors import counted, listed, unreadable
from service.ingest.headers import LETTERS, spelled_out
from service.ingest.json_grids import Grid
from service.ingest.json_search import Facts, Found
from service.ingest.options import Context
from service.ingest.selection import wanted_among
from service.ingest.table import Notes, Table
from service.ingest.vocabulary import CLOSING, SYMBOL, field_of, is_ticker, is_time_name, is_wrapper, key
from service.ingest.zone_names import is_zone_label
from trustcore.data.codes import Code

# These may also be a request's status, or the title of a book.
_VAGUE = ("code", "name", "id", "series", "variable", "region", "regionid", "stock", "asset")
_PLAIN = [word for word in SYMBOL if word not in _VAGUE] + ["instid", "datasetcode", "instrumentname"]
_EVENTS = ("events", "splits", "dividends", "earnings", "actions", "news")
_MOST_TABLES = 5_000


def chosen_tables(found: list[Found], context: Context, notes: Notes) -> list[Table]:
    """`found` holds at least one dated table."""
    dated = [each for each in found if each.dated]
    chosen = _choose(dated, context)
    names = _names(chosen)
    if not context.options.table:
        read = set(map(id, chosen))
        if unread := [
            each.title for each in found if id(each) not in read and (each.dated or _has_values(each))
        ]:
            notes.warn(
                Code.FILE_PART_UNREAD,
                f"Tables in the JSON were not read: {listed(unread)}. "
                "?table= chooses one of those with times, counting from 1.",
            )
    if len(chosen) > 1 and names[0]:
        wanted = set(wanted_among(list(filter(None, names)), context.options))
        context.limits.check_assets(len(wanted))
    else:
        wanted = set()
    if len(chosen) - len(set(names)) > _MOST_TABLES:
        raise unreadable(
            f"The JSON holds more than {_MOST_TABLES:,} separate tables. Send it in smaller parts."
        )
    # Each asset's table has the same columns, so their names cannot be the assets.
    alike = len(set(names)) > 1 and len({tuple(each.grid.names) for each in chosen}) < len(chosen)
    tables = []
    for each, name in zip(chosen, names, strict=True):
        if len(chosen) == 1 or not name or name in wanted:
            table = _labelled(each.grid, name, alike).table(context.limits)
            plain = len(chosen) == 1 and each.plain
            tables.append(
                replace(table, name=name, name_yields=plain, remarks=remarks(each.facts), title=each.title)
            )
    if any(each.path for each in chosen):
        notes.facts["tables"] = [table.title for table in tables[:20]]
    return tables


def remarks(levels: list[Facts]) -> tuple[str, ...]:
    """What is said around a table. A zone that is stated nearer to it hides one that is stated further out."""
    said: list[str] = []
    for facts in levels:
        said += [f"{' '.join(keys)}: {value}" for keys, value in facts if value]
        if any(value and is_zone_label(" ".join(keys)) for keys, value in facts):
            break
    return tuple(said)


def _choose(dated: list[Found], context: Context) -> list[Found]:
    if number := context.options.table:
        if number > len(dated):
            raise unreadable(
                f"?table={number} was given, but the file holds {counted(len(dated), 'table')}.", "table"
            )
        return [dated[number - 1]]
    main = [each for each in dated if not any(map(_is_side_matter, each.keys))] or dated
    # A lone plain table is the one, whatever stands beside it, unless it is one ticker's of several.
    plain = [each for each in main if each.plain]
    if len(plain) == 1 and not (plain[0].keys and is_ticker(plain[0].keys[0])):
        return plain
    if not _told_apart(main):
        main = [each for each in main if _has_prices(each)] or main
    if _told_apart(main):
        return main
    if len(plain) == 1:
        return plain
    numbered = [f"{number}: {each.title}" for number, each in enumerate(dated, 1)]
    raise unreadable(
        f"The JSON holds {len(dated)} tables: {listed(numbered)}. Choose one with ?table=1.", "table"
    )


def _field(name: str) -> str | None:
    return None if is_ticker(name) else field_of(name) or field_of(name.removesuffix("s"))


def _is_side_matter(name: str) -> bool:
    return key(name) in _EVENTS or (
        _field(name) in ("open", "high", "low", "volume", "other") and name != "trades"
    )


def _has_prices(found: Found) -> bool:
    return any(_field(name) in CLOSING for name in (*spelled_out(found.grid.names), *found.keys[-1:]))


def _has_values(found: Found) -> bool:
    types = {type(cell) for cells in found.grid.columns for cell in cells[:20]}
    return list not in types and (float in types or _has_prices(found))


def _told_apart(tables: list[Found]) -> bool:
    """Whether each table is another asset's, or is a further page of one."""
    names = _names(tables)
    places = {(name, each.keys) for name, each in zip(names, tables, strict=True)}
    priced = {_has_prices(each) for each in tables}
    tickers = all(name and is_ticker(name) for name in names)
    return len(places) == len(set(names)) and (all(names) or not any(names)) and (tickers or len(priced) == 1)


def _names(tables: list[Found]) -> list[str | None]:
    """From a symbol that is stated beside each table, or else from the keys that lead to it."""
    stated = [_stated(each, _PLAIN) for each in tables]
    if len(tables) == 1:
        keys = [name for name in tables[0].keys if is_ticker(name)]
        return [stated[0] or next(reversed(keys), None)]
    shared = set.intersection(*(set(each.keys) for each in tables))
    keyed = [
        next(
            (name for name in each.keys if name not in shared and not (is_wrapper(name) or _field(name))),
            None,
        )
        for each in tables
    ]
    vague = [_stated(each, list(_VAGUE)) for each in tables]
    return next((names for names in (stated, keyed, vague) if len(set(names)) > 1), stated)


def _stated(found: Found, words: list[str]) -> str | None:
    for facts in found.facts:
        given: dict[str, set[str]] = {}
        for keys, value in facts:
            given.setdefault(key(keys[-1]), set()).add(value.strip())
        for word in words:
            if len(values := given.get(word, set()) - {""}) == 1 and "," not in min(values):
                return min(values)
    return None


def _labelled(grid: Grid, name: str | None, alike: bool) -> Grid:
    """The grid, with its asset's name where the columns' names would otherwise be taken for it."""
    if not name:
        return grid
    labels = [["Value"] if label and _is_generic(str(label[-1])) else label for label in grid.labels]
    others = [each for each in grid.names if each and not is_time_name(each)]
    if "c" in others and set(others) <= set(LETTERS):
        labels = [[LETTERS.get(each, each)] for each in grid.names]
    has_symbols = any(key(each) in _PLAIN for each in others)
    if not alike or has_symbols or not others or all(map(is_ticker, others)):
        return Grid(labels, grid.columns)
    return Grid([*labels, ["symbol"]], [*grid.columns, [name] * len(grid.columns[0])])


def _is_generic(label: str) -> bool:
    return key(label) in ("prices", "closes", "series", "history")
