"""Make the five test models from a checkout of Transportation Networks for Research, adding synthetic signals.

A signal stands where three or more streets meet and no freeway does. Approaches within 45 degrees of the largest
one's axis are stage 1, and the rest stage 2.
"""

import argparse
import re
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

TNTP_COLUMNS = ["from_node", "to_node", "capacity", "length", "fftime", "alpha", "beta", "speed", "toll", "type"]
KEPT = ["link_id", "from_node", "to_node", "capacity", "fftime", "alpha", "beta", "stage", "sat_flow"]
TIMING = {"cycle": 90.0, "lost_time": 4.0, "min_green": 7.0, "max_green": 75.0}
BERLIN_METRES_A_UNIT = 1602.0
# The source's folder, the format to write, and the CRS.
CASES = {
    "sioux-falls": ("SiouxFalls", "geojson", 4326),
    "anaheim": ("Anaheim", "geojson", 4326),
    "berlin-mitte": ("Berlin-Mitte-Prenzlauerberg-Friedrichshain-Center", "shp", None),
    "chicago-sketch": ("Chicago-Sketch", "gpkg", 26771),
    "berlin-center": ("Berlin-Center", "gpkg", None),
}


def numbers(text, columns):
    rows = [line.replace(";", " ").split()[: len(columns)] for line in text.splitlines() if re.match(r"\s*\d", line)]
    return pd.DataFrame(rows, columns=columns).astype(float)


def read_source(folder):
    head, body = next(folder.glob("*_net*.tntp")).read_text(errors="replace").split("<END OF METADATA>")
    meta = {key: int(value) for key, value in re.findall(r"<([A-Z ]+)>\s*(\d+)", head)}
    links = numbers(body, TNTP_COLUMNS).astype({"from_node": int, "to_node": int})
    links["link_id"] = links.index + 1
    blocks = next(folder.glob("*_trips.tntp")).read_text(errors="replace").split("Origin")[1:]
    cells = [(block.split()[0], *cell) for block in blocks for cell in re.findall(r"(\d+)\s*:\s*([\d.eE+-]+)", block)]
    demand = pd.DataFrame(cells, columns=["origin", "destination", "trips"]).astype({"trips": float})
    if points := [*folder.glob("*Coordinates.geojson"), *folder.glob("*_nodes.geojson")]:
        layer = gpd.read_file(points[0])
        nodes = pd.DataFrame({"node_id": layer["id"], "x": layer.geometry.x, "y": layer.geometry.y})
    else:
        nodes = numbers(next(folder.glob("*_node.tntp")).read_text(), ["node_id", "x", "y"])
    nodes = nodes.astype({"node_id": int})
    nodes["zone_id"] = nodes["node_id"].where(nodes["node_id"] <= meta["NUMBER OF ZONES"]).astype("Int64")
    nodes["through"] = (nodes["node_id"] >= meta["FIRST THRU NODE"]).astype(int)
    return links, nodes, demand[demand["trips"] > 0]


def adapt(case, links, nodes, demand):
    """Tell streets from connectors and freeways, and put times, coordinates and demand in usable units."""
    links["connector"], links["major"], links["sat_flow"] = False, True, 2 * links["capacity"]
    if case == "sioux-falls":
        links["street"] = True
        demand["trips"] *= 0.5
    elif case == "anaheim":
        links["connector"] = links[["from_node", "to_node"]].min(axis=1) < 39
        links["street"], links["sat_flow"] = (links["speed"] == 2640) & ~links["connector"], links["capacity"]
    elif case == "chicago-sketch":
        links["connector"], links["street"] = links["type"] == 3, links["type"] == 1
    else:
        nodes[["x", "y"]] = (nodes[["x", "y"]] * BERLIN_METRES_A_UNIT).round(1)
        links["connector"], links["fftime"] = links["type"] == 0, (links["fftime"] * 3 / 60).round(6)
        links["street"], links["major"] = ~links["connector"] & (links["capacity"] < 6000), links["capacity"] >= 2400


def add_signals(links, nodes):
    xy = nodes.set_index("node_id")[["x", "y"]]
    east, north = (xy.loc[links["to_node"]].to_numpy() - xy.loc[links["from_node"]].to_numpy()).T
    if xy["x"].abs().max() <= 180:
        east = east * np.cos(np.radians(xy["y"].mean()))
    axis, streets = np.degrees(np.arctan2(north, east)) % 180, links[links["street"]]
    freeways = links.loc[~links["street"] & ~links["connector"], ["from_node", "to_node"]]
    barred = {*freeways.to_numpy().ravel(), *nodes["node_id"][nodes["through"] == 0]}
    ends = streets[["from_node", "to_node"]].to_numpy()
    arms = pd.DataFrame(np.vstack([ends, ends[:, ::-1]])).groupby(0)[1].nunique()
    stage = np.full(len(links), None)
    for node, approaches in streets.groupby("to_node"):
        turn = np.abs(axis[approaches.index] - axis[approaches["capacity"].idxmax()])
        across = np.minimum(turn, 180 - turn) > 45
        if node not in barred and arms[node] >= 3 and approaches["major"].any() and across.any():
            stage[approaches.index] = np.where(across, "2", "1")
    links["stage"], links["sat_flow"] = stage, links["sat_flow"].where(pd.notna(stage))
    signal = nodes["node_id"].isin(links["to_node"][pd.notna(stage)])
    nodes["control"] = np.where(signal, "signal", None)
    for column, value in TIMING.items():
        nodes[column] = np.where(signal, value, np.nan)


def make(case, checkout, out):
    source, suffix, crs = CASES[case]
    links, nodes, demand = read_source(checkout / source)
    adapt(case, links, nodes, demand)
    add_signals(links, nodes)
    out.mkdir(parents=True, exist_ok=True)
    xy = nodes.set_index("node_id")[["x", "y"]].round(6)
    lines = shapely.linestrings(np.stack([xy.loc[links[end]] for end in ("from_node", "to_node")], axis=1))
    gpd.GeoDataFrame(links[KEPT], geometry=lines, crs=crs).to_file(out / f"links.{suffix}")
    points = shapely.points(xy.to_numpy())
    gpd.GeoDataFrame(nodes.drop(columns=["x", "y"]), geometry=points, crs=crs).to_file(out / f"nodes.{suffix}")
    demand.round(4).to_csv(out / "demand.csv", index=False)
    print(f"{case}: {len(links):,} links, {nodes['control'].notna().sum():,} signals, {len(demand):,} pairs")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    arguments = parser.parse_args()
    for name in arguments.cases:
        make(name, arguments.checkout, arguments.out / name)
