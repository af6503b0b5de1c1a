"""The way in: bytes of any supported kind to observations, with an account of how they were read."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from service.ingest import arrow, parquet, workbooks
from service.ingest.containers import Part, unpack
from service.ingest.decoding import ASSUMED_ENCODING, decode
from service.ingest.delimited import read_delimited
from service.ingest.errors import IngestError, counted, listed, quoted, stamp, unreadable
from service.ingest.json_tables import STARTS_LIKE_JSON, read_json
from service.ingest.merging import in_order, merge
from service.ingest.names import check_name, looks_western
from service.ingest.observations import read_observations
from service.ingest.options import Context, ReadLimits, ReadOptions
from service.ingest.plausibility import likely_mistakes
from service.ingest.selection import absent_symbols
from service.ingest.table import Block, Notes, Table, Times
from trustcore._types import Floats
from trustcore.data.codes import Code, prefixed


@dataclass(frozen=True)
class Upload:
    assets: tuple[str, ...]
    times: Times  # (n,) datetime64[us] in UTC, ascending and unique
    values: Floats  # (n, assets), NaN where missing
    report: dict[str, Any]
    warnings: list[str]


def read_upload(
    body: bytes,
    content_type: str | None,
    options: ReadOptions,
    *,
    timezone: str,
    kind: str,
    unit: str,
    asset_kinds: Mapping[str, str],
    limits: ReadLimits,
) -> Upload:
    """Reads a request's body for a stream with the given settings, or raises `IngestError`.

    The format is judged by content; of `content_type` only a charset is used.
    """
    parts = unpack(body, limits)
    context = Context(options, limits, timezone, kind, unit, dict(asset_kinds), several_files=len(parts) > 1)
    blocks: list[Block] = []
    files, warnings = [], []
    for part in parts:
        notes = Notes({"name": part.name})
        prefix = f"In {quoted(part.name)}: " if len(parts) > 1 else ""
        try:
            blocks += _read_part(part, content_type, context, notes)
        except IngestError as error:
            raise error.within(part.name) if len(parts) > 1 else error from None
        limits.check_shape(sum(block.values.size for block in blocks) // limits.max_assets, limits.max_assets)
        files.append({"missing_cells": 0, **notes.facts, "skipped": list(notes.skipped.values())})
        warnings += [prefixed(prefix, warning) for warning in notes.warnings]
    warnings += absent_symbols([asset for block in blocks for asset in block.assets], options)
    assets, times, values = merge(blocks, limits)
    if len(times) == 0:
        raise unreadable("The upload holds no values: every cell is missing.")
    if options.asset and assets != [options.asset]:
        raise unreadable(
            f"?asset= names a file of one series, but this one holds {listed(assets)}. Leave it out, "
            "or choose a column with ?column=.",
            "asset",
        )
    report = {
        "assets": assets,
        "rows": len(times),
        "first_time": stamp(times[0]),
        "last_time": stamp(times[-1]),
        "kind": kind,
        "unit": unit,
        "files": files,
    }
    return Upload(
        tuple(assets), times, values, report, warnings + likely_mistakes(assets, times, values, context)
    )


def _read_part(part: Part, content_type: str | None, context: Context, notes: Notes) -> list[Block]:
    found = _open(part.data, content_type, context, notes)
    if isinstance(found, Block):
        blocks = [found] if found.assets else []
    else:
        blocks = _read_tables(found, part.stem, context, notes)
    if "ignored_columns" in notes.facts:
        notes.facts["ignored_columns"] = list(dict.fromkeys(notes.facts["ignored_columns"]))
    for asset in (asset for block in blocks for asset in block.assets):
        if notes.facts.get("encoding") == ASSUMED_ENCODING and asset not in (
            context.options.asset,
            part.stem,
        ):
            _check_assumed_encoding(asset, notes)
        check_name(asset, context.limits.max_name_length)
    blocks = [in_order(block, notes) for block in blocks]
    if missing := notes.facts.get("missing_cells"):
        notes.warn(Code.MISSING_CELLS, f"{counted(missing, 'cell')} had no value and stayed missing.")
    return blocks


def _read_tables(tables: list[Table], stem: str | None, context: Context, notes: Notes) -> list[Block]:
    if any(table.title for table in tables):  # ?table= has made its choice
        context = replace(context, options=context.options.model_copy(update={"table": None}))
    blocks = []
    for table in tables:
        try:
            blocks += read_observations(table, stem, context, notes)
        except IngestError as error:
            raise error.within(table.title) if len(tables) > 1 else error from None
    return blocks


def _open(data: bytes, content_type: str | None, context: Context, notes: Notes) -> list[Table] | Block:
    if data.startswith(parquet.SIGNATURE):
        notes.facts["format"] = "parquet"
        return [parquet.read_parquet(data, context.limits)]
    if data.startswith(arrow.SIGNATURES):
        notes.facts["format"] = "arrow"
        return [arrow.read_arrow(data, context)]
    if data.startswith(workbooks.SIGNATURES):
        return [workbooks.read_workbook(data, context, notes)]
    text, notes.facts["encoding"] = decode(data, context.options.encoding, content_type)
    if not text or text.isspace():
        raise unreadable("The upload is empty.")
    if STARTS_LIKE_JSON.match(text[:4096]):
        return read_json(text, context, notes)
    notes.facts["format"] = "text"
    return [read_delimited(text, context, notes)]


def _check_assumed_encoding(asset: str, notes: Notes) -> None:
    """The code page matters only to names: digits and separators are the same in all of them."""
    if not looks_western(asset):
        raise unreadable(
            f"The file is not UTF-8, and its code page decides how the name {quoted(asset)} is spelled. Add "
            "?encoding=, such as cp1250, cp1251, cp1252, cp932, cp949 or gbk.",
            "encoding",
        )
    if not asset.isascii():
        notes.warn(
            Code.FILE_ASSUMPTION,
            f"The file is not UTF-8, so {quoted(asset)} was read as Windows-1252. If it is misspelled, add ?encoding=.",
        )
