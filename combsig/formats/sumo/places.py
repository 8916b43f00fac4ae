"""The edge that a trip means when it gives coordinates: that of the nearest lane open to it."""

import math
from functools import cached_property

import pyproj
import shapely

from combsig.formats.sumo.files import Element
from combsig.formats.sumo.network import SumoNetwork

BY_COORDINATES = ("XY", "LonLat")  # endings of from, to and via
_REACH_M = 100


class NearestEdges:
    def __init__(self, network: SumoNetwork) -> None:
        self._network = network
        self._open: dict[str, tuple[list[str], shapely.STRtree]] = {}

    def find(self, trip: Element, attribute: str, vehicle_class: str) -> str:
        trip.text(attribute)
        x, y = trip.points(attribute)[0]
        if attribute.endswith("LonLat"):
            if self._projection is None:
                raise trip.fault(
                    "gives a longitude and latitude, but the network has no projection", "Give edges.", attribute
                )
            x, y = (at + offset for at, offset in zip(self._projection(x, y), self._network.offset, strict=True))
        if vehicle_class not in self._open:
            lanes = [
                (edge, lane) for edge in self._network.edges.values() for lane in edge.lanes_open_to([vehicle_class])
            ]
            lines = [shapely.LineString(lane.shape if len(lane.shape) > 1 else edge.shape) for edge, lane in lanes]
            self._open[vehicle_class] = [edge.id for edge, _ in lanes], shapely.STRtree(lines)
        edges, tree = self._open[vehicle_class]
        found = tree.query_nearest(shapely.Point(x, y), _REACH_M) if math.isfinite(x + y) else ()
        if not len(found):
            problem = f"has {trip.get(attribute)} for {attribute}, over {_REACH_M} m from any lane open to it"
            raise trip.fault(problem, "Check the coordinates and their order, or give an edge.", attribute)
        return edges[int(min(found))]

    @cached_property
    def _projection(self) -> pyproj.Proj | None:
        try:
            return pyproj.Proj(self._network.projection)
        except pyproj.exceptions.CRSError:
            return None
