"""Chains on threads, in short pieces, so that a run can be watched and stopped."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")
Progress = Callable[[float], None]

_blas = cache(ThreadpoolController)


def progress_within(progress: Progress | None, start: float, share: float) -> Progress | None:
    """The progress of a part that takes this share of the whole."""
    return None if progress is None else lambda fraction: progress(start + share * fraction)


class Crew:
    """Runs work on a pool and reports progress from the calling thread. No result depends on the pool's size."""

    def __init__(self, pool: ThreadPoolExecutor, progress: Progress | None) -> None:
        self._pool, self._progress = pool, progress
        self._fraction, self._share_a_unit = 0.0, 0.0

    def expect(self, remaining: float) -> None:
        """Revise how much work is left, in the units that tasks yield. It fills what is left of the progress."""
        self._share_a_unit = (1 - self._fraction) / remaining

    def _report(self) -> None:
        if self._progress is not None:
            self._progress(min(self._fraction, 0.99))

    def run(self, tasks: Iterable[Iterator[float]]) -> None:
        """Advance every task in turn to its end. A task yields the work done by each short piece."""
        running = {self._pool.submit(next, task, None): task for task in tasks}
        while running:
            for future in wait(running, timeout=0.2, return_when=FIRST_COMPLETED).done:
                task, work = running.pop(future), future.result()
                if work is not None:
                    self._fraction += work * self._share_a_unit
                    running[self._pool.submit(next, task, None)] = task
            self._report()

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        futures = [self._pool.submit(function, item) for item in items]
        while wait(futures, timeout=0.2).not_done:
            self._report()
        return [future.result() for future in futures]


@contextmanager
def crew_of(threads: int | None, progress: Progress | None) -> Iterator[Crew]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    pool = ThreadPoolExecutor(threads or cores, thread_name_prefix="trustcore")
    try:
        with _blas().limit(limits=1):
            yield Crew(pool, progress)
    finally:
        pool.shutdown(cancel_futures=True)
