"""The way in: bytes of any supported kind to observations, with an account of how they were read."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from service.ingest import parquet, workbooks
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
from service.ingest.table import Block, Notes, Table, Times
from trustcore._types import Floats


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
    context = Context(options, limits, timezone, kind, unit, dict(asset_kinds))
    parts = unpack(body, limits)
    blocks: list[Block] = []
    files, warnings = [], []
    for part in parts:
        notes = Notes({"name": part.name})
        prefix = f"In {quoted(part.name)}: " if len(parts) > 1 else ""
        try:
            blocks += _read_part(part, content_type, context, notes)
        except IngestError as error:
            raise IngestError(error.status, prefix + error.message, error.parameter) from None
        limits.check_shape(sum(block.values.size for block in blocks) // limits.max_assets, limits.max_assets)
        files.append({"missing_cells": 0, **notes.facts, "skipped": list(notes.skipped.values())})
        warnings += [prefix + warning for warning in notes.warnings]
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
    blocks = [found] if isinstance(found, Block) else read_observations(found, part.stem, context, notes)
    for asset in (asset for block in blocks for asset in block.assets):
        if notes.facts.get("encoding") == ASSUMED_ENCODING and asset not in (
            context.options.asset,
            part.stem,
        ):
            _check_assumed_encoding(asset, notes)
        check_name(asset, context.limits.max_name_length)
    blocks = [in_order(block, notes) for block in blocks]
    if missing := notes.facts.get("missing_cells"):
        notes.warnings.append(f"{counted(missing, 'cell')} had no value and stayed missing.")
    return blocks


def _open(data: bytes, content_type: str | None, context: Context, notes: Notes) -> Table | Block:
    if data.startswith(parquet.SIGNATURE):
        notes.facts["format"] = "parquet"
        return parquet.read_parquet(data, context.limits)
    if data.startswith(workbooks.SIGNATURES):
        return workbooks.read_workbook(data, context, notes)
    text, notes.facts["encoding"] = decode(data, context.options.encoding, content_type)
    if not text or text.isspace():
        raise unreadable("The upload is empty.")
    if STARTS_LIKE_JSON.match(text[:4096]):
        return read_json(text, context, notes)
    notes.facts["format"] = "text"
    return read_delimited(text, context, notes)


def _check_assumed_encoding(asset: str, notes: Notes) -> None:
    """The code page matters only to names: digits and separators are the same in all of them."""
    if not looks_western(asset):
        raise unreadable(
            f"The file is not UTF-8, and its code page decides how the name {quoted(asset)} is spelled. Add "
            "?encoding=, such as cp1250, cp1251, cp1252, cp932, cp949 or gbk.",
            "encoding",
        )
    if not asset.isascii():
        notes.warnings.append(
            f"The file is not UTF-8, so {quoted(asset)} was read as Windows-1252. If it is misspelled, add "
            "?encoding=."
        )
