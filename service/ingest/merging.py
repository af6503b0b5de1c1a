"""Blocks of observations to one table, sorted by time, with each cell given once."""

import numpy as np

from service.ingest.errors import quoted, stamp, unreadable
from service.ingest.options import ReadLimits
from service.ingest.table import Block, Notes, Times
from trustcore._types import Floats


def in_order(block: Block, notes: Notes) -> Block:
    """The block's rows oldest first, without empty rows and with repeated times folded together."""
    times, values, lines = block.times, block.values, block.lines
    missing = np.isnan(values)
    if count := int(np.count_nonzero(missing)):
        notes.facts["missing_cells"] = notes.facts.get("missing_cells", 0) + count
        empty = missing.all(axis=1)
        if empty.any():
            notes.skip("no values", lines[empty])
            times, values, lines = times[~empty], values[~empty], lines[~empty]
    if len(times) < 2 or (times[1:] > times[:-1]).all():
        return Block(block.assets, times, values, lines)
    order = np.argsort(times, kind="stable")
    times, values, lines = times[order], values[order], lines[order]
    first = np.concatenate([[True], times[1:] != times[:-1]])
    if first.all():
        return Block(block.assets, times, values, lines)
    starts = np.flatnonzero(first)
    low, high = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    for group, column in np.argwhere(low < high)[:1]:
        rows = np.flatnonzero(times == times[starts[group]])
        one, other = (lines[rows[values[rows, column] == each[group, column]][0]] for each in (low, high))
        raise unreadable(
            f"{quoted(block.assets[column])} has two values at the duplicate time {stamp(times[rows[0]])}: "
            f"{low[group, column]} in row {one} and {high[group, column]} in row {other}."
        )
    notes.skip("repeats an earlier row's time", np.sort(lines[~first]))
    return Block(block.assets, times[first], low, lines[first])


def merge(blocks: list[Block], limits: ReadLimits) -> tuple[list[str], Times, Floats]:
    """Joins ordered blocks by time."""
    if len(blocks) == 1:
        return blocks[0].assets, blocks[0].times, blocks[0].values
    assets = list(dict.fromkeys(asset for block in blocks for asset in block.assets))
    limits.check_assets(len(assets))
    times = np.unique(np.concatenate([block.times for block in blocks]))
    limits.check_shape(len(times), len(assets))
    values = np.full((len(times), len(assets)), np.nan, order="F")
    for block in blocks:
        rows = np.searchsorted(times, block.times)
        for asset, new in zip(block.assets, block.values.T, strict=True):
            column = values[:, assets.index(asset)]
            old = column[rows]
            for row in np.flatnonzero((old < new) | (old > new))[:1]:
                raise unreadable(
                    f"{quoted(asset)} has two values at the duplicate time {stamp(block.times[row])}: "
                    f"{old[row]} and {new[row]}."
                )
            column[rows] = np.fmax(old, new)
    return assets, times, values
