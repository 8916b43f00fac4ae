"""Time-space diagrams: one corridor's as a file, and the main corridors of an optimised plan's report."""

from dataclasses import replace
from itertools import chain
from pathlib import Path

import pandas as pd

from combsig.errors import Fault, InputError
from combsig.io.atomic import Inputs, replacing_file
from combsig.keywords import completed
from combsig.maps.frame import blank_axes, save
from combsig.maps.options import PictureFormat
from combsig.maps.time_space import corridor_name, draw_corridor, end_names, seconds_shown
from combsig.model.schema import DISPLAY_TIMINGS
from combsig.options import SimulateOptions
from combsig.report.page import Block, IllustratedPage, Lead, PageTable, Section, words
from combsig.results.corridors import CorridorFinder
from combsig.results.green_bands import Doubts, Wave
from combsig.results.result import Result
from combsig.results.run_notes import has_new_plan, own_plan_name
from combsig.results.signal_plan import signal_plans
from combsig.simulation.runs import first_run
from combsig.wording import either

MOST_VISITS = 1_500_000  # of a vehicle to a link in an hour: beyond that, the report draws no vehicles

_ABOUT = (
    "These are the runs of signals that most traffic drives straight through. In each diagram, time runs across and "
    "the road runs up. A green band is the time in each cycle in which a driver can pass every signal without "
    "stopping, if no queue is in the way."
)
_BOTH = " Both plans are shown with the optimised plan's routes and running times, so that only the signals differ."
_ASSUMED = ", with offsets assumed"
_NO_OFFSETS = "The plan sets no offsets where none were given, so any band through those signals is there by chance."
_NO_BAND = "A plan can save time and have no band from end to end, as much of the traffic drives only part of the way."


def write_time_space(
    result: Result, from_node: object, to_node: object, path: Path, inputs: Inputs, *, vehicles: bool
) -> tuple[list[str], list[str]]:
    """Write one corridor's diagram. Gives what it shows in words, and warnings."""
    if path.suffix.lower()[1:] not in list(PictureFormat):
        fix = f"End its name in {either(f'.{kind}' for kind in PictureFormat)}."
        raise InputError(Fault("A time-space diagram is a picture", fix, str(path)))
    corridor, plans = CorridorFinder(result).between(from_node, to_node), signal_plans(result)
    with replacing_file(path, inputs=inputs) as scratch:
        save(draw_corridor(result, corridor, _vehicles(result) if vehicles else None, blank_axes()), scratch)
    towards = zip(end_names(result, corridor)[::-1], corridor.directions, strict=False)
    lines = [f"  Towards {end}: {Wave(direction, plans).sentences()}" for end, direction in towards]
    lines += [f"  {remark}"] if (remark := corridor.remark()) else []
    return [f"{corridor_name(result, corridor)}.", *lines], Doubts.of(result, corridor.directions, plans).warnings()


def _vehicles(result: Result) -> pd.DataFrame | None:
    return first_run(result, completed(SimulateOptions, {})) if len(result.routes.flow) else None


def corridor_sections(result: Result) -> list[Section]:
    """One section, or none if the results are not the optimiser's or have no run of signals."""
    if "optimisation" not in result.summary or not (corridors := CorridorFinder(result).main()):
        return []
    own, page = own_plan_name(result), IllustratedPage(result)
    states = {f"Before: {own}": _under_own_plan(result), "After: the optimised plan": result}
    if not has_new_plan(result):
        states = {f"Unchanged: {own}": result}
    small = result.links["flow"].sum() <= MOST_VISITS
    plans = [signal_plans(state) for state in states.values()]
    vehicles = [_vehicles(state) if small else None for state in states.values()]
    rows, pictures, lacks_band = [], list[Block](), False
    for corridor in corridors:
        name, ends = corridor_name(result, corridor), end_names(result, corridor)[::-1]
        waves = [[Wave(direction, plan) for direction in corridor.directions] for plan in plans]
        rows += [(name, end, *map(Wave.sentences, each)) for end, *each in zip(ends, *waves, strict=False)]
        lacks_band |= any(wave.band and not wave.band.width for wave in waves[-1])
        pictures.append(Lead(name))
        for (title, state), driven in zip(states.items(), vehicles, strict=True):
            options = {"title": title, "captioned": False, "span": seconds_shown([*chain(*waves)])}
            description = f"Time-space diagram of {name}. {title}"
            pictures += page.chart("corridor", description, draw_corridor, state, corridor, driven, **options)
    directions = [direction for corridor in corridors for direction in corridor.directions]
    assumed = [bool(Doubts.of(result, directions, plan).offsets) for plan in plans]
    whens = (title.partition(":")[0] + _ASSUMED * doubt for title, doubt in zip(states, assumed, strict=True))
    headings = "Corridor", "Towards", *whens
    columns = zip(headings, zip(*rows, strict=True), strict=True)
    table = PageTable([words(heading, cells, minor=heading == "Corridor") for heading, cells in columns])
    notes = [_NO_OFFSETS * assumed[-1], _NO_BAND * lacks_band, "The model is too large to draw vehicles." * (not small)]
    blocks: list[Block] = [
        _ABOUT + _BOTH * has_new_plan(result),
        table,
        *filter(None, [" ".join(filter(None, notes))]),
        *pictures,
    ]
    return [Section("How do the main corridors run?", blocks, "Corridors")]


def _under_own_plan(result: Result) -> Result:
    """The same routes, with the model's own timings."""
    own = {name: result.model.stages[name].to_numpy() for name in ("green_s", "cycle_s", *DISPLAY_TIMINGS)}
    return replace(result, stages=result.stages.assign(**own))
