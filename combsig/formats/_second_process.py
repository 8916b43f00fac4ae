"""Reading on another core. Python's threads would only take turns at it, so this is a process."""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

Job = Callable[[], Any]  # one that pickles, such as a `partial` of a module's function


@contextmanager
def answers_to(jobs: Sequence[Job], *, ahead: bool) -> Iterator[Iterator[Any]]:
    """Each job's answer in turn. With `ahead`, a second process starts on them at once.

    What that process does not answer is done here when it is asked for, so a fault is raised as it would be anyway.
    """
    with ExitStack() as stack:
        process = None
        # Inside a program such as QGIS, the executable is that program.
        if ahead and Path(sys.executable or "").name.lower().startswith("python"):
            with suppress(OSError):
                process = stack.enter_context(_start())
                stack.callback(process.kill)
                assert process.stdin
                with process.stdin:
                    pickle.dump(jobs, process.stdin)
        yield (_answer(job, process) for job in jobs)


def _start() -> "subprocess.Popen[bytes]":
    """Not by multiprocessing, which would run the user's script again. -P keeps the current folder off the path."""
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
    )


def _answer(job: Job, process: "subprocess.Popen[bytes] | None") -> Any:
    if process and process.stdout and not process.stdout.closed:
        try:
            return pickle.load(process.stdout)
        except Exception:  # a broken pickle may raise anything
            process.stdout.close()
    return job()


def _serve() -> None:
    def send(answer: bytes) -> None:
        sys.stdout.buffer.write(answer)
        sys.stdout.buffer.flush()

    with ThreadPoolExecutor(1) as sender:  # the next job need not wait until the last answer is taken
        for job in pickle.load(sys.stdin.buffer):
            sender.submit(send, pickle.dumps(job(), pickle.HIGHEST_PROTOCOL))


if __name__ == "__main__":
    import gc

    gc.disable()
    _serve()
