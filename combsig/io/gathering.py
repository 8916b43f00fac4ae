"""Going on past one bad file, so that the faults of all are reported together."""

from collections.abc import Iterator
from contextlib import contextmanager

from combsig.model.faults import Fault, InputError


@contextmanager
def gathering(faults: list[Fault]) -> Iterator[None]:
    """Add the faults that the block raises to `faults`, and carry on after it."""
    try:
        yield
    except InputError as error:
        faults += error.faults
    except OSError as error:
        fix = "Check that you may read it, and that no other program holds it open."
        faults.append(
            Fault(f"It cannot be read: {error.strerror or error}", fix, error.filename and str(error.filename))
        )
