from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from sqlalchemy import event

from service.store import blocks
from service.store.database import Database
from service.store.errors import Conflict, NotFound
from service.store.observations import add_observations, delete_observations, read_observations
from service.store.streams import delete_stream, get_stream, put_stream
from trustcore.errors import InputError

START = np.datetime64("2024-01-01", "us")
NAN = np.nan


def at(minutes):
    return START + np.asarray(minutes, dtype=np.int64) * np.timedelta64(1, "m")


@pytest.fixture
def send(database, settings):
    with database.write() as connection:
        stream, _ = put_stream(connection, "book", "log_returns")

    def send(assets, minutes, values, through=database, limits=settings, **options):
        with through.write() as connection:
            return add_observations(connection, limits, stream, list(assets), at(minutes), values, **options)

    return send


def describe(database):
    with database.read() as connection:
        return get_stream(connection, "book")


def read(database, *assets, **options):
    with database.read() as connection:
        return read_observations(connection, get_stream(connection, "book"), *assets, **options)


def test_random_changes_agree_with_a_dictionary(database, send, monkeypatch):
    monkeypatch.setattr(blocks, "rows_per_block", lambda width: 4)
    rng = np.random.default_rng(1)
    rows = {}
    for _ in range(80):
        low, high = sorted(rng.integers(0, 120, 2))
        if rng.random() < 0.1:
            with database.write() as connection:
                removed = delete_observations(connection, "book", at(low), at(high))
            assert removed == sum(low <= minute <= high for minute in rows)
            rows = {minute: row for minute, row in rows.items() if not low <= minute <= high}
        else:
            assets = rng.permutation(list("ABCDE"))[: rng.integers(1, 4)].tolist()
            minutes = np.unique(rng.integers(low, high + 1, rng.integers(1, 20)))
            values = rng.choice([1.0, 1.0, 1.0, 2.0, NAN], (len(minutes), len(assets)))
            cells = [(minutes[i], assets[j], x) for (i, j), x in np.ndenumerate(values) if not np.isnan(x)]
            held = [rows.get(minute, {}).get(asset) for minute, asset, _ in cells]
            differing = sum(old not in (None, cell[2]) for old, cell in zip(held, cells, strict=True))
            overwrite = rng.random() < 0.7
            if differing and not overwrite:
                with pytest.raises(Conflict):
                    send(assets, minutes, values)
            else:
                merge = send(assets, minutes, values, overwrite=overwrite)
                assert merge.rows_added == sum(minute not in rows for minute in minutes)
                assert (merge.cells_added, merge.cells_overwritten) == (held.count(None), differing)
                assert merge.cells_unchanged == len(cells) - held.count(None) - differing
                rows = {minute: {} for minute in minutes} | rows
                for minute, asset, value in cells:
                    rows[minute][asset] = value
        stream = describe(database)
        assert stream.rows == len(rows)
        if rows:
            assert (stream.last_time - stream.first_time).total_seconds() == 60 * (max(rows) - min(rows))
        limit, newest = int(rng.integers(1, 30)), bool(rng.integers(2))
        inside = [minute for minute in sorted(rows) if low < minute <= high]
        for minutes, table in (
            (sorted(rows), read(database)),
            (
                inside[-limit:] if newest else inside[:limit],
                read(database, after=at(low), end=at(high), limit=limit, newest=newest),
            ),
        ):
            np.testing.assert_array_equal(table.times, at(minutes))
            expected = [rows[minute].get(asset, NAN) for minute in minutes for asset in table.assets]
            np.testing.assert_array_equal(table.values.ravel(), expected)


def test_a_conflict_in_the_last_block_stores_nothing(database, send):
    send("A", np.arange(0, 20_000, 2), np.ones((10_000, 1)))
    before = describe(database)
    values = np.ones((19_999, 2))
    values[-1, 1] = 2
    with pytest.raises(Conflict, match=r"'A' at 2024-01-14T21:18:00Z is stored as 1.0, not 2.0"):
        send("BA", np.arange(19_999), values)
    assert describe(database) == before
    assert read(database).values.shape == (10_000, 1)


def test_a_dry_run_counts_and_stores_nothing(database, send):
    assert send("AB", [0, 1], [[1, 2], [3, NAN]], dry_run=True).cells_added == 3
    assert (describe(database).assets, len(read(database).times)) == ([], 0)


def test_revisions_tell_appending_from_rewriting(database, send):
    def revisions():
        return describe(database).revision, describe(database).history_revision

    send("AB", [0, 2], [[1, NAN], [1, NAN]])
    assert revisions() == (1, 0)
    send("A", [0, 2], [[1], [1]])
    assert revisions() == (1, 0)
    send("B", [2, 3], [[5], [5]])
    assert revisions() == (2, 0)
    send("B", [0], [[5]])
    assert revisions() == (3, 1)
    send("A", [1], [[NAN]])
    assert revisions() == (4, 2)
    send("B", [3], [[6]], overwrite=True)
    assert revisions() == (5, 3)


def test_only_complete_rows_count_towards_a_window(database, send):
    send("ABC", range(5), [[1, 1, NAN], [1, 1, NAN], [1, NAN, NAN], [1, 1, NAN], [NAN, 1, 1]])
    table = read(database, ["B", "A"], limit=2, newest=True, complete=True)
    np.testing.assert_array_equal(table.times, at([1, 2, 3, 4]))
    np.testing.assert_array_equal(table.values[:, 1], [1, 1, 1, NAN])


def test_appending_and_reading_the_tail_touch_few_blocks(database, send, monkeypatch):
    send("ABC", np.arange(100_000), np.ones((100_000, 3)))
    unpacked, statements, unpack = [], [], blocks._unpack
    monkeypatch.setattr(blocks, "_unpack", lambda *block: unpacked.append(1) or unpack(*block))
    event.listen(database._engine, "before_cursor_execute", lambda *_: statements.append(1))
    send("ABC", [100_000], [[1, 2, 3]])
    assert read(database, after=at(99_999)).values.tolist() == [[1, 2, 3]]
    assert len(read(database, limit=1040, newest=True).times) == 1040
    assert len(unpacked) <= 5
    assert len(statements) <= 16


def test_eight_writers_lose_nothing(database, settings, send):
    def write(writer):
        own = Database(settings)
        for minute in range(25):
            send(
                [f"own{writer}", "shared"], [minute, 100 + 8 * minute + writer], [[writer, 1], [NAN, 2]], own
            )
        own.close()

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(write, range(8)))
    table = read(database, [*(f"own{writer}" for writer in range(8)), "shared"])
    assert describe(database).rows == 225
    np.testing.assert_array_equal(table.values[:25], np.tile([*range(8), 1], (25, 1)))
    np.testing.assert_array_equal(table.values[25:, -1], np.full(200, 2))


def test_bad_tables_are_refused(database, settings, send):
    with pytest.raises(InputError, match="'B' is infinite at 2024-01-01T00:01:00Z"):
        send("AB", [1], [[0, np.inf]])
    with pytest.raises(InputError, match="rising"):
        send("A", [1, 1], [[0], [0]])
    with pytest.raises(InputError, match="TRUSTRISK_MAX_STREAM_ASSETS"):
        send("AB", [1], [[0, 0]], limits=settings.model_copy(update={"max_stream_assets": 1}))
    with pytest.raises(InputError, match="no asset 'Z'"):
        read(database, ["Z"])
    with pytest.raises(NotFound), database.read() as connection:
        get_stream(connection, "a\0\ud800")


def test_stored_numbers_keep_their_meaning(database, send):
    send("A", [0], [[1]])
    first = describe(database)
    with database.write() as connection:
        assert put_stream(connection, "book", "log_returns") == (first, False)
        with pytest.raises(Conflict, match="unit"):
            put_stream(connection, "book", "log_returns", unit="percent")
        with pytest.raises(InputError, match="Mars"):
            put_stream(connection, "other", "prices", timezone="Mars/Olympus")
        delete_stream(connection, "book")
        second, created = put_stream(connection, "book", "log_returns", unit="percent")
    assert created
    assert second.id != first.id
    assert len(read(database).times) == 0
