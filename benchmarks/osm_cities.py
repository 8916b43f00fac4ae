"""From each OpenStreetMap extract to a run under its own plan, with no options: would a planner believe it?

COMBSIG_DATA=folder python benchmarks/osm_cities.py
"""

import io
import time

import numpy as np
import pandas as pd
from common import outside, print_table
from osm_signals import FOOT, STATE_PLANE, WITHIN, best_shift, synchro_signals
from scipy.spatial import KDTree

import combsig

IN_USE, BUSY_MOTORWAY, RUNS = 0.5, 200, 3  # veh/h, veh/h, and of the simulation
HEADINGS = ["NB", "EB", "SB", "WB"]


def measure(extract):
    """The result, and a row of figures."""
    began = time.process_time()
    model = combsig.import_model("osm", extract)
    imported = time.process_time()
    model = combsig.make_demand(model)
    made = time.process_time()
    result = combsig.solve(model, policy="fixed")
    links, simulated = result.links, combsig.simulate(result, runs=RUNS).summary
    connectors, motorways = (links[links["kind"] == kind] for kind in ("connector", "motorway"))
    worst = max(table["delay_s"][table["flow"] > IN_USE].max() for table in (links, result.turns))
    busy = len(motorways) and np.average(motorways["flow"] >= BUSY_MOTORWAY, weights=motorways["length_m"])
    leaving = connectors[connectors["from_node"].isin(model.nodes["node_id"][model.nodes["gateway"] == 0])]
    flows = leaving.groupby("from_node")["flow"]
    return result, {
        "extract": extract.parent.name,
        "links": f"{len(links):,}",
        "trips an hour": f"{result.summary['trips_assigned']:,.0f}",
        "worst delay, s": f"{worst:.0f}",
        "on connectors, s": f"{connectors['delay_s'].max():.0f}",
        "motorway in use": f"{busy:.0%}" if len(motorways) else "none",
        "busiest connector": "{:.0%}, {:.0%}".format(*(flows.max() / flows.sum()).quantile([0.5, 0.9])),
        "runs that lock": f"{simulated['gridlock_runs']} of {RUNS}",
        "lost a trip, s: simulated, predicted": f"{simulated['lost_s']:.0f}, {simulated['predicted_lost_s']:.0f}",
        "CPU, s: import, demand": f"{imported - began:.0f}, {made - imported:.0f}",
    }


def counted_approaches(path):
    """Entering veh/h by heading at each signal of a Synchro file that has counts."""
    section = path.read_text(encoding="latin-1").split("[Lanes]")[1].split("\n[")[0]
    lanes = pd.read_csv(io.StringIO(section), skiprows=2, index_col=False, low_memory=False)
    lanes = lanes[lanes["RECORDNAME"] == "Volume"].set_index("INTID")
    volumes = pd.DataFrame({h: lanes.filter(regex=f"^{h}[ULTR]").apply(pd.to_numeric).sum(axis=1) for h in HEADINGS})
    return synchro_signals(path).join(volumes[volumes.sum(axis=1) > 0], how="inner")


def against_counts(result, path):
    """Signals are matched by place, and their approaches by compass direction."""
    signals, counted = result.junctions.query("control == 'signal'").to_crs(STATE_PLANE), counted_approaches(path)
    places, points = signals.get_coordinates().to_numpy() * FOOT, counted[["X", "Y"]].to_numpy(float)
    if len(counted) < 2 or len(signals) < 2:
        return "Too few signals to compare with the counts."
    distance, nearest = KDTree(places).query(points + best_shift(points, places))
    counted = counted.set_axis(signals["node_id"].to_numpy()[nearest])[distance < WITHIN]
    counted = counted.loc[~counted.index.duplicated(), HEADINGS]
    links = result.links[result.links["to_node"].isin(counted.index)].to_crs(STATE_PLANE)
    step = links.interpolate(1, normalized=True).get_coordinates() - links.interpolate(-200).get_coordinates()
    heading = np.array(HEADINGS)[np.round(np.degrees(np.arctan2(step["x"], step["y"])) / 90).astype(int) % 4]
    modelled = links.groupby(["to_node", heading])["flow"].sum().unstack().reindex_like(counted).fillna(0).to_numpy()
    real = counted.to_numpy()
    return (
        f"On {(real > 0).sum()} counted approaches of {len(real)} signals, flows correlate at "
        f"{np.corrcoef(modelled[real > 0], real[real > 0])[0, 1]:.2f}, and come to {modelled.sum() / real.sum():.0%} "
        "of the counts."
    )


if __name__ == "__main__":
    rows, fit = [], ""
    for extract in sorted(outside("data/osm").glob("*/*.osm.pbf")):
        result, row = measure(extract)
        rows.append(row)
        if extract.parent.name == "tempe":
            fit = "\nTempe: " + against_counts(result, outside("data/utdf/Tempe_UTDF/UTDF.csv"))
    print_table(rows)
    print(fit)
