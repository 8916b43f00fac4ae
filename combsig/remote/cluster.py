"""Workers on a Dask cluster. Dask gives a dead worker's tasks to another."""

import hashlib
import logging
import threading
import time
import uuid
import warnings
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from combsig.errors import Fault, require
from combsig.remote.parcels import SAME_INSTALL, Consignment, Depot
from combsig.remote.tasks import GRACE_S, POLL_S, Check, TaskLost, WorkersFailed
from combsig.version import __version__
from combsig.wording import counted

CONNECT_S, WORKERS_S = 10.0, 30.0  # how long the scheduler may be silent, and have no workers
COUNT_EVERY_S = 1.0
CLIENTS = 4  # a worker keeps the shared values of so many


@cache
def edition() -> str:
    """The version, and a fingerprint of the code, which also changes between releases."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py"), key=Path.as_posix):
        digest.update(path.read_text(encoding="utf-8").encode())
    return f"combsig {__version__} ({digest.hexdigest()[:8]})"


class Cluster:
    """A connection to a scheduler that has workers, all with this very combsig."""

    def __init__(self, scheduler: str, show: Callable[[str], None]) -> None:
        self._dask, self._scheduler, self._show = require("distributed", "cluster"), scheduler, show
        self._name, self._errand = uuid.uuid4().hex, _errand()
        self._sent: dict[str, Any] = {}
        self._one_suspect = threading.Lock()
        self._slots, self._counted, self._staffed = 0, 0.0, time.monotonic()
        self._client = _connected(self._dask, scheduler)
        try:
            while not self.slots():
                time.sleep(POLL_S)
            with suppress(OSError):  # each task checks again
                found = self._client.run(self._errand, edition(), on_error="ignore", callback_timeout=CONNECT_S)
                for reply in found.values():
                    _checked(reply)
        except BaseException:
            self._disconnect()
            raise

    def slots(self) -> int:
        """How many tasks it can run at once. Raises if the scheduler has gone, or has long had no workers."""
        if time.monotonic() > self._counted + COUNT_EVERY_S:
            try:
                slots = sum(self._client.nthreads(callback_timeout=CONNECT_S).values())
            except (OSError, RuntimeError, AttributeError):  # a closed client has no scheduler to ask
                raise self._gone() from None
            now = time.monotonic()
            if slots or self._slots:
                self._staffed = now
            if slots != self._slots or not self._counted:
                self._show(f"The cluster has {counted(slots, 'worker thread')}{'' if slots else '; waiting'}.")
            self._slots, self._counted = slots, now
        if not self._slots and self._counted > self._staffed + WORKERS_S:
            problem = f"The Dask scheduler at {self._scheduler} has had no workers for {WORKERS_S:g} s"
            raise WorkersFailed(Fault(problem, "Start some with `dask worker`, or leave out --scheduler."))
        return self._slots

    def send(self, shared: Consignment) -> None:
        """Each parcel goes as a task, and not as scattered data, which would be lost with the worker that held it."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            self._sent = {
                key: self._sent[key] if key in self._sent else self._submit("parcel", bytes, parcel.contents)
                for key, parcel in shared.parcels.items()
            }

    def run(self, order: bytes, shared: Consignment, check: Check) -> bytes:
        """The reply to an order, whose parcels have been sent."""
        try:
            return self._attempt(order, shared, check)
        except TaskLost:
            # Dask also blames the tasks that were queued beside one that kills its workers. Apart, only that fails.
            with self._one_suspect:
                check()
                return self._attempt(order, shared, check)

    def _attempt(self, order: bytes, shared: Consignment, check: Check) -> bytes:
        parcels, done = [self._sent[key] for key in shared.parcels], threading.Event()
        future = self._submit("combsig", self._errand, edition(), self._name, order, list(shared.parcels), *parcels)
        try:
            future.add_done_callback(lambda _: done.set())
            while not done.wait(POLL_S):
                check(grace=GRACE_S)
            # The answer may be large, or its worker may die before it is fetched, and the task be done again.
            patience = CONNECT_S
            while True:
                with suppress(TimeoutError):
                    return _checked(future.result(timeout=patience))
                check(grace=GRACE_S)
                patience *= 2
        except self._dask.KilledWorker:
            self._staffed = time.monotonic()  # there were workers, if too briefly to be counted
            fix = "See the workers' logs. If memory is short, give each more, or fewer threads."
            raise TaskLost(Fault("The cluster's workers that took this task died", fix)) from None
        except Exception:
            if future.status in ("cancelled", "lost") or self._client.status != "running":
                raise self._gone() from None
            raise
        finally:
            future.release()

    def close(self) -> None:
        self._sent = {}
        if self._client.status == "running":
            with suppress(OSError, RuntimeError):
                self._client.run(self._errand, edition(), self._name, on_error="ignore", callback_timeout=GRACE_S)
        self._disconnect()

    def _disconnect(self) -> None:
        # If the scheduler has gone, Dask logs the traceback of its attempts to get it back.
        logger, quiet = logging.getLogger("distributed.client"), logging.Filter("nothing")
        logger.addFilter(quiet)
        try:
            with suppress(OSError):
                self._client.close(timeout=GRACE_S)
        finally:
            logger.removeFilter(quiet)

    def _submit(self, kind: str, function: Callable[..., object], *arguments: object) -> Any:
        try:
            return self._client.submit(function, *arguments, key=f"{kind}-{uuid.uuid4().hex}")
        except Exception:
            if self._client.status != "running":
                raise self._gone() from None
            raise

    def _gone(self) -> WorkersFailed:
        problem = f"The Dask scheduler at {self._scheduler} has stopped answering"
        return WorkersFailed(Fault(problem, "Start it again, or leave out --scheduler."))


def _connected(dask: Any, scheduler: str) -> Any:
    """A client. It is made on a thread, as Dask would wait for ever on a port that opens and then says nothing."""
    client, deadline = Future[Any](), time.monotonic() + CONNECT_S + GRACE_S

    def connect() -> None:
        try:
            client.set_result(dask.Client(scheduler, timeout=CONNECT_S, set_as_default=False))
        except Exception as error:
            client.set_exception(error)

    threading.Thread(target=connect, daemon=True).start()
    while not client.done() and time.monotonic() < deadline:
        wait([client], POLL_S)
    if why := client.exception() if client.done() else f"silent for {CONNECT_S:g} s":
        fix = "Give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786."
        raise WorkersFailed(Fault(f"No Dask scheduler answers at {scheduler} ({why})", fix))
    return client.result()


def _checked(reply: bytes | str) -> bytes:
    if isinstance(reply, str):
        raise WorkersFailed(Fault(f"This is {edition()}, but a worker of the cluster has {reply}", SAME_INSTALL))
    return reply


def _errand() -> Callable[..., bytes | str]:
    """Dask sends a nested function whole. So the scheduler needs no combsig, and a worker can say which it has."""

    def errand(wanted: str, *arguments: object) -> bytes | str:
        from importlib import import_module

        try:
            theirs = import_module("combsig.remote.cluster")
        except ImportError as error:
            return f"another version, or none ({error})"
        found: str = theirs.edition()
        return found if found != wanted else theirs.on_worker(*arguments) if arguments else b""

    return errand


@lru_cache(CLIENTS)
def _depot(client: str) -> Depot:
    return Depot()


def on_worker(client: str, order: bytes = b"", keys: tuple[str, ...] = (), *parcels: bytes) -> bytes:
    """Do a client's task. With none, forget what its tasks shared."""
    if not order:
        _depot(client).empty()
        return b""
    worker = require("distributed", "cluster").get_worker()
    state = worker.state.tasks[worker.get_current_task()]
    # Dask cannot stop a thread, but it marks the task when its client lets go of it, or dies.
    return _depot(client).reply(order, dict(zip(keys, parcels, strict=True)), lambda: state.state == "cancelled")
