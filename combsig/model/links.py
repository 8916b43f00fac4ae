"""The links table: ids, then each direction's times and capacities, with defaults row by row."""

import geopandas as gpd
import numpy as np
from pyproj import CRS

from combsig.model.directions import split_directions
from combsig.model.ends import find_ends
from combsig.model.ground import ground_lengths
from combsig.model.labels import Array, as_ids, map_distinct
from combsig.model.schema import LINKS
from combsig.model.settings import Settings, default_of
from combsig.model.shapes import SET_CRS, fit_to_nodes
from combsig.model.sheet import Sheet
from combsig.model.wording import counted, some

DERIVED = ("length", "fftime", "capacity", "sat_flow", "kind")

_BELIEVABLE_SPEEDS = (2, 200)  # km/h
_LENGTH_FACTOR = 1.5  # under the 1.6 between miles and kilometres
_SHORTEST_COMPARED = 30  # m
_JUNCTION_WIDTH = 50  # m; a length may stop at the stop lines, while its line runs on to the nodes
_SHORTEST_NETWORK = 5  # m: degrees taken for metres give less
_WIDESPREAD = 0.1
_ZERO_FIX = (
    "Zero could mean closed, unlimited or unknown. If closed, delete the link or that direction; "
    "if unlimited, give a large number such as 99999; if unknown, leave the cell empty."
)


def read_links(drawn: Sheet, nodes: Sheet, crs: CRS | None, settings: Settings) -> Sheet:
    """One row for each direction, with `tail` and `head` as positions in `nodes`."""
    _number_rows(drawn)
    find_ends(drawn, nodes, crs, default_of(settings, "snap_tolerance") or 0)
    fit_to_nodes(drawn, nodes)
    return split_directions(drawn)


def fill_links(
    links: Sheet, nodes: Sheet, crs: CRS | None, settings: Settings, at_stop_line: Array
) -> dict[str, Array]:
    """Check the numbers and fill the empty cells. Returns which cells were worked out from others."""
    _refuse_zeros(links, at_stop_line)
    links.check_limits()
    for column in LINKS.columns:
        if column.type == "number":
            _fill_default(links, column.name, settings)
    derived = {name: links.blank(name) for name in DERIVED}
    drawn_length = ground_lengths(links["geometry"], crs)
    _fill_times(links, drawn_length, crs)
    _fill_capacities(links, settings, at_stop_line)
    _fill_kinds(links, nodes)
    _note_oddities(links, drawn_length, derived["length"] & ~derived["fftime"])
    return derived


def links_frame(links: Sheet, nodes: Sheet, crs: CRS | None) -> gpd.GeoDataFrame:
    ids = nodes["node_id"]
    columns = {name: links[name] for name in LINKS.names if name != "direction"}
    columns |= {"from_node": ids[links["tail"]], "to_node": ids[links["head"]]}
    return gpd.GeoDataFrame(links.to_frame(columns), geometry=gpd.GeoSeries(links["geometry"], crs=crs))


def _number_rows(links: Sheet) -> None:
    blank = links.blank("link_id")
    if blank.any():
        links.note(f"{counted(blank.sum(), 'link')} with no link_id, numbered by position from 1.")
        numbers = np.arange(1, len(links) + 1)
        links["link_id"] = numbers if blank.all() else as_ids(np.where(blank, numbers, links["link_id"]))
    ids = links["link_id"]
    fix = "Give each row its own id; a two-way road can be one row with direction 0."
    links.refuse_repeats([ids], "link_id", lambda i: f"link {ids[i]}", fix)


def _refuse_zeros(links: Sheet, at_stop_line: Array) -> None:
    """Exports write 0 for a null. That is harmless only where nothing needs the value."""
    needed = {
        "capacity": np.ones(len(links), dtype=bool),
        "sat_flow": at_stop_line,
        "speed": links.blank("fftime"),
        "lanes": links.blank("capacity") | (at_stop_line & links.blank("sat_flow")),
    }
    for name, where in needed.items():
        zero = links[name] == 0
        links.refuse(zero & where, name, f"{name} is 0", _ZERO_FIX)
        links[name] = np.where(zero, np.nan, links[name])


def _fill_default(links: Sheet, name: str, settings: Settings) -> None:
    default = default_of(settings, name)
    if default and len(links) and links.blank(name).all():
        links.note(f"no {name} is given; {default:g} is used for {counted(len(links), 'link')}.")
    links.fill(name, default)


def _refuse_missing(links: Sheet, where: Array, name: str, sources: tuple[str, ...], problem: str, fix: str) -> None:
    where = where & ~links.faulty(name, *sources)
    if len(links) > 1 and where.all():
        links.fault(f"every link has {problem}", fix, name)
    else:
        links.refuse(where, name, lambda i: f"link {links['link_id'][i]} has {problem}", fix)


def _fill_times(links: Sheet, drawn_length: Array, crs: CRS | None) -> None:
    untimed, unmeasured = links.blank("fftime"), links.blank("length")
    fix = "Join the parts, or give length or fftime."
    links.refuse(untimed & unmeasured & links["gapped"], "geometry", "the line's parts do not touch", fix)
    links["length"] = np.where(unmeasured, drawn_length, links["length"])
    links["fftime"] = np.where(untimed, 60 * links["length"] / (1000 * links["speed"]), links["fftime"])
    fix = "Give fftime (minutes) or speed (km/h), or set speed under [defaults] in model.toml."
    _refuse_missing(links, untimed & links.blank("speed"), "fftime", ("speed",), "neither fftime nor speed", fix)
    lost = untimed & ~links.blank("speed") & links.blank("length") & (links["tail"] >= 0) & (links["head"] >= 0)
    problem = f"no fftime or length, and no {'line that can be measured' if crs else 'CRS to measure a line in'}"
    fix = f"{SET_CRS}, or give length (m) or fftime (minutes)."
    _refuse_missing(links, lost, "length", ("fftime", "geometry"), problem, fix)
    if untimed.any():
        along_line = (untimed & unmeasured).sum()
        measured = f" ({along_line:,} measured along the line)" if along_line else ""
        links.note(f"fftime is length / speed for {counted(untimed.sum(), 'link')}{measured}.")


def _fill_capacities(links: Sheet, settings: Settings, at_stop_line: Array) -> None:
    lane_capacity, lane_sat_flow = default_of(settings, "lane_capacity"), default_of(settings, "lane_sat_flow")
    no_capacity, no_sat_flow, no_lanes = (links.blank(name) for name in ("capacity", "sat_flow", "lanes"))
    fix = "Give capacity (veh/h) or lanes, or set either under [defaults] in model.toml."
    _refuse_missing(links, no_capacity & no_lanes, "capacity", ("lanes",), "neither capacity nor lanes", fix)
    links["capacity"] = np.where(no_capacity, links["lanes"] * lane_capacity, links["capacity"])
    standard = np.where(no_lanes, links["capacity"], links["lanes"] * lane_sat_flow)
    links["sat_flow"] = np.where(no_sat_flow, standard, links["sat_flow"])
    for where, rule, noun in (
        (no_capacity, f"capacity is lanes x {lane_capacity:g}", "link"),
        (no_sat_flow & at_stop_line & ~no_lanes, f"sat_flow is lanes x {lane_sat_flow:g}", "signal approach"),
        (no_sat_flow & at_stop_line & no_lanes, "sat_flow is the capacity", "signal approach"),
    ):
        if where.any():
            links.note(f"{rule} for {counted(where.sum(), noun)}.")


def _fill_kinds(links: Sheet, nodes: Sheet) -> None:
    zone = np.append(~nodes.blank("zone_id"), False)
    dead_end = zone & np.append(nodes["through"] == 0, False)
    tail, head = links["tail"], links["head"]
    connector = dead_end[tail] | dead_end[head] | ((zone[tail] | zone[head]) & (links["fftime"] == 0))
    special = {"connector": "connector", "roundabout": "roundabout"}
    kind = map_distinct(links["kind"], lambda text: special.get(str(text).casefold(), text))
    links["kind"] = np.where(links.blank("kind") & connector, "connector", kind)


def _note_oddities(links: Sheet, drawn_length: Array, timed_sketch: Array) -> None:
    """Signs of wrong units."""
    road, length, hours = links["kind"] != "connector", links["length"], links["fftime"] / 60
    longer, shorter = np.maximum(length, drawn_length), np.minimum(length, drawn_length)
    far = road & (longer > _SHORTEST_COMPARED) & (longer > _LENGTH_FACTOR * shorter)
    far &= (length > drawn_length) | (drawn_length - length > _JUNCTION_WIDTH)
    if np.isfinite(drawn_length).all() and drawn_length.max() < _SHORTEST_NETWORK:
        links.note(f"no line is as long as {_SHORTEST_NETWORK} m on the ground. Check the layer's CRS.")
    slowest, fastest = _BELIEVABLE_SPEEDS
    absurd = (length / 1000 < slowest * hours) | (length / 1000 > fastest * hours)
    absurd &= road & (hours > 0) & ((length > _SHORTEST_COMPARED) | far)
    if absurd.sum() < _WIDESPREAD * road.sum():
        absurd &= ~timed_sketch  # a few lines that are only sketched say nothing about their fftime
    for where, what, units in (
        (far, "a length far from that of the line", "length is in metres"),
        (absurd, f"a speed under {slowest} or over {fastest} km/h", "fftime is in minutes and speed in km/h"),
    ):
        if where.any():
            which = f"{counted(where.sum(), 'link')} ({some(links['link_id'][where])})"
            links.note(f"{what} on {which}. Check the units: {units}, unless model.toml says otherwise.")
