"""What a task is given while it runs, wherever that is."""

import math
from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import dataclass

from combsig.errors import InputError

POLL_S = 0.1  # every wait is this short: on Windows, Ctrl-C does not interrupt one that has no timeout
GRACE_S = 1.0  # after the time limit, for another process to hand in what it has


class OutOfTime(Exception):
    """The time limit has passed."""


class WorkersFailed(InputError):
    """No task can be done, through no fault of its own."""


class TaskLost(InputError):
    """Each worker that took this task died."""


def no_limit() -> float:
    return math.inf


@dataclass(frozen=True)
class Check:
    """Work calls this often, with or without a line of progress. It raises once the answer is no longer wanted.

    A task that runs `alone` may use every thread, and any other only its own.
    """

    is_unwanted: Callable[[], bool] = lambda: False
    time_left: Callable[[], float] = no_limit
    show: Callable[[str], None] | None = None
    alone: bool = False

    def __call__(self, news: str = "", *, grace: float = 0.0) -> None:
        if self.is_unwanted():
            raise CancelledError
        if self.time_left() + grace < 0:
            raise OutOfTime
        if news and self.show:
            self.show(news)
