"""Merging observations into a stream, and reading them back."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, update

from service.settings import Settings
from service.store import blocks
from service.store.blocks import Block
from service.store.columns import Moment, as_datetime, microseconds, now, rfc3339
from service.store.corrections import Correction
from service.store.errors import Conflict, check_limit
from service.store.streams import Stream, get_stream
from service.store.tables import streams
from trustcore.errors import InputError

_EARLIEST = microseconds(datetime(1, 1, 2, tzinfo=UTC))
_LATEST = microseconds(datetime(9999, 12, 30, tzinfo=UTC))
_BLOCKS_PER_PASS = 256  # bounds memory when a long, narrow upload meets a wide stream


@dataclass(frozen=True)
class Observations:
    assets: tuple[str, ...]
    times: NDArray[np.datetime64]  # (n,), rising, in microseconds UTC
    values: NDArray[np.float64]  # (n, assets), NaN where missing


@dataclass
class Merge:
    """What an upload did. Rows are new times; the other counts are of cells."""

    new_assets: list[str]
    total_rows: int
    rows_added: int = 0
    cells_added: int = 0
    cells_unchanged: int = 0
    cells_overwritten: int = 0


def _checked(assets: Sequence[str], times: NDArray[Any], values: NDArray[Any]) -> Block:
    sent = Block(np.asarray(times, "datetime64[us]").view(np.int64), np.asarray(values, np.float64))
    if sent.values.shape != (len(sent.times), len(assets)) or len(set(assets)) < len(assets):
        raise InputError("A table needs one row for each time and one column for each distinct asset.")
    if ((sent.times < _EARLIEST) | (sent.times > _LATEST)).any():
        raise InputError("Every time must lie between the years 1 and 9999.")
    if (np.diff(sent.times) <= 0).any():
        raise InputError("Times must be distinct and in rising order.")
    if (infinite := np.isinf(sent.values)).any():
        row, column = np.argwhere(infinite)[0]
        raise InputError(f"{assets[column]!r} is infinite at {rfc3339(int(sent.times[row]))}.")
    return sent


class _Merger:
    """Merges the parts of one upload into the blocks they belong in, and keeps count."""

    def __init__(self, stream: Stream, assets: Sequence[str], overwrite: bool, dry_run: bool) -> None:
        known = set(stream.assets)
        self.counts = Merge([asset for asset in assets if asset not in known], stream.rows)
        self.stream_assets = stream.assets + self.counts.new_assets
        self.history_changed, self.correction = False, Correction()
        self._assets = assets
        self._columns = np.array([self.stream_assets.index(asset) for asset in assets], np.intp)
        self._overwrite, self._dry_run = overwrite, dry_run
        self._last_time = _EARLIEST if stream.last_time is None else microseconds(stream.last_time)

    def merge(self, stored: Block, sent: Block) -> Block | None:
        """The stored rows with the sent ones merged in, or None if there is nothing to write."""
        times = np.union1d(stored.times, sent.times) if len(stored.times) else sent.times
        values = np.full((len(times), len(self.stream_assets)), np.nan)
        values[np.searchsorted(times, stored.times)] = stored.values
        cells = np.ix_(np.searchsorted(times, sent.times), self._columns)
        before = values[cells]
        given, held = ~np.isnan(sent.values), ~np.isnan(before)
        added, different = given & ~held, given & held & (before != sent.values)
        if different.any() and not self._overwrite:
            row, column = np.argwhere(different)[0]
            raise Conflict(
                f"{self._assets[column]!r} at {rfc3339(int(sent.times[row]))} is stored as {before[row, column]}, "
                f"not {sent.values[row, column]}. Nothing was stored. Send overwrite=true to replace it."
            )
        self.counts.rows_added += len(times) - len(stored.times)
        self.counts.cells_added += int(added.sum())
        self.counts.cells_overwritten += int(different.sum())
        self.counts.cells_unchanged += int((before == sent.values).sum())
        extended = added.any(axis=1) | ~np.isin(sent.times, stored.times)
        if self._dry_run or not (extended.any() or different.any()):
            return None
        self.history_changed |= bool(different.any() or (sent.times[extended] < self._last_time).any())
        late = ~np.isin(sent.times, stored.times) & (sent.times < self._last_time)
        self.correction.add(sent.times[late], self._assets)
        self.correction.add(sent.times[different.any(axis=1)], compress(self._assets, different.any(axis=0)))
        values[cells] = np.where(added | different, sent.values, before)
        return Block(times, values)


def add_observations(
    connection: Connection,
    settings: Settings,
    stream: Stream,
    assets: Sequence[str],
    times: NDArray[Any],
    values: NDArray[Any],
    *,
    overwrite: bool = False,
    dry_run: bool = False,
) -> Merge:
    """Merge `values` (n, assets) at rising `times` (n,) into the stream that they were read for.

    A missing cell never erases a stored one. A dry run only counts, and needs no write transaction.
    """
    sent = _checked(assets, times, values)
    defined, stream = stream, get_stream(connection, stream.name, lock=None if dry_run else "write")
    if (defined.kind, defined.unit, defined.timezone) != (stream.kind, stream.unit, stream.timezone):
        raise Conflict(f"Stream {stream.name!r} was redefined during the upload. Nothing was stored.")
    if not sent.values.size:
        return Merge([], stream.rows)
    merger = _Merger(stream, assets, overwrite, dry_run)
    width, counts = len(merger.stream_assets), merger.counts
    if counts.new_assets:
        check_limit(settings, "max_stream_assets", width, "assets in one stream")
    step = _BLOCKS_PER_PASS * blocks.rows_per_block(width)
    for low in range(0, len(sent.times), step):
        batch = sent.take(slice(low, low + step))
        starts = blocks.starts(connection, stream.id, int(batch.times[0]), int(batch.times[-1])).tolist()
        edges = [0, *np.searchsorted(batch.times, starts), len(batch.times)]
        # Rows older than every block come first, and belong in none.
        edits = {
            start: partial(merger.merge, sent=batch.take(slice(begin, end)))
            for start, begin, end in zip([None, *starts], edges, edges[1:], strict=False)
            if begin < end
        }
        blocks.rewrite(connection, stream.id, width, edits)
    counts.total_rows += counts.rows_added
    if not dry_run and (
        counts.rows_added or counts.cells_added or counts.cells_overwritten or counts.new_assets
    ):
        first, last = as_datetime(int(sent.times[0])), as_datetime(int(sent.times[-1]))
        merger.correction.store(connection, stream)
        _record_change(
            connection,
            stream,
            merger.history_changed,
            assets=merger.stream_assets,
            rows=counts.total_rows,
            first_time=min(first, stream.first_time or first),
            last_time=max(last, stream.last_time or last),
        )
    return counts


def delete_observations(connection: Connection, name: str, start: Moment, end: Moment) -> int:
    """Delete the rows from `start` to `end` inclusive, and count them."""
    stream = get_stream(connection, name, lock="write")
    width, first, last, removed = len(stream.assets), microseconds(start), microseconds(end), 0
    correction = Correction()

    def cut(stored: Block) -> Block:
        nonlocal removed
        doomed = (stored.times >= first) & (stored.times <= last)
        removed += int(doomed.sum())
        correction.add(stored.times[doomed], stream.assets)
        return stored.take(~doomed)

    starts = blocks.starts(connection, stream.id, first, last).tolist()
    blocks.rewrite(connection, stream.id, width, dict.fromkeys(starts, cut))
    if removed:
        correction.store(connection, stream)
        oldest = next(blocks.scan(connection, stream.id, width, None, None), None)
        newest = next(blocks.scan(connection, stream.id, width, None, None, backwards=True), None)
        _record_change(
            connection,
            stream,
            history_changed=True,
            rows=stream.rows - removed,
            first_time=oldest and as_datetime(int(oldest.times[0])),
            last_time=newest and as_datetime(int(newest.times[-1])),
        )
    return removed


def _record_change(connection: Connection, stream: Stream, history_changed: bool, **columns: Any) -> None:
    connection.execute(
        update(streams)
        .where(streams.c.id == stream.id)
        .values(
            revision=stream.revision + 1,
            history_revision=stream.history_revision + history_changed,
            updated_at=now(),
            **columns,
        )
    )


def asset_columns(stream: Stream, assets: Sequence[str] | None) -> list[int]:
    """Where the assets lie in the stream's table; all of them by default."""
    positions = {asset: column for column, asset in enumerate(stream.assets)}
    for asset in assets or ():
        if asset not in positions:
            known = ", ".join(stream.assets[:30]) + (", ..." if len(stream.assets) > 30 else "")
            raise InputError(f"Stream {stream.name!r} has no asset {asset!r}. It has: {known or 'none yet'}.")
    columns = [positions[asset] for asset in (stream.assets if assets is None else assets)]
    if len(set(columns)) < len(columns):
        twice = next(column for column in columns if columns.count(column) > 1)
        raise InputError(
            f"The asset {stream.assets[twice]!r} is named twice; duplicate assets are not allowed."
        )
    return columns


def read_observations(
    connection: Connection,
    stream: Stream,
    assets: Sequence[str] | None = None,
    *,
    start: Moment | None = None,
    after: Moment | None = None,
    end: Moment | None = None,
    limit: int | None = None,
    newest: bool = False,
    complete: bool = False,
) -> Observations:
    """Rows from `start` (or later than `after`) to `end` inclusive, oldest first.

    `limit` keeps the oldest rows, or the `newest`. With `complete`, only rows that have every asset count
    towards it, though the others between them are returned too. The cost follows the rows returned, not the
    stream's length.
    """
    columns = asset_columns(stream, assets)
    bounds = [microseconds(moment) + gap for moment, gap in ((start, 0), (after, 1)) if moment is not None]
    last = None if end is None else microseconds(end)
    direction = slice(None, None, -1 if newest else 1)
    parts = []
    for block in blocks.scan(
        connection, stream.id, len(stream.assets), max(bounds, default=None), last, newest
    ):
        part = Block(block.times, block.values[:, columns]).take(direction)
        if limit is not None:
            counted = np.cumsum(~np.isnan(part.values).any(axis=1) | (not complete))
            if counted[-1] >= limit:
                parts.append(part.take(slice(np.searchsorted(counted, limit) + 1 if limit else 0)))
                break
            limit -= int(counted[-1])
        parts.append(part)
    rows = blocks.join(parts, len(columns)).take(direction)
    return Observations(
        tuple(stream.assets[column] for column in columns),
        np.ascontiguousarray(rows.times).view("datetime64[us]"),
        np.ascontiguousarray(rows.values),
    )
