"""Every input column, once: its type, unit, default, limits, meaning and other spellings.

Reading, checking, the input reference and the blank templates are all driven by `TABLES`.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf
from typing import Any, Literal, NamedTuple

from combsig.wording import composed

MAX_ROWS = {
    "links": 2_000_000,
    "nodes": 2_000_000,
    "demand": 50_000_000,
    "stages": 2_000_000,
    "turns": 10_000_000,
    "conflicts": 10_000_000,
    "classes": 30,
    "departure_times": 10_000_000,
    "counts": 2_000_000,
}
MAX_COLUMNS = 1_000
MAX_ZONES = 30_000
MAX_STAGES = 60
MAX_LABEL_LENGTH = 2_000
SMALLEST_POSITIVE = 1e-6
LARGEST_NUMBER = 1e12
LONGEST_CYCLE = 3600  # s
USUAL_AMBER = 3  # s
LANE_FLOW = 1800  # veh/h: a lane's capacity and saturation flow, where nothing says otherwise
CAR_LENGTH_M = 7.6  # of queue
MAX_LANES = 100
NO_LIMIT = 999_999  # veh/h: the capacity of a connector that never queues
SHAPEFILE_NAME_LENGTH = 10
REVERSE = "_ba"  # ends the name of a column for the to-from direction


@dataclass(frozen=True)
class Column:
    """One input column. `default` fills its empty cells; `absent` says in words what happens when none does."""

    name: str
    type: Literal["id", "label", "labels", "text", "number", "numbers", "flag", "choice"]
    meaning: str
    unit: str = ""
    default: float | None = None
    absent: str = ""
    required: bool = False
    low: float = 0
    high: float = LARGEST_NUMBER
    positive: bool = False
    choices: Mapping[str, str] = field(default_factory=dict)  # spelling -> value
    directed: bool = False  # may have a twin ending _ba
    known_as: tuple[str, ...] = ()  # what other tools call it: pointed out, never read unasked
    since: int = 1  # the first format of a model to have it


@dataclass(frozen=True)
class Table:
    """One input table."""

    name: str
    meaning: str
    columns: tuple[Column, ...]
    since: int = 1

    def __getitem__(self, name: str) -> Column:
        return {column.name: column for column in self.columns}[name]

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]


def _spellings(values: Mapping[str, str]) -> dict[str, str]:
    return {word: value for value, others in values.items() for word in (value, *others.split())}


_DIRECTIONS = _spellings({"1": "ft ab forward", "-1": "tf ba backward reverse", "0": "b both two_way"})
_CONTROLS = _spellings(
    {
        "signal": "signals signalised signalized traffic_signals",
        "priority": "give_way yield stop",
        "all_way_stop": "allway_stop all_way 4_stop four_way_stop",
        "roundabout": "",
        "none": "uncontrolled",
    }
)
_CHANNELS = _spellings({"free": "", "yield": "give_way"})

# fmt: off
LINKS = Table("links", "Road links, as lines. Parallel links are distinct links.", (
    Column("link_id", "id", "the link's id", absent="the row's number"),
    Column("from_node", "id", "the node where it starts", absent="the node at the line's start",
           known_as=("a", "u", "from", "a_node", "anode", "source", "init_node", "from_node_id")),
    Column("to_node", "id", "the node where it ends", absent="the node at the line's end",
           known_as=("b", "v", "to", "b_node", "bnode", "target", "term_node", "to_node_id")),
    Column("direction", "choice", "1 from-to, -1 to-from, 0 both", absent="1", choices=_DIRECTIONS,
           known_as=("dir", "oneway", "one_way", "twoway", "two_way", "directed", "dir_travel")),
    Column("name", "text", "street name, for maps and tables", directed=True),
    Column("kind", "text", "road class such as `primary`, or `connector`, or `roundabout` for a ring's carriageway",
           absent="`connector` at a zone that has `through` 0 or is reached in zero time", directed=True),
    Column("length", "number", "length on the ground", "m", absent="the line's", directed=True),
    Column("speed", "number", "free-flow speed; used only where there is no `fftime`", "km/h", positive=True,
           directed=True, known_as=("maxspeed", "free_speed", "speed_kph")),
    Column("fftime", "number", "free-flow time; 0 is allowed", "min", absent="`length` / `speed`", high=1e6,
           directed=True, known_as=("free_flow_time", "travel_time")),
    Column("capacity", "number", "capacity in one direction", "veh/h", absent="`lanes` x `lane_capacity`",
           positive=True, directed=True, known_as=("cap",)),
    Column("alpha", "number", "BPR coefficient", default=0.15, directed=True),
    Column("beta", "number", "BPR power", default=4, high=30, directed=True, known_as=("power",)),
    Column("lanes", "number", "lanes in one direction", positive=True, high=MAX_LANES, directed=True),
    Column("stage", "labels", "the stages at `to_node` in which this approach has green: `1`, `A` or `1;2`",
           absent="no signal delay", directed=True, known_as=("phase",)),
    Column("sat_flow", "number", "the approach's saturation flow", "veh/h",
           absent="`lanes` x `lane_sat_flow`, else `capacity`", positive=True, directed=True,
           known_as=("saturation_flow",)),
    Column("priority", "number", "at a priority junction, the higher number has right of way",
           absent="worked out from the roads", low=-LARGEST_NUMBER, directed=True),
    Column("toll", "number", "toll, priced by each class's `toll_weight`", "money", default=0, directed=True),
    Column("barred", "labels", "vehicle classes that may not use the link: `truck;bus`", absent="open to all",
           directed=True),
    Column("background", "number", "fixed flow that is not assigned, such as buses", "pcu/h", default=0, high=1e9,
           directed=True),
    Column("peak_factor", "number", "flow in a busy spell over the mean flow, for the safeguards of `optimise`",
           absent="1 + `--headroom`", directed=True),
    Column("peak_hour_factor", "number", "the hour's flow over four times that of its busiest quarter; the junction "
           "at `to_node` is analysed and timed for flow / this, and flows stay hourly", absent="1", low=0.25, high=1,
           directed=True, known_as=("phf",), since=2),
))

NODES = Table("nodes", "Junctions and zones, as points.", (
    Column("node_id", "id", "the node's id", required=True, known_as=("id", "n", "node", "osmid")),
    Column("name", "text", "the junction's or zone's name"),
    Column("zone_id", "id", "the zone loaded here", absent="`node_id`, if no node has one", known_as=("zone", "taz")),
    Column("through", "flag", "0: trips only start or end here", default=1),
    Column("control", "choice", "the kind of junction; any but `signal` sets the node's stages aside",
           absent="`signal` if an approach has a stage", choices=_CONTROLS),
    Column("cycle", "number", "cycle length", "s", default=90, positive=True, high=LONGEST_CYCLE,
           absent="what a complete plan adds up to"),
    Column("lost_time", "number", "time lost after each stage", "s", default=4, high=LONGEST_CYCLE),
    Column("min_green", "number", "shortest effective green", "s", default=7, high=LONGEST_CYCLE),
    Column("max_green", "number", "longest effective green", "s", absent="what the other stages leave",
           positive=True, high=inf),
    Column("greens", "numbers", "today's effective greens in stage order: `26;26`", "s", absent="equal split"),
    Column("controller", "label", "nodes with the same label run one set of stages", absent="its own"),
    Column("locked", "flag", "1: keeps today's plan while other signals respond", default=0),
    Column("inferred", "flag", "1: the stages are a guess, and results say so", default=0),
    Column("circulating_lanes", "number", "lanes round a roundabout", default=1, low=1, high=10),
    Column("hcm_k", "number", "the HCM delay's factor k: 0.5 for fixed time", default=0.5, positive=True, high=10),
    Column("hcm_i", "number", "the HCM delay's upstream filtering factor I", default=1, positive=True, high=10),
))

DEMAND = Table("demand", "Trips between zones. Repeated pairs are added.", (
    Column("origin", "id", "zone", required=True, known_as=("o", "from", "o_zone_id", "from_zone")),
    Column("destination", "id", "zone", required=True, known_as=("d", "to", "dest", "d_zone_id", "to_zone")),
    Column("trips", "number", "trips; an empty cell is 0", "veh/h", required=True, high=1e9,
           known_as=("volume", "flow", "demand", "value")),
    Column("vehicle_class", "label", "the class that makes them", absent="`all`", known_as=("class", "mode")),
))

STAGES = Table("stages", "One row for each stage of a signal. Its values overrule the node's.", (
    Column("node_id", "id", "the signal; one node may speak for its whole controller", required=True),
    Column("stage", "label", "the stage; stages run in natural order, 2 before 10", required=True, known_as=("phase",)),
    Column("green_s", "number", "today's effective green", "s", high=LONGEST_CYCLE,
           absent="the node's `greens`, else an equal share of what is left"),
    Column("cycle_s", "number", "cycle length", "s", absent="the node's", positive=True, high=LONGEST_CYCLE),
    Column("min_green", "number", "shortest effective green", "s", absent="the node's", high=LONGEST_CYCLE),
    Column("max_green", "number", "longest effective green", "s", absent="the node's", positive=True, high=inf),
    Column("lost_time", "number", "time lost after the stage", "s", absent="the node's", high=LONGEST_CYCLE),
    Column("fixed", "flag", "1: always keeps `green_s`",
           absent="1 for a stage that serves no traffic and has a green but no limits of its own (pedestrians)"),
    Column("offset_s", "number", "when the signal's first stage turns green, on a clock common to all; one for a "
           "signal, less any whole cycles", "s", absent="0, marked as assumed", low=-LARGEST_NUMBER,
           known_as=("offset",), since=2),
    Column("amber_s", "number", "amber shown after the stage's green", "s", high=LONGEST_CYCLE,
           absent=f"{USUAL_AMBER}, or `lost_time` if that is less; marked as assumed",
           known_as=("amber", "yellow", "yellow_s"), since=2),
    Column("all_red_s", "number", "from the end of that amber to the next stage's green", "s", high=LONGEST_CYCLE,
           absent="what the amber leaves of `lost_time`; marked as assumed", known_as=("all_red", "allred"),
           since=2),
    Column("ped_crossing_s", "number", "the time that people need to cross during the stage, walk and clearance "
           "together; no plan may show a shorter green", "s", absent="none", high=LONGEST_CYCLE, since=2),
))

DISPLAY_TIMINGS = ("offset_s", "amber_s", "all_red_s")  # they stay empty unless given

_TURN = (
    Column("node_id", "id", "the junction", absent="where the links meet; needed if they meet at both ends"),
    Column("from_link", "id", "the approach", required=True),
    Column("to_link", "id", "the exit", required=True),
)

TURNS = Table("turns", "Turning movements. A turn with no row is allowed and follows its link.", (
    *_TURN,
    Column("stage", "labels", "the stages in which the turn has green", absent="its link's", known_as=("phase",)),
    Column("yields", "labels", "the stages in which it has green but gives way", absent="none"),
    Column("lane_group", "label", "turns of one approach with the same label share a queue",
           absent="its own lane if it has a `sat_flow`, else shared with the turns that have the same stages"),
    Column("sat_flow", "number", "what all its group's lanes would discharge if everybody made this turn", "veh/h",
           absent="`lanes` x `lane_sat_flow`, else its link's", positive=True, known_as=("saturation_flow",)),
    Column("lanes", "number", "the lanes of its group", absent="`sat_flow` / 1800, rounded", positive=True,
           high=MAX_LANES),
    Column("penalty", "number", "added to the turn's delay", "s", default=0, high=1e6),
    Column("banned", "flag", "1: nobody may make the turn", default=0, known_as=("ban", "prohibited")),
    Column("critical_gap", "number", "the shortest gap that a driver who gives way takes", "s",
           absent="the standard value", positive=True, high=60),
    Column("follow_up", "number", "the headway of drivers who use one gap", "s", absent="the standard value",
           positive=True, high=60),
    Column("sneakers", "number", "drivers who give way at a signal and clear as each green ends", absent="2",
           positive=True, high=20),
    Column("count", "number", "today's observed flow, for the safeguards of `optimise`", "veh/h",
           absent="the modelled flow"),
    Column("bay_length", "number", "length of the turn's bay, back from the stop line; 0 for none", "m",
           absent="no bay: its lanes run the whole link", high=1e4, known_as=("storage", "bay", "pocket_length"),
           since=2),
    Column("from_lanes", "numbers", "in a simulation, the lanes that the turn is made from, counted from 1 at the "
           "kerb, bays included: `1;2`", absent="worked out from the lane groups and the turn's direction", since=2),
    Column("lane_use_factor", "number", "the factor for unevenly used lanes that `sat_flow` includes; a simulation "
           "takes it out, as its drivers choose their own lanes", absent="1", low=0.01, high=1, since=2),
    Column("shared_with", "label", "another `lane_group` of the approach, whose nearest lane the turn may use as well "
           "as its own. That lane counts in the other group's `lanes` and `sat_flow`, and not in this turn's",
           absent="it keeps to its own group's lanes", since=2),
    Column("on_red", "flag", "1: may also go on red, after stopping and giving way", default=0, known_as=("rtor",),
           since=2),
    Column("channel", "choice", "a slip lane takes the turn past the signal and the approach's queue, so it has no "
           "`stage` or `lane_group`: `free` runs into a lane of its own, and `yield` gives way where it joins",
           absent="no slip lane", choices=_CHANNELS, since=2),
    Column("peak_hour_factor", "number", "as for links, for this turn alone", absent="its link's", low=0.25, high=1,
           known_as=("phf",), since=2),
))

CONFLICTS = Table("conflicts", "Whom a turn gives way to. A turn's rows replace what geometry suggests for it.", (
    *_TURN,
    Column("other_from_link", "id", "the approach of the traffic that it gives way to", required=True),
    Column("other_to_link", "id", "that traffic's exit", absent="all the approach's turns"),
    Column("weight", "number", "the share of that flow which counts; 0 for none", default=1, high=10),
))

CLASSES = Table("classes", "Vehicle classes. In a model folder they are `[classes.NAME]` tables of `model.toml`.", (
    Column("vehicle_class", "label", "the class's name", required=True),
    Column("pce", "number", "car equivalents of one vehicle", "pcu", default=1, positive=True, high=100,
           known_as=("pcu",)),
    Column("toll_weight", "number", "what a unit of toll is worth", "min", default=0, high=1e6),
    Column("distance_weight", "number", "what a kilometre is worth", "min", default=0, high=1e6),
))

DEPARTURE_TIMES = Table("departure_times", "When trips leave in a simulation; the demand says how many do. A pair of "
                        "zones follows its own rows, else its origin's, else its destination's, else those that name "
                        "no zone. With none, its trips leave at a steady rate.", (
    Column("origin", "id", "zone", absent="every zone", known_as=DEMAND["origin"].known_as),
    Column("destination", "id", "zone", absent="every zone", known_as=DEMAND["destination"].known_as),
    Column("start_s", "number", "when the trips start to leave, from the start of the period", "s", required=True,
           known_as=("start", "begin", "depart", "time")),
    Column("end_s", "number", "when the last of them has left", "s", absent="a single moment", known_as=("end",)),
    Column("weight", "number", "the row's share of the pair's trips, in any unit", default=1,
           known_as=("share", "trips", "count")),
), since=2)

CONSTANTS = Table("defaults", "Keys under `[defaults]`, where any number column of links or nodes may be set too.", (
    Column("lane_capacity", "number", "capacity of a lane", "veh/h", default=LANE_FLOW, positive=True),
    Column("lane_sat_flow", "number", "saturation flow of a lane", "veh/h", default=LANE_FLOW, positive=True),
    Column("snap_tolerance", "number", "how far a line's end may lie from its node, where no column names the node",
           "m", default=5, high=1e4),
    Column("queue_spacing", "number", "in a simulation and under `--delay platoon`, the length of lane that a queued "
           "car takes", "m", default=CAR_LENGTH_M, low=1, high=100),
    Column("start_loss", "number", "in a simulation, what a queue loses at each green beyond the stage's `lost_time`",
           "s", default=0, high=60),
    Column("dawdling", "number", "in a simulation, the share by which running in light traffic takes longer than "
           "`fftime`", default=0, high=1),
))
# fmt: on

TABLES = {table.name: table for table in (LINKS, NODES, DEMAND, STAGES, TURNS, CONFLICTS, CLASSES, DEPARTURE_TIMES)}
DEFAULTS = {c.name: c for table in (CONSTANTS, LINKS, NODES) for c in table.columns if c.type == "number"}


def within_limits(column: Column, values: Any) -> Any:
    """Which values the column allows. NaN is not among them."""
    return (values >= (SMALLEST_POSITIVE if column.positive else column.low)) & (values <= column.high)


def allowed_range(column: Column) -> str:
    """The column's limits in words, such as `above 0` or `from 0 to 30`."""
    if column.high in (inf, LARGEST_NUMBER):
        return "above 0" if column.positive else "of either sign" if column.low < 0 else f"from {column.low:g} up"
    return f"{'above 0, up' if column.positive else f'from {column.low:g}'} to {column.high:,.0f}"


def full_range(column: Column) -> str:
    """As `allowed_range`, with the far limits that it leaves unsaid."""
    low = SMALLEST_POSITIVE if column.positive else column.low
    least, most = (f"{limit:,f}".rstrip("0").rstrip(".") for limit in (low, column.high))
    return f"from {least} up" if column.high == inf else f"from {least} to {most}"


def plain(heading: Any) -> str:
    """A heading without its case, padding or choice of separator."""
    return re.sub(r"[\s-]+", "_", composed(str(heading)).strip("\ufeff \t\r\n").casefold())


def spellings(table: Table) -> dict[str, str]:
    """Every plain heading that is read, and the column that it stands for."""
    full = {name: name for name in table.names}
    for name in (column.name for column in table.columns if column.directed):
        full |= {f"{name}_ab": name, f"ab_{name}": name, name + REVERSE: name + REVERSE, f"ba_{name}": name + REVERSE}
    fits: dict[str, set[str]] = {}
    for spelling, name in full.items():
        fits.setdefault(spelling[:SHAPEFILE_NAME_LENGTH], set()).add(name)
    return {cut: min(names) for cut, names in fits.items() if len(names) == 1} | full


def column_for(heading: Any, table: Table) -> str | None:
    """The column (or its `_ba` twin) that a heading stands for, in any case and cut to ten characters or not."""
    return spellings(table).get(plain(heading))


# The `kind` of a link: OpenStreetMap's classes of road, highest first, and what to assume of each.
MAIN_ROADS = ("trunk", "primary", "secondary", "tertiary")
MINOR_ROADS = ("unclassified", "residential", "living_street", "service")


class RoadClass(NamedTuple):
    """Round figures for a town's roads. Capacity is that of the open road: junctions have their own."""

    speed: float  # km/h
    lanes: int  # in one direction
    lane_capacity: float  # veh/h
    rank: int  # the higher rank has right of way


ROAD_CLASSES = {
    "motorway": RoadClass(100, 2, 2000, 14),
    "trunk": RoadClass(70, 2, 1800, 12),
    "primary": RoadClass(50, 1, 1600, 10),
    "secondary": RoadClass(50, 1, 1400, 8),
    "tertiary": RoadClass(40, 1, 1100, 6),
    "motorway_link": RoadClass(60, 1, 1600, 5),
    "trunk_link": RoadClass(50, 1, 1500, 5),
    "primary_link": RoadClass(40, 1, 1400, 5),
    "secondary_link": RoadClass(40, 1, 1200, 5),
    "tertiary_link": RoadClass(30, 1, 1000, 5),
    "unclassified": RoadClass(40, 1, 800, 3),
    "residential": RoadClass(30, 1, 600, 3),
    "living_street": RoadClass(10, 1, 300, 2),
    "service": RoadClass(20, 1, 400, 1),
}


def road_class(kind: str) -> RoadClass:
    """The defaults for a class of road; one that is not in the table counts as `unclassified`."""
    return ROAD_CLASSES.get(kind, ROAD_CLASSES["unclassified"])
