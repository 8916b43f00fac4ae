import threading
from concurrent.futures import CancelledError

import pytest

from combsig.workers import side_by_side


def test_answers_keep_their_order_though_a_later_task_ends_first():
    second_done = threading.Event()

    def work(task, check):
        assert task != 0 or second_done.wait(30), "the tasks did not run side by side"
        second_done.set()
        return task * 10

    assert list(side_by_side(work, range(9), 2)) == list(range(0, 90, 10))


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

    with pytest.raises(ValueError, match="no good"):
        list(side_by_side(work, range(2), 2))
    assert stopped == [1]
