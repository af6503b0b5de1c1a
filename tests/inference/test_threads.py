import itertools
import threading

import pytest

from trustcore.inference.threads import crew_of


def pieces(name, work, count, log):
    for _ in range(count):
        log.append(name)
        yield work


def test_the_task_furthest_behind_goes_next():
    log = []
    with crew_of(1, None) as crew:
        crew.run([pieces("a", 3.0, 2, log), pieces("b", 1.0, 6, log)])
    assert "".join(log) == "abbbabbb"


@pytest.mark.parametrize("threads", [1, 2, 7])
def test_every_task_runs_to_its_end(threads):
    log, fractions = [], []
    with crew_of(threads, fractions.append) as crew:
        crew.expect(1000.0)
        crew.run(pieces(name, 1.0, 100, log) for name in "abcde")
    assert sorted(log) == sorted("abcde" * 100)
    assert fractions[-1] == pytest.approx(0.5)


def test_tasks_run_at_the_same_time():
    meeting, met = threading.Barrier(2, timeout=30), []

    def task():
        met.append(meeting.wait())
        yield 1.0

    with crew_of(2, None) as crew:
        crew.run([task(), task()])
    assert sorted(met) == [0, 1]


def test_a_failing_task_stops_the_endless_ones():
    def failing():
        yield 1.0
        raise ArithmeticError("broken")

    with pytest.raises(ArithmeticError, match="broken"), crew_of(2, None) as crew:
        crew.run([itertools.repeat(1.0), failing(), itertools.repeat(1.0)])


def test_progress_can_stop_endless_tasks():
    def stop(_):
        raise TimeoutError

    with pytest.raises(TimeoutError), crew_of(2, stop) as crew:
        crew.run([itertools.repeat(1.0), itertools.repeat(1.0)])
