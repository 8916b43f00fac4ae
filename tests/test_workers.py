"""The workers of this machine. tests/remote has those of a cluster."""

import os
import subprocess
import sys
import threading
import time
from concurrent.futures import CancelledError
from functools import partial

import psutil
import pytest

from combsig import workers as module
from combsig.workers import Workers


def test_answers_keep_their_order_though_a_later_task_ends_first():
    second_done = threading.Event()

    def work(task, check):
        assert task != 0 or second_done.wait(30), "the tasks did not run side by side"
        second_done.set()
        return task * 10, check.alone

    with Workers(2) as workers:
        assert list(workers.answers(work, range(9))) == [(n, False) for n in range(0, 90, 10)]
        assert list(workers.answers(work, [1])) == [(10, True)]


def test_a_failure_stops_the_work_under_way():
    started, stopped = threading.Event(), []

    def work(task, check):
        if task == 0:
            started.wait(30)
            raise ValueError("no good")
        started.set()
        with pytest.raises(CancelledError):
            for _ in range(3000):
                check()
                threading.Event().wait(0.01)
        stopped.append(task)

    with pytest.raises(ValueError, match="no good"), Workers(2) as workers:
        list(workers.answers(work, range(2)))
    assert stopped == [1]


def test_only_as_many_tasks_run_as_there_is_memory_for(monkeypatch):
    monkeypatch.setattr(module, "usable_cores", lambda: 16)
    monkeypatch.setattr(module, "free_memory", lambda: 8e9)

    def thread(task, check):
        time.sleep(0.01)
        return threading.get_ident()

    for task_bytes, threads in [(3e9, 2), (9e9, 1)]:
        with Workers(None, task_bytes=task_bytes) as workers:
            assert len(set(workers.answers(thread, range(12)))) == threads


TASKS = """
import os, pathlib, time
from combsig.errors import Fault, InputError

def counted_lay_out():
    global LAID_OUT
    LAID_OUT = globals().get("LAID_OUT", 0) + 1
    return [LAID_OUT]

def work(shared, task, check):
    if task == "die" or (task == "die once" and not os.path.exists("died") and not pathlib.Path("died").touch()):
        os._exit(1)
    if task == "refuse":
        raise InputError(Fault("No good", "Mend it.", "a.csv", 3))
    if task == "stall":
        check("stalling")
        time.sleep(600)
    print("noise")
    return task, os.getpid(), shared[0], shared
"""


@pytest.fixture
def tasks(tmp_path, monkeypatch):
    (tmp_path / "some_tasks.py").write_text(TASKS)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    yield __import__("some_tasks")
    del sys.modules["some_tasks"]


def test_long_work_moves_to_processes_which_are_replaced_if_they_die(tasks, unsparingly):
    shared, before = [0], set(psutil.Process().children())
    work, recipe = partial(tasks.work, shared), [module.Recipe(shared, tasks.counted_lay_out)]

    def press(news):
        raise KeyboardInterrupt(news)

    with Workers(2) as workers:
        assert {found[1] for found in workers.answers(work, range(4), recipe, thread_gain=1)} == {os.getpid()}
        given = [1, "die once", 2, "die", 3, 4]
        lost = {"if_lost": lambda task, error: (task, None, 1, shared)}
        found = list(workers.answers(work, given, recipe, thread_gain=1, seconds_each=9, **lost))
        assert [task for task, process, *_ in found if process not in (None, os.getpid())] == [1, "die once", 2, 3, 4]
        assert all(times == 1 and same is shared for *_, times, same in found)
        with pytest.raises(tasks.InputError) as caught:
            list(workers.answers(work, ["refuse", 1], recipe, thread_gain=1))
        assert str(caught.value) == "a.csv, row 3: No good. Mend it."
        with pytest.raises(KeyboardInterrupt, match="stalling"):
            list(workers.answers(work, ["stall"] * 2, recipe, thread_gain=1, progress=press))
    assert set(psutil.Process().children()) <= before


def test_a_script_needs_no_main_guard(tasks, tmp_path):
    (tmp_path / "script.py").write_text(
        "import functools, os, some_tasks\n"
        "from combsig.workers import Workers\n"
        "with Workers(2) as workers:\n"
        "    found = workers.answers(functools.partial(some_tasks.work, [0]), [1, 2], thread_gain=1, seconds_each=9)\n"
        "    print([process != os.getpid() for _, process, *_ in found])\n"
    )
    env = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, env=env, timeout=120)
    assert (done.stdout, done.stderr) == ("[True, True]\n", "")
