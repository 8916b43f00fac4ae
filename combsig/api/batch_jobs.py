"""One scenario of a batch as a job that carries all it needs, and the ways to run many."""

import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from combsig.api.questions import compare
from combsig.api.result import Result, read_results
from combsig.io.extras import require
from combsig.io.findings import write_files
from combsig.io.manifests import MANIFEST
from combsig.model.faults import Fault, InputError
from combsig.model.results import Solution
from combsig.model.wording import counted
from combsig.planning.scenarios.scenario import Scenario, solve_variant
from combsig.solver.options import Options
from combsig.version import __version__

Files = Mapping[str, bytes]
FIGURES = ("trips_assigned", "total_time_h", "total_delay_h", "total_cost_h", "total_distance_km")
CHANGES = (*(f"{name}_change" for name in FIGURES), "benefit_h", "largest_flow_change")
CONNECT_SECONDS = 10

# A cluster's worker runs jobs on threads, and matplotlib's settings are global.
_WRITING = threading.Lock()


class Job(NamedTuple):
    name: str
    scenario: Scenario
    options: Options
    maps: bool
    version: str = __version__


class Outcome(NamedTuple):
    """A job's row of the batch's table, and the contents of its folder: none, if it failed."""

    name: str
    row: dict[str, Any]
    files: Files


def failure(name: str, why: object) -> Outcome:
    message = str(why) if isinstance(why, InputError | str) else f"{type(why).__name__}: {why}"
    return Outcome(name, {"name": name, "status": "failed", "message": message}, {})


def figures_of(solution: Solution) -> dict[str, Any]:
    summary = solution.summary
    row = {"name": summary.get("scenario", "base"), "status": "done" if summary["converged"] else "not converged"}
    return row | {name: summary[name] for name in ("relative_gap", "iterations", *FIGURES)}


def run_job(job: Job, base_files: Files) -> Outcome:
    """Solve a scenario from the files of its base's results. It needs no folder but a temporary one of its own."""
    if job.version != __version__:
        return failure(job.name, f"The worker has combsig {__version__}. Install {job.version} there.")
    try:
        with tempfile.TemporaryDirectory(prefix="combsig-") as temporary:
            folder = Path(temporary)
            write_files(folder / "base", base_files)
            base = read_results(folder / "base")
            result = Result._of(solve_variant(job.scenario.apply(base.model), job.options, base))
            comparison = compare(base, result)
            with _WRITING:
                out = result.write(folder / "out", maps=job.maps)
                comparison.write(out / "comparison", maps=job.maps)
            files = {path.relative_to(out).as_posix(): path.read_bytes() for path in out.rglob("*") if path.is_file()}
    except Exception as error:  # whatever one scenario does, the others go on
        return failure(job.name, error)
    del files[MANIFEST]
    return Outcome(job.name, figures_of(result) | {name: comparison.summary[name] for name in CHANGES}, files)


def run_here(jobs: Sequence[Job], base_files: Files, progress: Callable[[str], None]) -> Iterator[Outcome]:
    for job in jobs:
        progress(f"Solving {job.name}.")
        yield run_job(job, base_files)


def connect(scheduler: str) -> Any:
    """A client of the Dask scheduler at this address."""
    distributed = require("distributed", "cluster")
    try:
        return distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        fix = "Give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786."
        raise InputError(Fault(f"No Dask scheduler answers at {scheduler} ({error})", fix)) from None


def run_on(client: Any, jobs: Sequence[Job], base_files: Files, progress: Callable[[str], None]) -> Iterator[Outcome]:
    """Give each job's outcome as it arrives. Dask runs a lost worker's jobs again on another."""
    workers = len(client.nthreads())
    progress(f"Sent {counted(len(jobs), 'scenario')} to {counted(workers, 'worker')}{'' if workers else '; waiting'}.")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        # A task, and not scattered data, which would be lost with the worker that held it.
        shared = client.submit(dict, dict(base_files), pure=False)
    waiting = {client.submit(run_job, job, shared, pure=False): job.name for job in jobs}
    for future in require("distributed", "cluster").as_completed(list(waiting), loop=client.loop):
        name = waiting.pop(future)
        try:
            outcome = future.result()
        except Exception as error:
            outcome = failure(name, error)
        future.release()
        yield outcome
