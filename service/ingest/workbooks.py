"""Spreadsheets: picks the sheet and hands its cells to the reader of separated text."""

import subprocess
import sys
from dataclasses import replace

import orjson

from service.ingest import cell_text
from service.ingest.columns import describe, time_columns
from service.ingest.delimited import read_delimited
from service.ingest.errors import IngestError, listed, quoted, unreadable
from service.ingest.options import Context, ReadLimits
from service.ingest.table import Notes, Table

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_SECONDS = 60
_MOST_MEMORY = 768 * 2**20


def read_workbook(data: bytes, context: Context, notes: Notes) -> Table:
    sheets = _sheets(data, context.limits)
    if not sheets:
        raise unreadable("The workbook has no visible sheet with any cell filled.")
    if wanted := context.options.sheet:
        names = [name for name in sheets if name.casefold() == wanted.casefold()]
        if not names:
            raise unreadable(f"?sheet= names {quoted(wanted)}, but the sheets are {listed(sheets)}.", "sheet")
    else:
        names = [name for name in sheets if len(sheets) == 1 or _has_times(sheets[name], context)] or list(
            sheets
        )
    if len(names) > 1:
        raise unreadable(f"The data may be in the sheets {listed(names)}. Choose one with ?sheet=.", "sheet")
    notes.facts.update(format="workbook", sheet=names[0])
    return replace(read_delimited(sheets[names[0]].encode(), context, notes, ","), place="row")


def _has_times(sheet: str, context: Context) -> bool:
    try:
        return bool(
            time_columns(describe(read_delimited(sheet.encode(), context, Notes(), ",")), context.options)
        )
    except IngestError as error:
        return "no rows with numbers" not in error.message


def _sheets(data: bytes, limits: ReadLimits) -> dict[str, str]:
    memory = min(128 * 2**20 + 200 * len(data), _MOST_MEMORY)
    # -P keeps this package's folder, whose `numbers` would hide Python's own, off the import path.
    command = [
        sys.executable,
        "-P",
        cell_text.__file__,
        *map(str, (memory, limits.max_cells, limits.max_bytes)),
    ]
    try:
        result = subprocess.run(command, input=data, capture_output=True, timeout=_SECONDS, check=False)
    except subprocess.TimeoutExpired:
        raise IngestError(413, f"Reading the workbook exceeds the limit of {_SECONDS} seconds.") from None
    if result.returncode == cell_text.DAMAGED:
        raise unreadable("The workbook is cut off, damaged or encrypted.")
    if result.returncode == cell_text.TOO_LARGE or result.returncode < 0:
        raise IngestError(
            413,
            f"The workbook exceeds the limit of {limits.max_cells:,} cells, or of {memory // 2**20} MiB of "
            "memory for a file of its size. Delete stray cells far from the table, or save it as CSV.",
        )
    result.check_returncode()
    return orjson.loads(result.stdout)
