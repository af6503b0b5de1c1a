"""Lookups from the event loop, on a PostgreSQL that restarts and freezes."""

import asyncio
from contextlib import contextmanager

import pytest
from sqlalchemy import Integer, Text, bindparam, cast, func, literal_column, select

from service.settings import Settings
from service.store.database import Database

KEY = bindparam("key", type_=Text)
ECHO = select(KEY)


@pytest.fixture
def database(postgres):
    database = Database(Settings(database_url=postgres.new_database()))
    database.lookup(ECHO, "connects")
    yield database
    database.close()


def ask(database, key, query=ECHO, meanwhile=lambda: None):
    return asyncio.run(database.prompt_lookup(query, key, meanwhile))


def assert_recovers(database):
    assert database.lookup(ECHO, "in a thread") == ("in a thread",)
    assert ask(database, "on the loop") == ("on the loop",)


@contextmanager
def frozen(postgres):
    postgres.pause()
    try:
        yield
    finally:
        postgres.resume()


@pytest.mark.parametrize("key", ["plain", "", "'; DROP TABLE jobs; --", "%(key)s $1", "Zürich €", "nul\0"])
def test_the_loop_and_a_thread_get_the_same_row(database, key):
    typed = select(KEY, func.length(KEY), literal_column("timestamptz '2020-03-16 14:30Z', NULL, '5%'"))
    for query in (ECHO, typed, ECHO):
        row = ask(database, key, query)
        assert row == database.lookup(query, key) and row[0] == key.replace("\0", "\\x00")


def test_other_work_is_done_once_for_each_question(database):
    done = []
    for key in "ab":
        assert ask(database, key, meanwhile=lambda key=key: done.append(key)) == (key,)
    assert done == ["a", "b"]


def test_no_row_and_a_failed_query_are_left_to_a_thread(database):
    assert ask(database, "absent", ECHO.where(literal_column("false"))) is None
    assert ask(database, "not a number", select(cast(KEY, Integer))) is None
    assert_recovers(database)


def test_a_restart_is_left_to_a_thread(database, postgres):
    assert ask(database, "before") == ("before",)
    postgres.restart()
    assert ask(database, "after") is None
    assert_recovers(database)


def test_a_frozen_server_holds_up_neither_the_loop_nor_other_questions(database, postgres):
    async def two_questions():
        first = asyncio.create_task(database.prompt_lookup(ECHO, "first", lambda: None))
        await asyncio.sleep(0)
        assert await database.prompt_lookup(ECHO, "second", lambda: None) is None
        assert not first.done()
        assert await first is None

    ask(database, "prepares")
    with frozen(postgres):
        asyncio.run(two_questions())
    assert_recovers(database)


def test_an_abandoned_answer_never_reaches_the_next_question(database, postgres):
    async def cancelled():
        question = asyncio.create_task(database.prompt_lookup(ECHO, "cancelled", lambda: None))
        await asyncio.sleep(0)
        question.cancel()
        await question

    with pytest.raises(ZeroDivisionError):
        ask(database, "interrupted", meanwhile=lambda: 1 / 0)
    assert ask(database, "next") is None
    assert_recovers(database)
    with frozen(postgres), pytest.raises(asyncio.CancelledError):
        asyncio.run(cancelled())
    assert ask(database, "next") is None
    assert_recovers(database)
