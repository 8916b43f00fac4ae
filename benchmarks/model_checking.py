"""CPU seconds to check a model from data frames: `python benchmarks/model_checking.py`.

The cities are synthetic grids of two-way streets with a signal at every third junction and 200,000 pairs of zones.
"""

import time

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from combsig import Model

CRS = "EPSG:32633"


def grid_city(side):
    node = np.arange(side * side).reshape(side, side)
    xy = np.column_stack([node.ravel() % side, node.ravel() // side]) * 120.0 + (400_000, 5_800_000)
    start = np.append(node[:, :-1], node[:-1])
    end = np.append(node[:, 1:], node[1:])
    stage = np.where(end - start == 1, 1.0, 2.0)
    columns = {"link_id": np.arange(len(start)), "from_node": start, "to_node": end, "direction": 0, "lanes": 1}
    columns |= {"speed": 50, "stage": np.where(end % 3, np.nan, stage), "stage_ba": np.where(start % 3, np.nan, stage)}
    links = gpd.GeoDataFrame(columns, geometry=shapely.linestrings(np.stack([xy[start], xy[end]], axis=1)), crs=CRS)
    nodes = gpd.GeoDataFrame({"node_id": node.ravel()}, geometry=shapely.points(xy), crs=CRS)
    zones = np.linspace(0, side * side - 1, 450).astype(int)
    nodes["zone_id"] = nodes["node_id"].where(nodes["node_id"].isin(zones))
    demand = pd.MultiIndex.from_product([zones, zones], names=["origin", "destination"]).to_frame(index=False)
    return links, nodes, demand.assign(trips=1.5)


def timed(what, make):
    start = time.process_time()
    model = make()
    print(f"{len(model.links):>8,} links, {what}: {time.process_time() - start:.2f} s")
    return model


def measure(side):
    links, nodes, demand = grid_city(side)
    model = timed("ends named", lambda: Model(links, nodes, demand))
    timed("ends snapped", lambda: Model(links.drop(columns=["from_node", "to_node"]), nodes, demand))
    text = links.astype(dict.fromkeys(links.columns.drop("geometry"), str)), nodes, demand.astype(str)
    timed("cells as text", lambda: Model(*text))
    timed("replace", lambda: model.replace(links=model.links.assign(lanes=2)))


if __name__ == "__main__":
    for side in (85, 266):
        measure(side)
