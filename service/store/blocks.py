"""Observations packed into blocks of consecutive rows, which never overlap in time.

A block is small enough to rewrite for one new row, and large enough that a bulk upload makes few inserts.
Its bytes are a header (format, rows, columns), the times in microseconds, then the values row by row, all
little-endian. It holds the assets that the stream had when it was written; later ones are missing.
"""

import struct
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import ColumnElement, Connection, delete, func, insert, select

from service.store.errors import StoreError
from service.store.tables import observation_blocks as blocks

_FORMAT = 1
_HEADER = struct.Struct("<QII")
_CELLS = 4096
_MOST_PER_QUERY = 64


class Block(NamedTuple):
    times: NDArray[np.int64]  # (n,), rising
    values: NDArray[np.float64]  # (n, assets), NaN where missing

    def take(self, rows: slice | NDArray[np.bool_]) -> "Block":
        return Block(self.times[rows], self.values[rows])


def rows_per_block(width: int) -> int:
    return max(16, _CELLS // (width + 1))


def join(parts: Sequence[Block], width: int) -> Block:
    if not parts:
        return Block(np.empty(0, np.int64), np.empty((0, width)))
    return Block(
        np.concatenate([part.times for part in parts]), np.concatenate([part.values for part in parts])
    )


def _pack(block: Block) -> bytes:
    header = _HEADER.pack(_FORMAT, *block.values.shape)
    return header + block.times.astype("<i8").tobytes() + block.values.astype("<f8").tobytes()


def _unpack(data: bytes, width: int) -> Block:
    version, rows, columns = _HEADER.unpack_from(data)
    if version != _FORMAT:
        raise StoreError(
            f"Observations are stored in format {version}, from a newer release. Upgrade trustrisk."
        )
    values = np.full((rows, width), np.nan)
    values[:, :columns] = np.frombuffer(data, "<f8", offset=_HEADER.size + 8 * rows).reshape(rows, columns)
    return Block(np.frombuffer(data, "<i8", rows, _HEADER.size), values)


def _from_block_holding(stream_id: str, time: int) -> ColumnElement[bool]:
    earlier = blocks.alias()
    holder = (
        select(earlier.c.first_time)
        .where(earlier.c.stream_id == stream_id, earlier.c.first_time <= time)
        .order_by(earlier.c.first_time.desc())
        .limit(1)
    )
    return blocks.c.first_time >= func.coalesce(holder.scalar_subquery(), time)


def starts(connection: Connection, stream_id: str, first: int, last: int) -> NDArray[np.int64]:
    """The first times of the blocks that rows from `first` to `last` belong in."""
    query = select(blocks.c.first_time).where(
        blocks.c.stream_id == stream_id, _from_block_holding(stream_id, first), blocks.c.first_time <= last
    )
    return np.array(connection.scalars(query.order_by(blocks.c.first_time)).all(), dtype=np.int64)


def scan(
    connection: Connection,
    stream_id: str,
    width: int,
    first: int | None,
    last: int | None,
    backwards: bool = False,
) -> Iterator[Block]:
    """The rows from `first` to `last` inclusive, a block at a time, fetched only as they are wanted."""
    query = select(blocks.c.first_time, blocks.c.data).where(blocks.c.stream_id == stream_id)
    if first is not None:
        query = query.where(_from_block_holding(stream_id, first))
    if last is not None:
        query = query.where(blocks.c.first_time <= last)
    query = query.order_by(blocks.c.first_time.desc() if backwards else blocks.c.first_time)
    remaining, count = query, 2
    while True:
        rows = connection.execute(remaining.limit(count)).all()
        for row in rows:
            block = _unpack(row.data, width)
            low = None if first is None else np.searchsorted(block.times, first)
            high = None if last is None else np.searchsorted(block.times, last, side="right")
            if len((block := block.take(slice(low, high))).times):
                yield block
        if len(rows) < count:
            return
        reached = rows[-1].first_time
        remaining = query.where(blocks.c.first_time < reached if backwards else blocks.c.first_time > reached)
        count = min(4 * count, _MOST_PER_QUERY)


def rewrite(
    connection: Connection,
    stream_id: str,
    width: int,
    edits: Mapping[int | None, Callable[[Block], Block | None]],
) -> None:
    """Replace each block, named by its first time, with what its edit returns; None leaves it alone.

    The name None stands for a new, empty block.
    """
    size, chosen = rows_per_block(width), list(edits)
    for low in range(0, len(chosen), _MOST_PER_QUERY):
        batch = chosen[low : low + _MOST_PER_QUERY]
        query = select(blocks.c.first_time, blocks.c.data).where(_among(stream_id, batch))
        stored = {start: _unpack(data, width) for start, data in connection.execute(query)}
        edited = {start: edits[start](join([], width) if start is None else stored[start]) for start in batch}
        changed = {start: rows for start, rows in edited.items() if rows is not None}
        if changed:
            connection.execute(delete(blocks).where(_among(stream_id, list(changed))))
        parts = [
            rows.take(slice(first, first + size))
            for rows in changed.values()
            for first in range(0, len(rows.times), size)
        ]
        if parts:
            connection.execute(insert(blocks), [_row(stream_id, part) for part in parts])


def _among(stream_id: str, chosen: Sequence[int | None]) -> ColumnElement[bool]:
    return (blocks.c.stream_id == stream_id) & blocks.c.first_time.in_(
        [start for start in chosen if start is not None]
    )


def _row(stream_id: str, block: Block) -> dict[str, Any]:
    return {"stream_id": stream_id, "first_time": int(block.times[0]), "data": _pack(block)}
