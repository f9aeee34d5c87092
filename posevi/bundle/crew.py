"""Threads that share out the parts of a pass. The kernels release the GIL."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Result = TypeVar("Result")


class Crew:
    def __init__(self, workers: int | None, parts: int) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self.size = min(workers or cores or 1, parts)
        self._pool = ThreadPoolExecutor(self.size - 1) if self.size > 1 else None

    def share(self, work: Callable[[int, int], Result], tasks: int) -> list[Result]:
        """``work(task, worker)`` for each task, in order. The calling thread is worker 0."""

        def shift(worker: int) -> list[Result]:
            own = range(tasks * worker // self.size, tasks * (worker + 1) // self.size)
            return [work(task, worker) for task in own]

        if self._pool is None:
            return shift(0)
        others = [self._pool.submit(shift, worker) for worker in range(1, self.size)]
        return shift(0) + [result for other in others for result in other.result()]

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown()
