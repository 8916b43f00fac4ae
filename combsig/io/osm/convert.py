"""An OpenStreetMap extract as a model, with a count of all that was assumed or left out."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from combsig.io.osm import rows
from combsig.io.osm.area import read_area
from combsig.io.osm.country import Side, country_at, driving_side_in
from combsig.io.osm.extract import Extract, Way, read_extract
from combsig.io.osm.selection import Places, select_ways
from combsig.io.osm.streets import Streets, build_streets
from combsig.io.osm.tags import directions, lane_count, speed_limit
from combsig.model.faults import Fault, InputError
from combsig.model.model import Model
from combsig.model.settings import Settings

CREDIT = "© OpenStreetMap contributors, under the Open Database License 1.0 (openstreetmap.org/copyright)"


def read_osm(
    source: str | Path,
    *,
    bbox: str | Sequence[float] | None = None,
    polygon: str | Path | None = None,
    driving_side: str | None = None,
    main_roads: bool = False,
    merge: bool = True,
) -> Model:
    """Make a model, with no demand yet, from a .osm.pbf or .osm file.

    `bbox` is west, south, east and north in degrees, and `polygon` a GIS layer; either limits the area.
    `driving_side` is "left" or "right", by default the country's. `main_roads` leaves out residential streets.
    With `merge` false, a dual-carriageway crossing keeps its separate nodes, under one controller.
    """
    path = Path(source)
    if driving_side not in (None, "left", "right"):
        raise InputError(Fault(f"{driving_side!r} is not a driving side", "Give left or right."))
    area = read_area(bbox, polygon)
    extract = read_extract(path, None if area is None else area.bounds)
    centre, crs, places = _project(extract, area, path)
    tally: Counter[str] = Counter()
    if not (ways := select_ways(extract, places, tally, main_roads=main_roads)):
        raise _no_roads(path, area)
    side, side_note = _driving_side(driving_side, ways, centre)
    streets = build_streets(extract, ways, places, tally, side=side, merge=merge)
    _count_assumptions(streets, tally)
    notes = (side_note, *(f"{what}: {count:,}." for what, count in tally.items() if count))
    name = path.name.partition(".")[0]
    name = name.capitalize() if name.islower() else name
    return _model(
        streets, crs, Settings(name=name, driving_side=side, u_turns="dead-ends", credits=(CREDIT,), notes=notes)
    )


def _project(extract: Extract, area: shapely.Geometry | None, path: Path) -> tuple[shapely.Point, pyproj.CRS, Places]:
    """The area's centre in degrees, its UTM zone, and the place there of each node inside it."""
    ids, degrees = np.array(list(extract.places)), np.array(list(extract.places.values())).reshape(-1, 2)
    if area is not None:
        inside = shapely.intersects_xy(area, *degrees.T)
        ids, degrees = ids[inside], degrees[inside]
    if not len(ids):
        raise _no_roads(path, area)
    centre = shapely.Point(np.quantile(degrees, 0.5, axis=0, method="lower"))
    crs = pyproj.CRS.from_epsg((32601 if centre.y >= 0 else 32701) + int((centre.x + 180) // 6) % 60)
    east, north = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(*degrees.T.tolist())
    return centre, crs, {node: (round(x, 2), round(y, 2)) for node, x, y in zip(ids.tolist(), east, north, strict=True)}


def _no_roads(path: Path, area: shapely.Geometry | None) -> InputError:
    if area is None:
        return InputError(
            Fault("It holds no public road", "Export the ways tagged highway, with their nodes.", path.name)
        )
    fix = "Check that the area overlaps the extract, with longitude before latitude."
    return InputError(Fault("It holds no public road inside the area", fix, path.name))


def _driving_side(asked: str | None, ways: list[Way], centre: shapely.Point) -> tuple[Side, str]:
    tagged = Counter(way.tags.get("driving_side") for way in ways).most_common(1)[0][0]
    if (stated := asked or tagged) in ("left", "right"):
        side: Side = "left" if stated == "left" else "right"
        return side, f"Traffic keeps {side}, as {'asked' if asked else 'the roads are tagged'}."
    country = country_at(centre.x, centre.y)
    side = driving_side_in(country)
    reason = f"as is the rule in this country ({country})" if country else "by default, as no country was found"
    return side, f"Traffic keeps {side}, {reason}; --driving-side changes that."


def _count_assumptions(streets: Streets, tally: Counter[str]) -> None:
    ways = {piece.way.id: piece.way for road in streets.graph.roads for piece in road.pieces}
    for way in ways.values():
        forward = directions(way.tags)[0]
        tally["Ways given their class's default speed, for want of a usable maxspeed"] += not speed_limit(
            way.tags, forward
        )
        tally["Ways given their class's default lanes, for want of a usable count"] += not lane_count(way.tags, forward)
    controls = Counter(streets.control.values())
    tally["Signals whose stages and greens were inferred from the layout, not surveyed"] += controls["signal"]
    tally["Priority junctions inferred from signs and road classes"] += controls["priority"]
    tally["Roundabout entries"] += controls["roundabout"]


def _model(streets: Streets, crs: pyproj.CRS, settings: Settings) -> Model:
    link_id = rows.number_links(streets)
    stages = pd.DataFrame(rows.stage_rows(streets))
    turns = pd.DataFrame(rows.turn_rows(streets, link_id))
    return Model(
        gpd.GeoDataFrame(list(rows.link_rows(streets, link_id)), crs=crs),
        gpd.GeoDataFrame(list(rows.node_rows(streets)), crs=crs),
        stages=None if stages.empty else stages,
        turns=None if turns.empty else turns,
        settings=settings,
    )
