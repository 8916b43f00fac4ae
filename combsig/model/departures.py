"""The departure times: when a pair's trips leave in a simulation. They never say how many do."""

import numpy as np
import pandas as pd

from combsig.arrays import Floats
from combsig.model.checking import InputTable
from combsig.model.labels import as_ids, group_numbers, match
from combsig.model.nodes import zone_column
from combsig.wording import counted, listing

ENDS = ("origin", "destination")
_MOST_OF_THE_PERIOD = 0.8


def read_departure_times(times: InputTable, nodes: InputTable, period: float, *, inherited: bool) -> pd.DataFrame:
    """Rows that are `inherited` from an earlier model go with their zones; otherwise an unknown zone is a fault."""
    zones = as_ids(nodes["zone_id"][~nodes.blank("zone_id")])
    if inherited and len(times):
        gone = {end: (match(times[end], zones) < 0) & ~times.blank(end) for end in ENDS}
        if (lost := gone["origin"] | gone["destination"]).any():
            which = listing(list(dict.fromkeys(zone for end in ENDS for zone in times[end][gone[end]])), "zone")
            times.note(f"{counted(lost.sum(), 'row')} left out, for {which} that the model no longer has.")
            times = times.take(~lost)
    found = {end: times.find(end, zones, "zone", nodes.file) for end in ENDS}
    times.check_limits()
    times.refuse_blanks("start_s")
    times.fill("weight")
    start, end, weight = times["start_s"], times["end_s"], times["weight"]
    fix = "Give the time at which the span ends, not its length; or empty the cell for a single moment."
    times.refuse(end < start, "end_s", lambda i: f"end_s is {end[i]:g}, which is before start_s, {start[i]:g}", fix)
    if len(times) and not times.faulty(*times.schema.names).any():
        _check_weights(times, period)
    columns = {name: zone_column(zones, at) for name, at in found.items()}
    return times.to_frame(columns | {"start_s": start, "end_s": end, "weight": weight})


def within_period(times: pd.DataFrame | InputTable, period: float) -> tuple[Floats, Floats, Floats]:
    """The start, end and weight of the part of each row that lies in the period."""
    start, weight = np.asarray(times["start_s"]), np.asarray(times["weight"])
    end = np.fmax(np.asarray(times["end_s"]), start)
    first, last = np.minimum(start, period), np.minimum(end, period)
    share = np.divide(last - first, end - start, out=(start <= period).astype(float), where=end > start)
    return first, last, weight * share


def _check_weights(times: InputTable, period: float) -> None:
    pair = group_numbers(*(times[end] for end in ENDS))
    first = np.unique(pair, return_index=True)[1]
    problem = "every row with this origin and destination has a weight of 0"
    fix = "Give one a weight above 0, or delete them. It is the demand that says how many trips there are."
    times.refuse(first[np.bincount(pair, times["weight"]) == 0], "weight", problem, fix)
    _, last, inside = within_period(times, period)
    if late := (inside < times["weight"]).sum():
        times.note(
            f"times after the period's end at {period:g} s are not used ({counted(late, 'row')}), and their trips "
            "leave at other times. Times count from the start of the period, whose length is period in model.toml."
        )
    if inside.any() and (latest := last[inside > 0].max()) < _MOST_OF_THE_PERIOD * period:
        times.note(
            f"the times end at {latest:g} s, but the period lasts {period:g} s. In a simulation, these pairs' trips "
            "of the whole period all leave by then."
        )
