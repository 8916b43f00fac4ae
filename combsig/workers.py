"""Running independent solves side by side. Kernels release the GIL, so threads are enough."""

import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import TypeVar

Task = TypeVar("Task")
Answer = TypeVar("Answer")
# Work calls this often. It raises once the answer is no longer wanted.
Check = Callable[[], None]


class OutOfTime(Exception):
    """The time limit has passed."""


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def side_by_side(
    work: Callable[[Task, Check], Answer], tasks: Iterable[Task], workers: int
) -> Generator[Answer, None, None]:
    """Give each task's answer, in the tasks' order. Closing the generator, or Ctrl-C, stops those under way."""
    unwanted = threading.Event()

    def check() -> None:
        if unwanted.is_set():
            raise CancelledError

    if workers == 1:
        yield from (work(task, check) for task in tasks)
        return
    pool = ThreadPoolExecutor(workers)
    waiting: deque[Future[Answer]] = deque()
    try:
        for task in tasks:
            waiting.append(pool.submit(work, task, check))
            if len(waiting) > 2 * workers:
                yield _awaited(waiting.popleft())
        while waiting:
            yield _awaited(waiting.popleft())
    finally:
        unwanted.set()
        pool.shutdown(cancel_futures=True)


def _awaited(future: Future[Answer]) -> Answer:
    """On Windows, Ctrl-C does not interrupt a wait that has no timeout."""
    done = threading.Event()
    future.add_done_callback(lambda _: done.set())
    while not done.wait(0.2):
        pass
    return future.result()
