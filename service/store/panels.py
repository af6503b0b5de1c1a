"""A stream's rows in the form that the models take."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sqlalchemy import Connection

from service.store.jobs import read_data
from service.store.observations import read_observations
from service.store.streams import Stream
from trustcore.forecast import Panel, panel_from_bytes


def read_panel(
    connection: Connection, stream: Stream, assets: Sequence[str] | None = None, **rows: Any
) -> Panel:
    """The rows are chosen as in `read_observations`."""
    table = read_observations(connection, stream, assets, **rows)
    kinds = tuple(stream.kind_of(asset) for asset in table.assets)
    return Panel(table.assets, table.times, table.values, kinds, stream.unit, stream.timezone)


def read_inputs(connection: Connection, job_id: str) -> Panel:
    """Exactly the rows that a fit or a backtest was given, whatever has happened to its stream since."""
    return panel_from_bytes(read_data(connection, job_id, "inputs"))


def revised_inputs(connection: Connection, stream: Stream, job_id: str) -> int:
    """How many of a job's input cells have since been overwritten or deleted in the stream."""
    used = read_inputs(connection, job_id)
    stored = read_observations(connection, stream, used.assets, start=used.times[0], end=used.times[-1])
    _, used_rows, stored_rows = np.intersect1d(used.times, stored.times, return_indices=True)
    return int((~np.isnan(used.values)).sum() - (used.values[used_rows] == stored.values[stored_rows]).sum())
