"""Parallel work: the number of cores, and running tasks in threads, processes or on a cluster.

`run_locally` and `run_on_cluster` yield each outcome as soon as it is ready. If a worker dies, its
task is run again. If a task raises an exception, that exception is its outcome.
"""

import logging
import math
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from posevi.errors import InputError

Task = TypeVar("Task")
Result = TypeVar("Result")
Outcomes = Generator[tuple[Task, Result | BaseException], None, None]

_ATTEMPTS = 3
_CONNECT_TIMEOUT_S = 10
_KEEPS_DYING = "Its worker died every time it was tried. Check that there is enough memory."
_CGROUP = Path("/sys/fs/cgroup")
# The files that hold a container's CPU quota and its period, in versions 2 and 1 of Linux cgroups.
_QUOTA_FILES = (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"])


def core_count() -> int:
    """The number of cores that this process may use, which is at least 1.

    It respects the affinity mask (``taskset``) and a container's CPU quota (``docker --cpus``).
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return int(min(cores or 1, _cpu_quota(_CGROUP)))


@cache
def _cpu_quota(cgroup: Path) -> float:
    """The container's CPU quota, rounded up to whole cores. It is infinite if there is none."""
    for names in _QUOTA_FILES:
        with suppress(OSError, ValueError):  # no such file, or a quota of "max"
            quota, period = map(int, b" ".join((cgroup / n).read_bytes() for n in names).split())
            if quota > 0 and period > 0:
                return math.ceil(quota / period)
    return math.inf


def map_ahead(
    function: Callable[[Task], Result], tasks: Iterable[Task], threads: int, ahead: int
) -> Generator[Result, None, None]:
    """Like ``map``, but threads compute up to ``ahead`` results before they are asked for.

    Results come in order. Unlike ``Executor.map``, it does not read all the tasks at once, so its
    memory is bounded. Closing the generator cancels the tasks that have not started.
    """
    pending: deque[Future[Result]] = deque()
    pool = ThreadPoolExecutor(threads)
    try:
        for task in tasks:
            pending.append(pool.submit(function, task))
            if len(pending) > ahead:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def run_locally(
    function: Callable[[Task], Result], tasks: Sequence[Task], jobs: int
) -> Outcomes[Task, Result]:
    """Run ``jobs`` tasks at a time in separate processes.

    Closing the generator stops the processes at once.
    """
    # Imported here, so that `import posevi` does not pay for them.
    import multiprocessing
    from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor

    context = multiprocessing.get_context("spawn")  # a fork would inherit OpenCV's thread pool
    parent_pipe, our_end = context.Pipe(duplex=False)
    # Each worker has its own pool, because a pool fails all its tasks when one process dies.
    idle: list[ProcessPoolExecutor] = []
    busy: dict[Future[Result], tuple[ProcessPoolExecutor, Task, int]] = {}
    waiting = deque((task, 1) for task in tasks)
    try:
        while waiting or busy:
            while waiting and len(busy) < jobs:
                pool = (
                    idle.pop() if idle else ProcessPoolExecutor(1, context, _serve, (parent_pipe,))
                )
                # If the pool's process died while it was idle, the loop tries a new pool.
                with suppress(BrokenProcessPool), _ignoring_ctrl_c():
                    future = pool.submit(function, waiting[0][0])
                    busy[future] = pool, *waiting.popleft()
            for future in wait(busy, return_when=FIRST_COMPLETED).done:
                pool, task, attempt = busy.pop(future)
                if not isinstance(future.exception(), BrokenProcessPool):
                    idle.append(pool)
                    yield task, future.exception() or future.result()
                elif attempt < _ATTEMPTS:
                    waiting.append((task, attempt + 1))
                else:
                    yield task, ChildProcessError(_KEEPS_DYING)
    finally:
        our_end.close()
        for pool in (*idle, *(entry[0] for entry in busy.values())):
            pool.shutdown()


@contextmanager
def _ignoring_ctrl_c() -> Iterator[None]:
    """Ignore Ctrl-C, so that a process started here also ignores it while it imports modules."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def _serve(parent_pipe: Any) -> None:
    """Set up a worker: it ignores Ctrl-C, and exits when its parent closes the pipe or dies."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            parent_pipe.recv()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def run_on_cluster(
    function: Callable[[Task], Result], tasks: Sequence[Task], address: str
) -> Outcomes[Task, Result]:
    """Run the tasks on the workers of the Dask scheduler at ``address``."""
    with _connect(address) as client:
        from distributed import KilledWorker, as_completed

        if not client.nthreads():
            logging.getLogger("posevi").info(f"Waiting for a worker. Run: dask worker {address}")
        submitted = {client.submit(function, task, pure=False): task for task in tasks}
        for future in as_completed(submitted, loop=client.loop):
            try:
                outcome = future.result()
            except KilledWorker:
                outcome = ChildProcessError(_KEEPS_DYING)
            except Exception as error:
                if future.cancelled():
                    raise InputError(
                        f"Lost the Dask scheduler at {address}. Finished runs are kept: "
                        "start it again and repeat this command."
                    ) from error
                outcome = error
            yield submitted[future], outcome


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs Dask, the [cluster] extra: pip install "dask[distributed]"'
        ) from None
    # Dask would log a lost scheduler with a traceback. `run_on_cluster` gives a short message.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        return Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}. Start one with `dask scheduler`, "
            "and give the address that it prints, such as tcp://127.0.0.1:8786."
        ) from error
