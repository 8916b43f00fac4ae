"""The flow that each lane group is analysed for, beside the `Lane Group Flow` that Synchro wrote in the same file.

    COMBSIG_DATA=... python benchmarks/synchro_flows.py

Each junction is solved apart from the rest, with its own counts, so that route choice plays no part.
"""

import csv

import pandas as pd
import shapely
from common import outside

import combsig

FILES = ("Bullhead_UTDF", "Tempe_UTDF")
ROUNDING = 1.5  # veh/h: Synchro rounds each of a group's movements, of which there are up to three


def synchro_flows(path):
    """By node and movement, read without the importer."""
    flows, header = {}, []
    with path.open(encoding="latin-1", newline="") as file:
        for row in filter(any, csv.reader(file)):
            header = row if row[0] == "RECORDNAME" else header
            if row[0] == "Lane Group Flow":
                cells = zip(header[2:], row[2:], strict=False)
                flows |= {(int(row[1]), code): float(cell) for code, cell in cells if cell}
    return pd.Series(flows)


def junctions_apart(model):
    """A model in which each approach starts at a zone of its own, and each exit ends at one."""
    frames, ends = model.to_frames(), {"in": ("from_link", "from_node", 0), "out": ("to_link", "to_node", -1)}
    turns, links, nodes = frames["turns"].copy(), [], [frames["nodes"].assign(zone_id=None)]
    for side, (column, end, point) in ends.items():
        own = frames["links"][frames["links"]["link_id"].isin(turns[column])]
        names, turns[column] = side + " " + own["link_id"], side + " " + turns[column]
        links.append(own.assign(link_id=names, **{end: names}))
        stubs = own[["geometry"]].assign(node_id=names, zone_id=names, through=False)
        nodes.append(stubs.set_geometry(shapely.get_point(own.geometry.to_numpy(), point)))
    demand = turns.loc[turns["count"] > 0, ["from_link", "to_link", "count"]]
    apart = {"links": pd.concat(links, ignore_index=True), "nodes": pd.concat(nodes, ignore_index=True), "turns": turns}
    return combsig.Model(**frames | apart | {"demand": demand.set_axis(["origin", "destination", "trips"], axis=1)})


def compare(path):
    """A row for each lane group with traffic in either program."""
    model = junctions_apart(combsig.import_model("utdf", path, midblock_zones=False))
    key, given = (
        ["node_id", "from_link", "to_link"],
        ["code", "lane_group", "shared_with", "channel", "peak_hour_factor"],
    )
    result = combsig.solve(model, policy="fixed", delay="hcm").turns
    turns = model.turns.loc[~model.turns["banned"], key + given].merge(result[[*key, "flow", "capacity", "saturation"]])
    turns["node_id"] = turns["node_id"].astype(int)
    turns["group"] = turns["lane_group"].mask(turns["channel"] != "", turns["code"])
    turns["analysed"], turns["rate"] = (
        turns["saturation"] * turns["capacity"],
        turns["flow"] / turns["peak_hour_factor"],
    )
    groups = turns.groupby(["node_id", "group"])
    ours = groups["analysed"].first().fillna(groups["rate"].sum())  # a group that nothing holds up has no capacity
    table = pd.DataFrame({"ours": ours, "synchro": synchro_flows(path).rename_axis(ours.index.names)}).fillna(0)
    sharing = turns[turns["shared_with"] != ""]
    shared = {
        *zip(sharing["node_id"], sharing["group"], strict=True),
        *zip(sharing["node_id"], sharing["shared_with"], strict=True),
    }
    table["shares_a_lane"] = table.index.isin(shared)
    table["agrees"] = (table["ours"] - table["synchro"]).abs() <= ROUNDING
    return table[table[["ours", "synchro"]].max(axis=1) > 0]


def main():
    for name in FILES:
        table = compare(outside("data/utdf", name, "UTDF.csv"))
        print(f"{name}: {table['agrees'].sum():,} of {len(table):,} lane groups agree")
        shared = table[table["shares_a_lane"]]
        if len(shared):
            apart = (shared["ours"] - shared["synchro"]).abs()
            totals = shared.groupby([shared.index.get_level_values(0), shared.index.get_level_values(1).str[:2]]).sum()
            same_total = (totals["ours"] - totals["synchro"]).abs() <= 2 * ROUNDING
            print(f"  Of the {len(shared)} that share a lane with another, {shared['agrees'].sum()} agree.")
            print(f"  The rest differ by a median {apart[~shared['agrees']].median():.0f}, at most {apart.max():.0f}.")
            print(f"  Their total agrees on {same_total.sum()} of {len(totals)} approaches.")
        if not table["agrees"].all():
            print(table[~table["agrees"]].drop(columns="agrees").round().to_string())


if __name__ == "__main__":
    main()
