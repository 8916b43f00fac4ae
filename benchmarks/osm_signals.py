"""How many of the signals in Tempe's Synchro file does the OpenStreetMap import find, each as one junction?

COMBSIG_DATA=folder python benchmarks/osm_signals.py
"""

import io

import numpy as np
import osmium
import pandas as pd
import pyproj
from common import outside
from scipy.spatial import KDTree

import combsig

STATE_PLANE = "EPSG:2223"  # Arizona Central, in feet; Synchro's coordinates are these less a constant
FOOT = 0.3048
WITHIN = 50.0


def synchro_signals(path):
    section = path.read_text(encoding="latin-1").split("[Nodes]")[1].split("[Links]")[0]
    nodes = pd.read_csv(io.StringIO(section), skiprows=2, usecols=["INTID", "TYPE", "X", "Y"], index_col=False)
    return nodes.loc[nodes["TYPE"] == 0].set_index("INTID")[["X", "Y"]] * FOOT


def mapped_signals(path, to_plane):
    nodes = osmium.FileProcessor(path, osmium.osm.NODE).with_filter(
        osmium.filter.TagFilter(("highway", "traffic_signals"))
    )
    return np.array([to_plane.transform(node.lon, node.lat) for node in nodes]) * FOOT


def best_shift(points, targets):
    """The shift on which most pairs of points agree. It is fitted to the raw signal nodes, not to the import."""
    shifts = (targets[None] - points[:, None]).reshape(-1, 2)
    tree = KDTree(shifts)
    commonest = shifts[tree.query_ball_point(shifts, 25, return_length=True).argmax()]
    return np.median(shifts[tree.query_ball_point(commonest, WITHIN)], axis=0)


def match_signals(data):
    """For each Synchro signal inside the extract: imported signals within 50 m, and metres to a mapped one."""
    extract = data / "osm/tempe/tempe.osm.pbf"
    to_plane = pyproj.Transformer.from_crs(4326, STATE_PLANE, always_xy=True)
    mapped = mapped_signals(extract, to_plane)
    truth = synchro_signals(data / "utdf/Tempe_UTDF/UTDF.csv")
    truth += best_shift(truth.to_numpy(), mapped)
    truth["lon"], truth["lat"] = to_plane.transform(truth["X"] / FOOT, truth["Y"] / FOOT, direction="INVERSE")
    box = osmium.FileProcessor(extract).header.box()
    truth = truth[[box.contains(osmium.osm.Location(*place)) for place in truth[["lon", "lat"]].to_numpy()]]
    nodes = combsig.import_model("osm", extract).nodes
    found = nodes[nodes["control"] == "signal"].to_crs(STATE_PLANE).get_coordinates() * FOOT
    points = truth[["X", "Y"]]
    return truth.assign(
        found=KDTree(found).query_ball_point(points, WITHIN, return_length=True), mapped=KDTree(mapped).query(points)[0]
    )


if __name__ == "__main__":
    signals = match_signals(outside("data"))
    once, missed = signals["found"] == 1, signals["found"] == 0
    print(f"{len(signals)} signals inside the extract; {once.sum()} ({once.mean():.1%}) found as exactly one junction")
    print(f"{(signals['found'] > 1).sum()} found as several")
    print(f"{missed.sum()} missed, of which {(missed & (signals['mapped'] > WITHIN)).sum()} have no mapped signal")
    print(signals.loc[~once, ["lon", "lat", "found", "mapped"]].round(5).to_string())
