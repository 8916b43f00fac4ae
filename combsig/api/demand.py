"""Zones, connectors and demand for a model that lacks them."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from combsig.api.solving import as_model
from combsig.api.study import Results, as_results
from combsig.demand import counts as validation
from combsig.demand import estimation
from combsig.demand.counts import locate_counts
from combsig.demand.synthesis import MAX_ZONES, NOTE, synthesise, with_demand
from combsig.demand.trip_ends import given_ends
from combsig.demand.zones import add_zones, describes_own_zones, has_own_zones
from combsig.errors import Fault, InputError
from combsig.io.atomic import replacing
from combsig.io.matrices import read_matrix
from combsig.io.model_folder import write_model
from combsig.io.results_folder import write_files, write_findings
from combsig.io.study_inputs import Source, read_counts, read_trip_ends, read_zones
from combsig.model.labels import as_labels
from combsig.model.model import Model
from combsig.results import findings
from combsig.solver.options import Options

ESTIMATE = "estimate"  # the folder within a fitted model that says how it was fitted


def make_demand(
    model: Model,
    *,
    zones: Source | None = None,
    zone_count: int | None = None,
    zone_column: str | None = None,
    trip_ends: Source | None = None,
    population: str | None = None,
    trips: float | None = None,
    decay: float = 0.1,
    power: float = 0.0,
    matrix: str | Path | None = None,
    matrix_name: str | None = None,
    replace: bool = False,
    progress: Callable[[str], None] | None = None,
) -> Model:
    """A copy of the model with zones, connectors and a synthetic gravity matrix, by default of a busy peak hour.

    The options are those of `combsig demand`; `zones` and `trip_ends` may be files or data frames. A model keeps its
    own zones unless `zones` or `zone_count` gives others. With `matrix`, the demand is read from that file.
    """
    _check_options(zone_count, trips, decay, power)
    if zones is not None and zone_count:
        raise InputError(Fault("--zones and --zone-count both give zones", "Leave one out."))
    if matrix and (trips or population or trip_ends is not None):
        raise InputError(Fault("--matrix is the whole demand", "Leave out --trips, --trip-ends and --population."))
    if population and zones is None and trip_ends is None:
        raise InputError(Fault("--population names a column, but of no file", "Add --zones or --trip-ends."))
    if len(model.demand) and not (replace or model.settings.synthetic_demand):
        problem = f"The model already has {model.demand['trips'].sum():,.0f} trips per hour"
        fix = "Run it as it is, or add --replace to make new demand; the earlier model is kept."
        raise InputError(Fault(problem, fix, model.sources["demand"]))

    table = None if trip_ends is None else read_trip_ends(trip_ends, zone_column=zone_column, population=population)
    shapes = None
    if zones is not None:
        shapes = read_zones(zones, zone_column=zone_column, population=population if table is None else None)
        if table is None and (ends := given_ends(shapes)) and ends.are_trips:
            table = shapes  # so that the trips of a zone that cannot be placed are not lost in silence
    notes: list[str] = []
    replaces = ["it replaces the demand that the model came with."] * _came_with_demand(model)
    if shapes is not None and describes_own_zones(model, shapes):
        table = shapes if table is None else table
    elif shapes is not None or zone_count or not (has_own_zones(model) or table is not None or matrix):
        model, notes = add_zones(model, shapes, zone_count)
    elif table is not None and not has_own_zones(model):
        model = _zones_at_listed_nodes(model, table)

    if matrix:
        demand = read_matrix(matrix, matrix=matrix_name, zones=list(as_labels(model.nodes["zone_id"].dropna())))
        return with_demand(
            model,
            demand,
            [f"read from {Path(matrix).name}.", *demand.attrs["notes"], *notes, *replaces],
            synthetic=False,
        )
    demand, made = synthesise(
        model, table, trips=trips, decay=decay, power=power, progress=progress or (lambda _: None)
    )
    return with_demand(model, demand, made + notes + replaces, synthetic=True)


def _came_with_demand(model: Model) -> bool:
    return not model.demand.empty and not any(note.startswith(NOTE) for note in model.settings.notes)


def _zones_at_listed_nodes(model: Model, table: pd.DataFrame) -> Model:
    """In a model with no zones of its own, trip ends belong to the nodes with their ids."""
    listed = as_labels(model.nodes["node_id"]).isin(table["zone_id"])
    if not listed.any():
        fix = "Give the zones' shapes with --zones, or give their nodes a zone_id."
        raise InputError(Fault("The model has no zones for these trip ends", fix, table.attrs["file"]))
    return model.replace(nodes=model.nodes.assign(zone_id=model.nodes["zone_id"].where(listed)), demand=None)


def _check_options(zone_count: int | None, trips: float | None, decay: float, power: float) -> None:
    limits = {
        "--zone-count": (zone_count, 2, MAX_ZONES),
        "--trips": (trips, 1, 1e9),
        "--decay": (decay, 0, 10),
        "--power": (power, 0, 10),
    }
    faults = [
        Fault(f"{flag} is {value:g}", f"Give a number from {low} to {high:,.0f}.")
        for flag, (value, low, high) in limits.items()
        if value is not None and not (math.isfinite(value) and low <= value <= high)
    ]
    if faults:
        raise InputError(faults)


class Validation(findings.Validation):
    """A result against counts: `counts` one by one, the `fit` of each set of them, `screenlines` and `summary`."""

    def write(self, folder: str | Path, *, maps: bool = True) -> Path:
        """Write the tables, the map, the scatter plot and the report, as `Result.write` does."""
        with replacing(folder) as scratch:
            write_findings(scratch, "validation", _tables(self), self.summary)
            if maps:
                from combsig.report.counts import validation_files

                write_files(scratch, validation_files(self))
        return Path(folder)


class Estimate(findings.Estimate):
    """The fitted `model`, its fit `before` and `after`, and what moved: `demand`, `zones`, `rounds` and `summary`."""

    def write(self, folder: str | Path, *, maps: bool = True) -> Path:
        """Write the fitted model, and within it the folder `estimate`, with the tables, the maps and the report."""
        fits = [self.before.fit.assign(when="before"), self.after.fit.assign(when="after")]
        tables = _tables(self.after) | {"demand": self.demand, "zones": self.zones, "rounds": self.rounds}
        tables["fit"] = pd.concat(fits)[["when", *self.after.fit.columns]]
        tables["counts"] = self.after.counts.assign(**self.before.counts[["modelled", "geh"]].add_prefix("prior_"))
        with replacing(folder) as scratch:
            write_model(self.model, scratch)
            write_findings(scratch / ESTIMATE, ESTIMATE, tables, self.summary)
            if maps:
                from combsig.report.counts import estimate_files

                write_files(scratch / ESTIMATE, estimate_files(self))
        return Path(folder)


def _tables(found: findings.Validation) -> dict[str, pd.DataFrame]:
    lines = {"screenlines": found.screenlines} if len(found.screenlines) else {}
    return {"counts": found.counts, "fit": found.fit} | lines


def validate(result: Results, counts: pd.DataFrame | str | Path) -> Validation:
    """Set counts beside a result's flows. A row is `link_id, count` or `from_link, to_link, count`."""
    solution = as_results(result)
    return Validation(**vars(validation.validate(solution, locate_counts(read_counts(counts), solution.model))))


def estimate(
    model: Model | str | Path,
    counts: pd.DataFrame | str | Path,
    *,
    rounds: int = estimation.Limits.rounds,
    max_factor: float = estimation.Limits.max_factor,
    hold_out: float = 0.0,
    progress: Callable[[str], None] | None = None,
    **options: Any,
) -> Estimate:
    """Adjust a model's demand until its flows fit the counts, with routes and greens responding.

    Args:
        model: a model, or its folder. Pairs of zones with no trips get none.
        counts: as for `validate`.
        rounds: the most times to adjust the demand and solve again.
        max_factor: no pair's trips grow or shrink by more than this factor.
        hold_out: the share of the counted links and junctions to leave out of the fit, as a test of it.
        progress: called with a line of text after each round.
        options: those of `solve`.
    """
    limits, model = estimation.Limits(rounds=rounds, max_factor=max_factor, hold_out=hold_out), as_model(model)
    chosen, located = Options.from_settings(model.settings.run, **options), locate_counts(read_counts(counts), model)
    found = estimation.estimate(model, located, chosen, limits, progress)
    fits: dict[str, Any] = {"before": Validation(**vars(found.before)), "after": Validation(**vars(found.after))}
    return Estimate(**vars(found) | fits)
