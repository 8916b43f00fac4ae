"""A grid of two-way streets 200 m apart. Node 10 x column + row."""

import geopandas as gpd
import shapely

from combsig import Model

WEST, SOUTH, CRS = 400_000, 300_000, 27700


def place(node):
    return WEST + 200 * (node // 10), SOUTH + 200 * (node % 10)


def frames(size=6, signals=(22, 23, 32, 33), more=()):
    """`more` adds links, each as from_node, to_node, direction and kind."""
    ids = [10 * column + row for column in range(size) for row in range(size)]
    rows = [(a, a + step, 0, "secondary") for a in ids for step in (1, 10) if a + step in ids] + list(more)
    links = gpd.GeoDataFrame(
        rows,
        columns=["from_node", "to_node", "direction", "kind"],
        geometry=[shapely.LineString([place(a), place(b)]) for a, b, *_ in rows],
        crs=CRS,
    )
    stage = (links["to_node"] - links["from_node"]).map({1: "1", 10: "2"})
    links = links.assign(
        speed=40,
        capacity=1200,
        lanes=1,
        stage=stage.where(links["to_node"].isin(signals)),
        stage_ba=stage.where(links["from_node"].isin(signals)),
    )
    ids = sorted({*links["from_node"], *links["to_node"]})
    return links, gpd.GeoDataFrame({"node_id": ids}, geometry=shapely.points([place(node) for node in ids]), crs=CRS)


def grid(**options):
    return Model(*frames(**options))


def quarters(**columns):
    """Four square zones over the grid of six."""
    corners = [(WEST + x, SOUTH + y) for x in (-100, 500) for y in (-100, 500)]
    return gpd.GeoDataFrame(columns, geometry=[shapely.box(x, y, x + 600, y + 600) for x, y in corners], crs=CRS)


def joined_nodes(model):
    connectors = model.links[model.links["kind"] == "connector"]
    return {*connectors["from_node"], *connectors["to_node"]} - {*model.nodes.dropna(subset="zone_id")["node_id"]}
