"""Time one engine on one network, from a network in memory to the solution. speed.py runs this for each.

Prints one JSON line: seconds, iterations, and the curve of [seconds, relative gap].
"""

import json
import os
import statistics
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd


def _median_run(runs):
    seconds = statistics.median_low(run["seconds"] for run in runs)
    return next(run for run in runs if run["seconds"] == seconds)


def time_combsig(folder, gap, threads, repeats):
    import combsig

    model = combsig.import_model("tntp", folder) if any(folder.glob("*.tntp")) else combsig.read_model(folder)
    runs = []
    for seed in range(repeats):
        result = combsig.solve(model, gap=gap, threads=threads, seed=seed)
        curve = result.convergence[["seconds", "relative_gap"]].to_numpy().tolist()
        runs.append({"seconds": result.summary["solve_seconds"], "iterations": len(curve) - 1, "curve": curve})
    return _median_run(runs)


def time_pytraf(folder, gap, threads, repeats):
    import pytraf

    network = pytraf.Network.from_tntp(str(next(folder.glob("*_net.tntp"))))
    demand = pytraf.Demand.from_tntp(network, str(next(folder.glob("*_trips.tntp"))))

    def run(target):
        began = time.perf_counter()
        result = network.assign(demand, gap=target, threads=threads, max_iter=2000)
        seconds = time.perf_counter() - began
        return {"seconds": seconds, "iterations": result.iterations, "curve": [[seconds, result.relative_gap]]}

    final = _median_run([run(gap) for _ in range(repeats)])
    # It logs no times, so the earlier points of its curve are runs of their own.
    return final | {"curve": [run(target)["curve"][0] for target in (1e-2, 1e-4) if target > gap] + final["curve"]}


def read_tntp(folder):
    """Links, the matrix, and whether zones are closed to through traffic; without combsig, which a peer may lack."""
    head, body = next(folder.glob("*_net.tntp")).read_text().split("<END OF METADATA>")
    meta = dict(line.strip("< ").split(">", 1) for line in head.splitlines() if line.startswith("<"))
    rows = [line.replace(";", " ").split()[:7] for line in body.splitlines() if line.strip()[:1].isdigit()]
    links = pd.DataFrame(rows, columns=["a_node", "b_node", "capacity", "length", "time", "b", "power"]).astype(float)
    trips = np.zeros((int(meta["NUMBER OF ZONES"]),) * 2)
    for block in next(folder.glob("*_trips.tntp")).read_text().split("Origin")[1:]:
        origin, *cells = block.replace(":", " ").replace(";", " ").split()
        trips[int(origin) - 1, np.array(cells[::2], int) - 1] = np.array(cells[1::2], float)
    return links.astype({"a_node": int, "b_node": int}), trips, int(meta["FIRST THRU NODE"]) > 1


def time_aequilibrae(folder, gap, threads, repeats):
    """One run only, as it takes a minute or more."""
    os.environ["AEQ_SHOW_PROGRESS"] = "FALSE"
    from aequilibrae.matrix import AequilibraeMatrix
    from aequilibrae.paths import Graph, TrafficAssignment, TrafficClass

    links, trips, zones_closed = read_tntp(folder)
    # It refuses a free-flow time of zero and a power under one.
    links = links.assign(time=links["time"].clip(lower=1e-6), power=links["power"].clip(lower=1))
    graph = Graph()
    graph.network = links.assign(link_id=links.index + 1, direction=1)
    graph.prepare_graph(np.arange(1, len(trips) + 1))
    graph.set_graph("time")
    graph.set_blocked_centroid_flows(zones_closed)
    matrix = AequilibraeMatrix()
    matrix.create_empty(zones=len(trips), matrix_names=["trips"], memory_only=True)
    matrix.index[:], matrix.matrices[:, :, 0] = np.arange(1, len(trips) + 1), trips
    matrix.computational_view(["trips"])
    run = TrafficAssignment()
    run.set_classes([TrafficClass("car", graph, matrix)])
    run.set_vdf("BPR")
    run.set_vdf_parameters({"alpha": "b", "beta": "power"})
    run.set_capacity_field("capacity")
    run.set_time_field("time")
    run.set_algorithm("bfw")
    run.set_cores(threads)
    run.max_iter, run.rgap_target = 2000, gap
    began = time.perf_counter()
    run.execute()
    seconds, log = time.perf_counter() - began, run.assignment.convergence_report
    curve = [[float(at), float(reached)] for at, reached in zip(log["time"], log["rgap"], strict=True)]
    return {"seconds": seconds, "iterations": int(run.assignment.iter), "curve": curve[1:]}


if __name__ == "__main__":
    engine, folder, gap, threads, repeats = sys.argv[1:]
    timer = {"combsig": time_combsig, "pytraf": time_pytraf, "aequilibrae": time_aequilibrae}[engine]
    print(json.dumps(timer(Path(folder), float(gap), int(threads), int(repeats))))
