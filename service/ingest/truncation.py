"""Recognises a text file that stops in the middle of its last line.

Many whole files also lack a final line end, so the last line is compared with those before it.
"""

import re

from service.ingest.errors import IngestError, quoted, unreadable
from service.ingest.names import BLANKS
from service.ingest.numbers import is_missing, is_number
from service.ingest.table import Notes, Table
from trustcore.data.codes import Code

_ROWS_COMPARED = 500
_RARE = 0.03  # the share of rows below which so short a number is taken for a cut one


def shape(cell: str) -> str:
    return re.sub(r"[^\W\d]", "a", re.sub(r"\d", "9", cell))


def cut_off(table: Table, evidence: str) -> IngestError:
    return unreadable(
        f"The file looks cut off: {table.where(-1)} has no line end, and {evidence}. "
        "If the file is whole, add ?complete=true.",
        "complete",
    )


def _ending(table: Table, column: int) -> tuple[list[str], str]:
    *earlier, last = (cell.strip(BLANKS) for cell in table.columns[column][-_ROWS_COMPARED:].to_pylist())
    return earlier, last


def check_short_ending(table: Table) -> None:
    """Refuses a last line that starts like a row of data and lacks cells."""
    if (
        table.open_ended
        and len(table.lines)
        and table.ragged.get(table.lines[-1], 2**31) < len(table.columns)
    ):
        earlier, last = _ending(table, 0)
        if any(shape(cell).startswith(shape(last)) for cell in earlier):
            raise cut_off(table, "too few cells")


def check_last_cell(table: Table, role: str, notes: Notes) -> None:
    """Examines the final cell, whose `role` is "value", "time" or "symbol"."""
    if not table.open_ended:
        return
    earlier, last = _ending(table, -1)
    filled = [cell for cell in earlier if not is_missing(cell)]
    evidence = f"its last cell, {quoted(last)}, is shorter than those above it"
    if role == "symbol":
        if last not in earlier and any(cell.startswith(last) for cell in earlier):
            raise cut_off(table, evidence)
    elif role == "time":
        if filled and len(last) < min(map(len, filled)):
            raise cut_off(table, evidence)
    elif not is_number(last):
        if last in ("", "-", ".") and len(filled) == len(earlier) >= 10:
            raise cut_off(table, evidence)
    elif _is_cut_number(last, filled):
        raise cut_off(table, evidence)
    elif any(_digits(cell)[1] > _digits(last)[1] for cell in filled):
        notes.warn(
            Code.FILE_CUT_SHORT,
            f"The last line has no line end. Check that its last value, {quoted(last)}, was not cut short.",
        )


def _digits(cell: str) -> tuple[int, int]:
    """How many digits stand before and after the last mark."""
    match = re.search(r"([\d.,' ]*?)(?:[.,](\d*))?(?:[eE].*)?[^\d.,]*$", cell)
    return (len(re.sub(r"\D", "", match[1])), len(match[2] or "")) if match else (0, 0)


def _is_cut_number(last: str, earlier: list[str]) -> bool:
    if last[-1] in ".,":
        return True
    if len(earlier) < 2:
        return False
    if all("e" in cell.lower() for cell in earlier):
        return len(last.lower().partition("e")[2]) < min(
            len(cell.lower().partition("e")[2]) for cell in earlier
        )
    whole, decimals = _digits(last)
    wholes, places = zip(*map(_digits, earlier), strict=True)
    if decimals == 0 and whole < min(wholes[-20:]) and (whole < min(wholes[-20:]) - 1 or last[0] != "9"):
        return True  # a tenth of its neighbours, and not by passing from 100 to 99
    if len(places) >= 100:
        return sum(place <= decimals for place in places) < _RARE * len(places)
    if decimals >= min(places):
        return False
    # Writers that drop final zeros give a shorter number now and then, so few rows prove little.
    fixed = min(places) == max(places) and (len(places) >= 30 or any(cell.endswith("0") for cell in earlier))
    return fixed or (len(places) >= 5 and decimals < min(places) - 2)
