"""Running independent tasks side by side: on threads, in processes of this machine, or on a Dask cluster.

Work is a function of a task and a `Check`. Its answer must depend on nothing else, so any random stream comes from the
task. To leave this process, the work, its tasks and their answers must pickle.
"""

import math
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Self, TypeVar

import psutil
from threadpoolctl import threadpool_limits

from combsig.remote.cluster import Cluster
from combsig.remote.parcels import Consignment
from combsig.remote.parcels import Recipe as Recipe
from combsig.remote.processes import Processes, can_start
from combsig.remote.tasks import POLL_S, TaskLost, no_limit
from combsig.remote.tasks import Check as Check
from combsig.remote.tasks import OutOfTime as OutOfTime

Task = TypeVar("Task")
Answer = TypeVar("Answer")

AHEAD = 2  # tasks are handed out, and answers held, for each worker: this bounds the memory that they take
MOST_AT_ONCE = 1024
START_S, PROCESS_BYTES = 3.0, 300e6  # what a process costs before its first task
_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def free_memory() -> float:
    """In bytes. A container may have less than its machine."""
    try:
        allowed = int(_CONTAINER_LIMIT.read_bytes()) - psutil.Process().memory_info().rss
    except (OSError, ValueError):
        allowed = math.inf
    return float(min(psutil.virtual_memory().available, allowed))


class Workers:
    """The workers of one command: the cluster at `scheduler`, or else `threads` on this machine.

    Without `threads` there is one for each core, as far as there is memory for tasks of `task_bytes`.
    """

    def __init__(
        self,
        threads: int | None,
        scheduler: str | None = None,
        progress: Callable[[str], None] | None = None,
        task_bytes: float = 0.0,
    ) -> None:
        self._threads, self._task_bytes, self._ending = threads, task_bytes, ExitStack()
        self._cluster = Cluster(scheduler, progress or (lambda _: None)) if scheduler else None
        self._remote: Cluster | Processes | None = self._cluster
        self._shared: Consignment | None = None
        self._latest: Generator[object, None, None] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._ending:
            try:
                if self._latest:
                    self._latest.close()
            finally:
                if self._remote:
                    self._remote.close()

    @cached_property
    def _local(self) -> int:
        return self._threads or max(min(usable_cores(), int(free_memory() / (self._task_bytes + PROCESS_BYTES))), 1)

    def answers(
        self,
        work: Callable[[Task, Check], Answer],
        tasks: Sequence[Task],
        shared: Sequence[object] = (),
        *,
        useful_threads: int = MOST_AT_ONCE,
        seconds_each: float = 0.0,
        time_left: Callable[[], float] = no_limit,
        progress: Callable[[str], None] | None = None,
        in_order: bool = True,
        if_lost: Callable[[Task, TaskLost], Answer] | None = None,
    ) -> Generator[Answer, None, None]:
        """Give each task's answer. Closing the generator, asking for other answers, or Ctrl-C stops those under way.

        The `shared` values, which must not change, go to each worker once. A value may hold those listed before it.
        Work that holds the GIL keeps only its `useful_threads` busy. With more workers than that, it moves to processes
        once it proves long enough to pay for them; `seconds_each` is a first guess at a task's length.
        `if_lost` answers for a task whose workers keep dying. `progress` is only ever called on the caller's thread.
        """
        if self._latest:
            self._latest.close()
        else:  # BLAS would share the cores again, and its sums depend on its threads
            self._ending.enter_context(threadpool_limits(1))
        unwanted, news, left, took = threading.Event(), deque[str](maxlen=1), deque(tasks), list[float]()
        check = Check(unwanted.is_set, time_left, news.append)
        carrier: tuple[Cluster | Processes, Consignment] | None = None

        def choose_carrier() -> None:
            nonlocal carrier
            each = min(took) if len(took) > 1 else seconds_each  # the first may have had to load kernels
            if not carrier and (remote := self._remote_for(len(left), each, useful_threads, time_left())):
                self._shared = Consignment(shared, self._shared)
                if self._cluster:
                    self._cluster.send(self._shared)
                carrier = remote, self._shared

        def run(task: Task, check: Check) -> Answer:
            if not carrier:
                began, answer = time.perf_counter(), work(task, check)
                took.append(time.perf_counter() - began)
                return answer
            remote, parcels = carrier
            try:
                answer = parcels.answer(remote.run(parcels.packed(work, task, check), parcels, check))
            except TaskLost as error:
                if if_lost is None:
                    raise
                answer = if_lost(task, error)
            return answer

        def one_by_one() -> Generator[Answer, None, None]:
            while left:
                choose_carrier()
                if carrier or min(self._local, useful_threads, len(tasks)) > 1:
                    yield from together()
                else:
                    yield run(left.popleft(), replace(check, show=progress, alone=True))

        def together() -> Generator[Answer, None, None]:
            pool, waiting = ThreadPoolExecutor(MOST_AT_ONCE if self._cluster else self._local), list[Future[Answer]]()
            try:
                while left or waiting:
                    choose_carrier()
                    room = AHEAD * (self._cluster.slots() if self._cluster else self._local) - len(waiting)
                    waiting += [pool.submit(run, left.popleft(), check) for _ in range(min(room, len(left)))]
                    if not waiting:  # the cluster has no workers just now
                        check()
                        time.sleep(POLL_S)
                    done = wait(waiting[: 1 if in_order else None], POLL_S, FIRST_COMPLETED).done
                    if news and progress:
                        progress(news.pop())
                    if done:
                        waiting.remove(future := done.pop())
                        yield future.result()
            finally:
                unwanted.set()
                pool.shutdown(wait=not carrier, cancel_futures=True)

        self._latest = answers = one_by_one()
        return answers

    def _remote_for(self, tasks: int, seconds_each: float, threads: int, limit: float) -> Cluster | Processes | None:
        """Where so many tasks should go, if not to threads of this process."""
        if self._cluster or (count := min(self._local, tasks)) <= threads:
            return self._cluster
        gain = min(tasks * seconds_each / threads, limit) * (1 - threads / count)
        if not self._remote and gain > START_S and can_start():
            self._remote = Processes(self._local)
        return self._remote
