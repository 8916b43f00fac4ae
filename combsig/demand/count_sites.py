"""The links that a count means, from a point or from street names. What is in doubt is never guessed."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from combsig.arrays import Floats, Ints
from combsig.demand.placement import RoadMap
from combsig.demand.street_names import BOTH_WAYS, side_and_street, street_name
from combsig.model.model import Model

REACH_M = 30.0  # from a point to its road
CLEARLY_NEARER_M = 8.0  # than any other road, which must also be twice as far
IN_JUNCTION_M = 15.0  # from a main road that crosses, within which a bare point may be a whole junction's count
MEDIAN_M = 70.0  # the widest gap between two carriageways
JUNCTION_M = 100.0  # the widest that one junction may be
NEAR_JUNCTION_M = 300.0  # how far a count's point may be from the junction that it names
OFF_COURSE = 60.0  # degrees by which a northbound road may miss north
PARALLEL = 30.0  # degrees
_ALONG_M = 10.0  # either side of a place, over which a road's heading is taken


class DoubtfulSiteError(Exception):
    """Why a count is not matched."""


class CountSite(NamedTuple):
    """Where a count says that it was taken. `bearing` is None if it gives no direction."""

    x: float
    y: float
    street: str
    at: str
    from_street: str
    to_street: str
    bearing: float | None


def apart(one: Any, other: Any) -> Any:
    """The angle between bearings, up to 180 degrees."""
    return np.abs((one - other + 180) % 360 - 180)


class SiteFinder:
    """Links are the model's rows, and so have one direction each. Places are in the metres of `RoadMap`."""

    def __init__(self, model: Model) -> None:
        self.roads = roads = RoadMap(model)
        self.names, self._kinds = (model.links[name].to_numpy(object) for name in ("name", "kind"))
        self.lines = shapely.transform(model.links.geometry.to_numpy(), lambda xy: xy * roads.scale)
        self._tree = shapely.STRtree(np.where(roads.is_road, self.lines, None))  # type: ignore[call-overload]
        self._by_core: dict[str, list[int]] = defaultdict(list)
        self._touching: dict[int, list[int]] = defaultdict(list)
        for link in np.flatnonzero(roads.is_road).tolist():
            self._by_core[street_name(self.names[link]).core].append(link)
            for node in (roads.tail[link], roads.head[link]):
                self._touching[node].append(link)

    def find(self, site: CountSite) -> list[int]:
        """One link for each direction that was counted."""
        by_name = bool(site.street and (site.at or (site.from_street and site.to_street)))
        if np.isnan(site.x + site.y):
            if not by_name:
                raise DoubtfulSiteError("it has no point, nor a street with its cross street")
            return self._by_name(site)
        point = shapely.Point(np.array([site.x, site.y]) * self.roads.scale)
        try:
            return self._directions(self._road_at(point, site), point, site.bearing)
        except DoubtfulSiteError:
            if not by_name:
                raise
        links = self._by_name(site)
        if shapely.distance(self.lines[links[0]], point) > NEAR_JUNCTION_M:
            raise DoubtfulSiteError("its point is far from the streets that it names")
        return links

    def heading(self, link: int, point: shapely.Point) -> float:
        """The link's bearing where it passes the point."""
        line = self.lines[link]
        along = np.clip(line.project(point) + np.array([-_ALONG_M, _ALONG_M]), 0, line.length)
        return _bearing(*shapely.get_coordinates(shapely.line_interpolate_point(line, along)))

    # By point

    def _near(self, point: shapely.Point, metres: float) -> dict[int, float]:
        links = np.sort(self._tree.query(point, "dwithin", metres))
        gaps = shapely.distance(self.lines[links], point)
        return {int(links[at]): float(gaps[at]) for at in np.argsort(gaps, kind="stable")}

    def _road_at(self, point: shapely.Point, site: CountSite) -> int:
        if not (gaps := self._near(point, REACH_M)):
            raise DoubtfulSiteError(f"no road is within {REACH_M:g} m")
        links, wanted = list(gaps), street_name(site.street)
        if site.street:
            named = [link for link in links if wanted.fits(street_name(self.names[link]))]
            if not named and self.names[links[0]]:
                raise DoubtfulSiteError("the road at its point has another name")
            links = named or links
        nearest = gaps[links[0]]
        as_near, is_bare = max(2 * nearest, nearest + CLEARLY_NEARER_M), not site.street and site.bearing is None
        links = [
            link
            for link in links
            if gaps[link] <= as_near or (is_bare and gaps[link] <= IN_JUNCTION_M and self._joins(link, links[0]))
        ]
        if site.bearing not in (None, BOTH_WAYS):
            links = [
                link for link in links if abs(apart(self.heading(link, point), site.bearing) - 90) >= 90 - OFF_COURSE
            ]
        if not links:
            raise DoubtfulSiteError("the road does not run in that direction")
        own = {links[0], *self._opposite(links[0], point)}
        own |= {other for link in own for other in links if self._carries_on(link, other)}
        if rivals := [link for link in links if link not in own]:
            meet = {*self._ends(links[0])} & {end for link in rivals for end in self._ends(link)}
            raise DoubtfulSiteError(
                "it is at a junction, and on no one arm" if meet else "another road is about as near"
            )
        return links[0]

    def _ends(self, link: int) -> tuple[int, int]:
        return int(self.roads.tail[link]), int(self.roads.head[link])

    def _joins(self, link: int, other: int) -> bool:
        """Whether it is a main road of another name that meets the other."""
        meet = {*self._ends(link)} & {*self._ends(other)}
        return bool(meet and self.roads.is_main[link] and self.names[link] != self.names[other])

    def _carries_on(self, link: int, other: int) -> bool:
        """Whether two links are one road, whose flow hardly changes where they meet."""
        roads, ends = self.roads, ({*self._ends(link)}, {*self._ends(other)})
        if (
            self.names[link] != self.names[other]
            or self._kinds[link] != self._kinds[other]
            or len(ends[0] & ends[1]) != 1
        ):
            return False
        sides = [side for side in self._touching[min(ends[0] & ends[1])] if {*self._ends(side)} not in ends]
        is_minor = ~(roads.is_main | roads.is_slip | roads.is_motorway)
        return not sides or bool(roads.is_main[link] and is_minor[sides].all())

    def _twins(self, link: int) -> list[int]:
        """The same street the other way."""
        line = self.lines[link]
        back = [other for other in self._touching[self._ends(link)[1]] if self._ends(other) == self._ends(link)[::-1]]
        return [other for other in back if shapely.hausdorff_distance(line, self.lines[other]) < MEDIAN_M][:1]

    def _opposite(self, link: int, point: shapely.Point) -> list[int]:
        """Its twin, or else the other carriageway, if it has one."""
        if twins := self._twins(link):
            return twins
        here = self.lines[link].interpolate(self.lines[link].project(point))
        heading, name = self.heading(link, here), street_name(self.names[link])
        for other, gap in self._near(here, MEDIAN_M).items():
            alike = name.core == street_name(self.names[other]).core and (
                name.core or self._kinds[link] == self._kinds[other]
            )
            if alike and apart(heading, self.heading(other, here)) > 180 - PARALLEL and not self._twins(other):
                way = _bearing(*shapely.get_coordinates(shapely.shortest_line(here, self.lines[other])))
                is_abreast = gap * abs(np.cos(np.radians(way - heading))) < _ALONG_M + gap / 3
                if is_abreast and self.roads.is_slip[link] == self.roads.is_slip[other]:
                    return [other]
        return []

    def _directions(self, link: int, point: shapely.Point, bearing: float | None) -> list[int]:
        both = [link, *self._opposite(link, point)]
        if bearing is None or bearing == BOTH_WAYS:
            if len(both) == 1 and (bearing == BOTH_WAYS or self.roads.is_motorway[link]):
                raise DoubtfulSiteError("the road is one-way, and no other carriageway was found")
            return both
        if not (fitting := [each for each in both if apart(self.heading(each, point), bearing) <= OFF_COURSE]):
            raise DoubtfulSiteError("the road does not run in that direction")
        return fitting[:1]

    # By name

    def _named(self, text: str, what: str) -> Ints:
        name = street_name(text)
        links = [link for link in self._by_core.get(name.core, ()) if name.fits(street_name(self.names[link]))]
        if not links:
            raise DoubtfulSiteError(f"the model has no road with the name of its {what}")
        return np.array(links)

    def _junction(self, street: Ints, cross: str) -> Ints:
        """The nodes of the one place where the streets meet."""
        roads, others = self.roads, np.setdiff1d(self._named(cross, "cross street"), street)
        nodes = np.intersect1d(*(np.r_[roads.tail[links], roads.head[links]] for links in (street, others)))
        if not len(nodes):
            raise DoubtfulSiteError("its streets do not meet")
        if np.hypot(*np.ptp(roads.xy[nodes], axis=0)) > JUNCTION_M:
            raise DoubtfulSiteError("its streets meet in more than one place")
        return np.asarray(nodes)

    def _by_name(self, site: CountSite) -> list[int]:
        street = self._named(site.street, "street")
        if site.from_street and site.to_street:
            link = self._halfway(street, *(self._junction(street, end) for end in (site.from_street, site.to_street)))
            return self._directions(link, self.lines[link].interpolate(0.5, normalized=True), site.bearing)
        side, cross = side_and_street(site.at)
        nodes = self._junction(street, cross)
        enters, leaves = (np.isin(end[street], nodes) for end in (self.roads.head, self.roads.tail))
        arms = {int(link): self.beside(link, arriving=True) for link in street[enters & ~leaves]}
        exits = {int(link): self.beside(link, arriving=False) for link in street[leaves & ~enters]}
        lies = {link: self.heading(link, at) + 180 * (link in arms) for link, at in (arms | exits).items()}
        if side is None and site.bearing is not None and site.bearing != BOTH_WAYS:
            # A direction alone means the approach, or the exit where the street starts here.
            links = [link for link in arms if apart(lies[link] + 180, site.bearing) <= OFF_COURSE]
            links = links or [link for link in exits if apart(lies[link], site.bearing) <= OFF_COURSE]
        else:
            links = [link for link in lies if side is None or apart(lies[link], side) <= OFF_COURSE]
        if not links:
            raise DoubtfulSiteError("the road does not run in that direction")
        point = (arms | exits)[links[0]]
        if not {*links} <= {links[0], *self._opposite(links[0], point)}:
            raise DoubtfulSiteError("it does not say which arm of the junction was counted")
        return self._directions(links[0], point, site.bearing)

    def beside(self, link: int, *, arriving: bool) -> shapely.Point:
        """A place on the link that is clear of the junction at one end."""
        line = self.lines[link]
        back = min(1.5 * REACH_M, line.length / 2)
        return shapely.Point(line.interpolate(line.length - back if arriving else back))

    def _halfway(self, street: Ints, start: Ints, end: Ints) -> int:
        """The link in the middle of the stretch."""
        roads, size = self.roads, len(self.roads.xy)
        tail, head = roads.tail[street], roads.head[street]
        graph = sparse.csr_array((roads.length[street] + 1e-3, (tail, head)), (size, size))
        there, back = (dijkstra(graph, directed=False, indices=nodes, min_only=True) for nodes in (start, end))
        if not 0 < (whole := there[end].min()) < np.inf:
            raise DoubtfulSiteError("the street does not run between its cross streets")
        near, far = np.minimum(there[tail], there[head]), np.minimum(back[tail], back[head])
        detour = near + roads.length[street] + far - whole
        return int(street[np.argmin(detour + np.maximum(np.maximum(near, far) - whole / 2, 0))])


def _bearing(start: Floats, end: Floats) -> float:
    return float(np.degrees(np.arctan2(*(end - start))) % 360)
