"""Tasks and answers as bytes. What tasks share travels apart, and is only named in them, however deep it lies."""

import io
import pickle
import threading
import time
import traceback
import uuid
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from combsig.errors import Fault
from combsig.remote.tasks import Check, WorkersFailed

SAME_INSTALL = "Install the same versions of combsig and its libraries on every worker."
Values = Mapping[str, object]


class Recipe(NamedTuple):
    """A shared value that is not sent: each worker calls `make` for its own."""

    value: object
    make: Callable[[], object]


class Parcel(NamedTuple):
    """A shared value, packed. It names those that it `needs`."""

    value: object
    contents: bytes
    needs: set[str]


def _packed(value: object, shared: Values) -> tuple[bytes, set[str]]:
    keys, needs, file = {id(each): key for key, each in shared.items()}, set(), io.BytesIO()

    class Packer(pickle.Pickler):
        def persistent_id(self, part: object) -> str | None:
            if key := keys.get(id(part)):
                needs.add(key)
            return key

    Packer(file, pickle.HIGHEST_PROTOCOL).dump(value)
    return file.getvalue(), needs


def _unpacked(contents: bytes, shared: Values) -> Any:
    class Unpacker(pickle.Unpickler):
        def persistent_load(self, key: str) -> object:
            return shared[key]

    try:
        return Unpacker(io.BytesIO(contents)).load()
    except (ImportError, AttributeError, TypeError, ValueError, NotImplementedError, pickle.UnpicklingError) as error:
        raise WorkersFailed(
            Fault(f"A worker and this program cannot read each other ({error})", SAME_INSTALL)
        ) from None


class Consignment:
    """The `parcels` of some shared values, by key. A value keeps the key that it had `earlier`, so it is sent once."""

    def __init__(self, shared: Iterable[object], earlier: "Consignment | None" = None) -> None:
        known = {id(parcel.value): (key, parcel) for key, parcel in earlier.parcels.items()} if earlier else {}
        self.parcels: dict[str, Parcel] = {}
        self._values: dict[str, object] = {}
        for each in shared:
            value, make = each if isinstance(each, Recipe) else (each, None)
            if any(value is other for other in self._values.values()):
                continue
            key, parcel = known.get(id(value), ("", None))
            if parcel is None or not parcel.needs <= self._values.keys():
                key, parcel = uuid.uuid4().hex, Parcel(value, *_packed((None if make else value, make), self._values))
            self.parcels[key], self._values[key] = parcel, value

    def packed(self, work: object, task: object, check: Check) -> bytes:
        """Machines' clocks may differ, so the time limit goes as the seconds that are left."""
        return _packed((work, task, check.time_left()), self._values)[0]

    def answer(self, reply: bytes) -> Any:
        """Raises what the task raised."""
        answer, error = _unpacked(reply, self._values)
        if error:
            raise error
        return answer


class Depot:
    """A worker's side. It keeps the shared values of its latest task."""

    def __init__(self) -> None:
        self._values: Values = {}
        self._lock = threading.Lock()

    def reply(
        self,
        order: bytes,
        parcels: Mapping[str, bytes],
        is_unwanted: Callable[[], bool],
        show: Callable[[str], None] | None = None,
    ) -> bytes:
        """Do a task. A parcel that the last task had too may be empty."""
        began = time.monotonic()
        try:
            shared = self._laid_out(parcels)
            work, task, seconds = _unpacked(order, shared)
            check = Check(is_unwanted, lambda: began + seconds - time.monotonic(), show)
            return _packed((work(task, check), None), shared)[0]
        except Exception as error:
            return pickle.dumps((None, _portable(error)))

    def empty(self) -> None:
        self._values = {}

    def _laid_out(self, parcels: Mapping[str, bytes]) -> Values:
        with self._lock:
            self._values = values = {key: value for key, value in self._values.items() if key in parcels}
            if new := [key for key in parcels if key not in values]:
                for key in new:
                    value, make = _unpacked(parcels[key], values)
                    values[key] = make() if make else value
                threadpool_limits(1)  # here, as unpacking loads the libraries
            return values


def _portable(error: Exception) -> Exception:
    """The error with its traceback as a note. Some libraries' errors do not survive the journey."""
    note = "On a worker:\n" + "".join(traceback.format_tb(error.__traceback__))
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        error = RuntimeError(f"{type(error).__name__}: {error}")
    error.add_note(note)
    return error
