"""Traffic counts: which links or turns each one means, and how well flows fit them by UK TAG unit M3.1."""

from dataclasses import dataclass, field
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import sparse

from combsig.arrays import Flags, Floats, Ints, join
from combsig.demand.bins import hourly_counts
from combsig.demand.published_counts import daily_heading, is_placed, match_sites, with_our_headings, with_places
from combsig.demand.trip_rates import SHARE_OF_DAY
from combsig.errors import Fault, InputError
from combsig.model.checking import FaultLog, InputTable
from combsig.model.labels import match
from combsig.model.model import Model
from combsig.model.schema import LANE_FLOW, Column, Table
from combsig.options import TimeOfDay
from combsig.results.findings import GOOD_GEH, TAG_SHARE, Validation
from combsig.results.result import Result, RouteFlows
from combsig.wording import WARNING, counted, either, some

SCREENLINE_WITHIN = 5.0  # per cent
MOST_IN_AN_HOUR = 1.5  # times what a road is taken to carry


# fmt: off
COUNTS = Table("counts", "Counted traffic. A row names either a link or a turn.", (
    Column("link_id", "id", "the counted link", known_as=("link", "id")),
    Column("from_node", "id", "the node that the counted direction leaves", absent="both directions together"),
    Column("to_node", "id", "or the node that it reaches"),
    Column("node_id", "id", "a counted turn's junction", absent="where the links meet"),
    Column("from_link", "id", "its approach"),
    Column("to_link", "id", "its exit"),
    Column("count", "number", "the flow; a row without one is left out", "veh/h", required=True, high=1e7,
           known_as=("volume", "flow", "observed", "counts")),
    Column("vehicle_class", "label", "the class that was counted", absent="all traffic"),
    Column("screenline", "label", "counts with the same label are also added up"),
    Column("held_out", "flag", "1: `estimate` does not use the count, and so can be tested on it", default=0),
))
# fmt: on
_ENDS = ("from_node", "to_node")


@dataclass(frozen=True, eq=False)
class Counts:
    """Checked counts. Count `at[i]` sees the traffic on link row `first[i]`; for a turn, what goes on to `then[i]`."""

    table: gpd.GeoDataFrame
    at: Ints
    first: Ints
    then: Ints
    notes: list[str]
    unmatched: list[dict[str, Any]] = field(default_factory=list)

    def passes(self, model: Model, routes: RouteFlows) -> sparse.csr_array:
        """How often each route in use (a column) is seen by each count (a row)."""
        size, turn = len(model.links), self.then >= 0
        shape = (len(self.table), len(routes.flow))
        on_links = sparse.csr_array((np.ones((~turn).sum()), (self.at[~turn], self.first[~turn])), (shape[0], size))
        route = np.repeat(np.arange(shape[1]), np.diff(routes.start))
        steps = np.flatnonzero(np.isin(routes.links[:-1], self.first[turn]) & (route[1:] == route[:-1]))
        made = routes.links[steps].astype(np.int64) * size + routes.links[steps + 1]
        step, count = join(made, (self.first * size + self.then)[turn])
        on_turns = sparse.csr_array((np.ones(len(step)), (self.at[turn][count], route[steps[step]])), shape)
        over = sparse.csr_array((np.ones(len(route)), (routes.links, route)), (size, shape[1]))
        seen = (on_links @ over + on_turns).tocoo()
        classes = model.classes["vehicle_class"]
        wanted = match(self.table["vehicle_class"], classes)[seen.row]
        driven = match(model.demand["vehicle_class"], classes)[routes.demand_row[seen.col]]
        return sparse.csr_array((seen.data * ((wanted < 0) | (wanted == driven)), (seen.row, seen.col)), shape)

    def background(self, model: Model) -> Floats:
        """The fixed flow in each count: a count of all traffic on a link sees it too."""
        fixed = np.bincount(self.at, model.links["background"].to_numpy()[self.first] * (self.then < 0))
        return np.where(self.table["vehicle_class"] == "", fixed, 0.0)

    def modelled(self, result: Result) -> Floats:
        return np.asarray(self.passes(result.model, result.routes) @ result.routes.flow + self.background(result.model))


def locate_counts(
    frame: pd.DataFrame,
    model: Model,
    *,
    hour: str | None = None,
    day: str | None = None,
    time_of_day: TimeOfDay | None = None,
) -> Counts:
    """Check a table of counts against a model. Raises one `InputError` with every fault."""
    schema = with_places(COUNTS) if (placed := is_placed(frame)) else COUNTS
    frame = hourly_counts(with_our_headings(frame) if placed else frame, schema, hour, day, time_of_day)
    if daily := daily_heading(frame):
        frame = frame.rename(columns={daily: "count"})
    findings = FaultLog(notes=list(frame.attrs.get("notes", [])), own_columns=model.settings.own_columns)
    rows = InputTable(schema, frame, findings)
    if (
        rows.complete
        and not placed
        and "link_id" not in rows.headings
        and not {"from_link", "to_link"} <= rows.headings.keys()
    ):
        problem = f"there is no column link_id, nor from_link and to_link (it has {some(frame.columns, 12)})"
        rows.fault(
            problem,
            "Head the columns link_id,count or from_link,to_link,count, or give latitude,longitude or street,at.",
        )
        rows.complete = False
    if not rows.complete:
        raise findings.error()
    rows = _usable(rows, model)
    if daily:
        rows["count"] = rows["count"] * (share := SHARE_OF_DAY[time_of_day or "morning"])
        rows.warn(
            f"column {daily} holds daily totals, and {100 * share:g}% of each is taken for the hour. That is a rule of "
            "thumb, which misses the peak's direction. With a local factor, give a column count in veh/h."
        )
    is_turn = ~rows.blank("from_link") | ~rows.blank("to_link")
    rows.refuse(is_turn & ~rows.blank("link_id"), "link_id", "the row names a link and a turn", "Empty one of them.")
    links = model.links[["link_id", *_ENDS]]
    by_id = ~is_turn & ~(placed & rows.blank("link_id"))
    found = pd.concat([_on_links(rows, np.flatnonzero(by_id), links), _on_turns(rows, np.flatnonzero(is_turn), links)])
    if findings.faults:
        raise findings.error()
    sites = match_sites(rows, np.flatnonzero(~by_id & ~is_turn), model, frame.attrs.get("crs")) if placed else None
    if sites:
        found = pd.concat([found, pd.DataFrame({"at": sites.at, "first": sites.links, "then": -1})])
    at, first, then = found.sort_values("at", kind="stable")[["at", "first", "then"]].to_numpy(np.int64).T
    kept, at = np.unique(at, return_inverse=True)
    table = _describe(rows := rows.take(kept), model, at, first, then)
    if sites:
        table = table.assign(row=rows.rows, match=np.array(sites.said)[kept])
    _doubt_hours(rows, model, at, first, refuse=placed)
    if repeats := table.duplicated([*COUNTS.names[:6], "vehicle_class"]).sum():
        said = "at the same place as an earlier one; each is used as a count of its own, and added to any screenline"
        findings.notes.append(f"{WARNING}{rows.file}: {counted(repeats, 'row')} {said}.")
    return Counts(table, at, first, then, findings.notes, sites.unmatched if sites else [])


def _doubt_hours(rows: InputTable, model: Model, at: Ints, first: Ints, *, refuse: bool) -> None:
    """Counts that no such road could carry in an hour are most likely a day's."""
    most = np.fmax(model.links["capacity"].to_numpy(float), LANE_FLOW * model.links["lanes"].fillna(1).to_numpy(float))
    if (over := rows["count"] > MOST_IN_AN_HOUR * np.bincount(at, most[first])).any():
        problem = (
            f"{counted(over.sum(), 'count')} far above what the road can carry in an hour: row {some(rows.rows[over])}"
        )
        fix = "If they are daily totals, head their column aadt."
        if refuse and over.mean() > 0.5:
            raise InputError(Fault(problem, fix, rows.file))
        rows.warn(f"{problem}. {fix}")


def _usable(rows: InputTable, model: Model) -> InputTable:
    rows.check_limits()
    rows.fill("held_out")
    classes = model.classes["vehicle_class"].to_numpy()
    rows.find("vehicle_class", classes, "vehicle class", f"the model, which has {some(classes)}")
    if (empty := rows.blank("count") & ~rows.faulty("count")).all():
        rows.fault("there are no counts", "Fill in the column count, in vehicles per hour.", "count")
    elif empty.any():
        rows.note(f"{counted(empty.sum(), 'row')} with no count left out.")
    return rows.take(~empty)


def _directions(rows: InputTable, column: str, links: pd.DataFrame) -> tuple[Ints, Ints]:
    """Each row with each direction of the link that it names."""
    rows.refuse_blanks(column)
    ids = links["link_id"].to_numpy()
    return join(rows.find(column, ids, "link", "the model"), match(ids, ids))


def _agrees(rows: InputTable, column: str, row: Ints, nodes: pd.Series) -> Flags:
    """Whether each row leaves a column empty, or names the node that is given for it."""
    return np.asarray(rows.blank(column)[row] | (match(rows[column][row], nodes) == match(nodes, nodes)))


def _on_links(sheet: InputTable, which: Ints, links: pd.DataFrame) -> pd.DataFrame:
    rows = sheet.take(which)
    row, link = _directions(rows, "link_id", links)
    every_row, every = row, links.iloc[link]
    for end, verb in zip(_ENDS, ("leave", "reach"), strict=True):
        fits = _agrees(rows, end, row, links[end].iloc[link])

        def fix(i: int) -> str:
            own = every[every_row == i]
            return (
                f"It runs {either(f'from {a} to {b}' for a, b in zip(own['from_node'], own['to_node'], strict=True))}."
            )

        problem = lambda i, end=end, verb=verb: f"link {rows['link_id'][i]} does not {verb} node {rows[end][i]}"  # noqa: E731
        rows.refuse(np.setdiff1d(row, row[fits]), end, problem, fix)
        row, link = row[fits], link[fits]
    return pd.DataFrame({"at": which[row], "first": link, "then": -1})


def _on_turns(sheet: InputTable, which: Ints, links: pd.DataFrame) -> pd.DataFrame:
    rows = sheet.take(which)
    (row, first), (exit_row, then) = (_directions(rows, column, links) for column in ("from_link", "to_link"))
    left, right = join(row, exit_row)
    row, first, then = row[left], first[left], then[right]
    meet = links["to_node"].to_numpy()[first] == links["from_node"].to_numpy()[then]
    fits = meet & _agrees(rows, "node_id", row, links["to_node"].iloc[first])
    fits &= _agrees(rows, "from_node", row, links["from_node"].iloc[first])

    def turn(i: int) -> str:
        return f"link {rows['from_link'][i]} and link {rows['to_link'][i]}"

    fix = "Name a to_link that starts where from_link ends."
    rows.refuse(np.setdiff1d(row, row[meet]), "to_link", lambda i: f"{turn(i)} do not meet", fix)
    fix = "Correct the node, or the links."
    rows.refuse(np.setdiff1d(row[meet], row[fits]), "node_id", lambda i: f"{turn(i)} meet at another node", fix)
    twice = np.bincount(row[fits], minlength=len(rows)) > 1
    rows.refuse(twice, "node_id", lambda i: f"{turn(i)} meet at both ends", "Give the turn's node_id.")
    return pd.DataFrame({"at": which[row[fits]], "first": first[fits], "then": then[fits]})


def _describe(rows: InputTable, model: Model, at: Ints, first: Ints, then: Ints) -> gpd.GeoDataFrame:
    """The counts in the model's own ids, each with a name and a place: its link's line, or its junction."""
    lead = np.unique(at, return_index=True)[1]
    is_turn, one_way = then[lead] >= 0, np.bincount(at) == 1
    link, onward = (model.links.iloc[part[lead]].reset_index(drop=True) for part in (first, then))
    junction = model.nodes.geometry.to_numpy()[match(link["to_node"], model.nodes["node_id"])]

    def ids(values: pd.Series, where: Flags) -> pd.Series:
        return values.astype("Int64" if values.dtype.kind == "i" else object).where(where)

    named = (link["name"] != "") & (onward["name"] != "")
    table = {
        "link_id": ids(link["link_id"], ~is_turn),
        **{end: ids(link[end], ~is_turn & one_way) for end in _ENDS},
        "node_id": ids(link["to_node"], is_turn),
        "from_link": ids(link["link_id"], is_turn),
        "to_link": ids(onward["link_id"], is_turn),
        "name": link["name"].where(~is_turn, (link["name"] + " to " + onward["name"]).where(named, "")),
        **{name: pd.Series(rows[name], dtype=str) for name in ("vehicle_class", "screenline")},
        "held_out": rows["held_out"] == 1,
        "count": rows["count"],
    }
    places = gpd.GeoSeries(np.where(is_turn, junction, link.geometry.to_numpy()), crs=model.crs)
    return gpd.GeoDataFrame(table, geometry=places)


def geh(modelled: Floats, count: Floats) -> Floats:
    """GEH = sqrt(2 (M - K)^2 / (M + K)) for a modelled flow M and a count K in veh/h, and 0 where both are 0.

    Source: UK TAG unit M3.1.
    """
    return np.asarray(np.abs(modelled - count) * np.sqrt(2 / np.maximum(modelled + count, 1e-12)))


def within_flow_limit(modelled: Floats, count: Floats) -> Flags:
    """Within 100 veh/h of a count under 700, 15% of one up to 2,700, and 400 veh/h of a larger one (TAG M3.1)."""
    return np.asarray(np.abs(modelled - count) <= np.select([count < 700, count <= 2700], [100, 0.15 * count], 400))


def rmse_percent(modelled: Floats, count: Floats) -> float:
    """100 sqrt(mean((M - K)^2)) / mean(K), in per cent, for modelled flows M and counts K."""
    return float(100 * np.sqrt(np.mean((modelled - count) ** 2)) / count.mean()) if count.any() else np.nan


def regression(x: Floats, y: Floats) -> tuple[float, float]:
    """The slope of y on x through the origin, and the square of their correlation."""
    varied = np.ptp(x) > 0 and np.ptp(y) > 0
    return float(x @ y / (x @ x)) if x.any() else np.nan, float(np.corrcoef(x, y)[0, 1] ** 2) if varied else np.nan


def fit_figures(modelled: Floats, count: Floats) -> dict[str, Any]:
    """The figures for one set of counts. Shares are fractions."""
    errors, by_flow = geh(modelled, count), within_flow_limit(modelled, count)
    slope, r_squared = regression(count, modelled)
    return {
        "counts": len(count),
        "geh_under_5": float(np.mean(errors < GOOD_GEH)),
        "within_flow_limit": float(np.mean(by_flow)),
        "either": float(np.mean(by_flow | (errors < GOOD_GEH))),
        "meets_tag": bool(np.mean(by_flow | (errors < GOOD_GEH)) > TAG_SHARE),
        "mean_geh": float(errors.mean()),
        "rmse_percent": rmse_percent(modelled, count),
        "slope": slope,
        "r_squared": r_squared,
    }


def validate_flows(result: Result, counts: Counts) -> Validation:
    """Set each count beside the model's flow, and sum up the fit."""
    modelled, count = counts.modelled(result), counts.table["count"].to_numpy()
    table = counts.table.assign(
        modelled=modelled,
        difference=modelled - count,
        geh=geh(modelled, count),
        within_flow_limit=within_flow_limit(modelled, count),
    )
    sets = {"all": np.ones(len(table), bool)}
    for names, split in ((("links", "turns"), table["node_id"].notna()), (("fitted", "held out"), table["held_out"])):
        if split.any() and not split.all():
            sets |= dict(zip(names, (~split.to_numpy(), split.to_numpy()), strict=True))
    fit = pd.DataFrame([{"set": name} | fit_figures(modelled[rows], count[rows]) for name, rows in sets.items()])
    gap = result.summary["relative_gap"]
    summary = fit_figures(modelled, count) | {"gap_percent": 100 * gap / (1 - gap), "notes": counts.notes}
    summary |= {"unmatched": counts.unmatched} if counts.unmatched else {}
    summary["warnings"] = [] if result.summary["converged"] else ["The run did not converge, so its flows may change."]
    return Validation(result, table, fit, _screenlines(table), summary)


def _screenlines(table: pd.DataFrame) -> pd.DataFrame:
    lines = table[table["screenline"] != ""].groupby("screenline", sort=False, as_index=False)
    totals = lines.agg(counts=("count", "size"), count=("count", "sum"), modelled=("modelled", "sum"))
    difference = totals["modelled"] - totals["count"]
    return totals.assign(
        difference_percent=100 * difference / totals["count"].where(totals["count"] > 0),
        within_5_percent=100 * difference.abs() <= SCREENLINE_WITHIN * totals["count"],
    )
