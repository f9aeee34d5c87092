import multiprocessing
import os
import time

from posevi.runtime.workers import run_locally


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
