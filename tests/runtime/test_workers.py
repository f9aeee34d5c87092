import multiprocessing
import os
import time

import pytest

from posevi.runtime import workers
from posevi.runtime.workers import core_count, map_ahead, run_locally


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, 6),
        ({"cpu.max": "max 100000\n"}, 6),
        ({"cpu.max": "250000 100000\n"}, 3),
        ({"cpu.max": "10000 100000\n"}, 1),
        ({"cpu.max": "900000 100000\n"}, 6),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, 6),
        ({"cpu/cpu.cfs_quota_us": "200000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 2),
    ],
)
def test_the_core_count_respects_affinity_and_quota(tmp_path, monkeypatch, files, expected):
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(workers, "_CGROUP", tmp_path)
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(6)), raising=False)
    assert core_count() == expected


@pytest.mark.parametrize(("reported", "expected"), [(12, 12), (None, 1)])
def test_the_core_count_without_an_affinity_mask(tmp_path, monkeypatch, reported, expected):
    monkeypatch.setattr(workers, "_CGROUP", tmp_path)
    monkeypatch.setattr(os, "cpu_count", lambda: reported)
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)
    assert core_count() == expected


def test_threads_work_ahead_in_order_and_by_a_bounded_amount():
    taken = []
    tasks = (taken.append(number) or number for number in range(10))
    results = map_ahead(lambda number: 1 / (8 - number), tasks, threads=2, ahead=3)
    assert (next(results), taken) == (1 / 8, [0, 1, 2, 3])
    assert [next(results) for _ in range(7)] == [1 / rest for rest in range(7, 0, -1)]
    with pytest.raises(ZeroDivisionError):
        next(results)


def act(task):
    """What a worker does. It must be importable from the worker's process."""
    action, argument = task
    if action == "raise":
        raise ValueError(argument)
    if action == "sleep":
        time.sleep(argument)
    if action == "die" or (action == "die once" and not argument.exists()):
        argument.touch()
        os._exit(9)
    return os.getpid()


def test_each_task_gets_its_own_outcome_whatever_happens_to_the_others(tmp_path):
    tasks = [("die once", tmp_path / "a"), ("raise", "bad"), ("die", tmp_path / "b"), ("sleep", 0)]
    outcomes = dict(run_locally(act, tasks, jobs=2))
    recovered, raised, died, plain = (outcomes[task] for task in tasks)
    assert isinstance(recovered, int)
    assert repr(raised) == "ValueError('bad')"
    assert isinstance(died, ChildProcessError)
    assert isinstance(plain, int)
    assert plain != os.getpid()


def test_stopping_early_leaves_no_process_behind():
    outcomes = run_locally(act, [("sleep", 3600), ("sleep", 0)], jobs=2)
    assert next(outcomes)[0] == ("sleep", 0)
    outcomes.close()
    assert not multiprocessing.active_children()
