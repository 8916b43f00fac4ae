"""Small random models with every kind of junction, and demand from almost none to three times capacity."""

import itertools

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from combsig import Model, Settings
from combsig.network.streets import Streets, list_turns

BLOCK_M = 300
CONTROLS = ("", "signal", "turn-lanes", "priority", "roundabout")


def _grid(columns, rows):
    places = np.array(list(itertools.product(range(columns), range(rows))), float)
    ends = [(a, b) for a, b in itertools.permutations(range(len(places)), 2) if abs(places[a] - places[b]).sum() == 1]
    return places, ends


def random_model(seed, *, load=None, mirrored=False):
    """A bent grid. `load` is about the busiest link's flow over its capacity; drawn from 0 to 3 if not given."""
    rng = np.random.default_rng(seed)
    columns, rows = rng.integers(2, 6, 2)
    places, ends = _grid(columns, rows)
    xy = (places + rng.uniform(-0.2, 0.2, places.shape)) * BLOCK_M * [-1 if mirrored else 1, 1]
    links = pd.DataFrame(ends, columns=["from_node", "to_node"]).rename_axis("link_id").reset_index()
    links["lanes"] = rng.choice([1, 1, 2], len(links))
    links["capacity"] = links["lanes"] * rng.choice([900, 1200, 1800], len(links))
    links["fftime"] = rng.uniform(0.3, 1.0, len(links))
    heading = places[links["to_node"]] - places[links["from_node"]]
    control = rng.choice(CONTROLS, len(places))
    signalled = np.isin(control, ["signal", "turn-lanes"])
    links["stage"] = np.where(signalled[links["to_node"]], np.where(heading[:, 0] != 0, "1", "3"), "")
    nodes = pd.DataFrame({"node_id": range(len(places)), "control": np.where(signalled, "signal", control)})
    nodes["cycle"] = rng.choice([60, 90, 120], len(places))
    nodes["locked"] = signalled & (rng.random(len(places)) < 0.15)
    zones = rng.choice(len(places), rng.integers(2, min(len(places), 8) + 1), replace=False)
    demand = pd.DataFrame(itertools.permutations(zones, 2), columns=["origin", "destination"])
    demand["trips"] = rng.lognormal(0, 1, len(demand))
    drawn = max(rng.uniform(-0.2, 3), 1e-6)
    demand["trips"] *= (drawn if load is None else load) * 1200 / demand.groupby("origin")["trips"].sum().max()
    settings = Settings(
        driving_side="left" if mirrored else "right",
        opposed_turns=bool(rng.random() < 0.7),
        u_turns=str(rng.choice(["allow", "dead-ends"])),
    )
    lines = shapely.linestrings(np.stack([xy[links["from_node"]], xy[links["to_node"]]], axis=1))
    return Model(
        gpd.GeoDataFrame(links, geometry=lines),
        gpd.GeoDataFrame(nodes, geometry=shapely.points(xy)),
        demand,
        turns=_turns(links, heading, control, rng),
        settings=settings,
    )


def _turns(links, heading, control, rng):
    """Offside lanes with a stage of their own after a shared one, a few bans and a few penalties."""
    rows = []
    for a, b in itertools.permutations(links.itertuples(), 2):
        if a.to_node != b.from_node or a.from_node == b.to_node:
            continue
        turn = {"from_link": a.link_id, "to_link": b.link_id}
        offside = heading[a.Index, 0] * heading[b.Index, 1] > heading[a.Index, 1] * heading[b.Index, 0]
        if offside and control[a.to_node] == "turn-lanes":
            own = str(int(a.stage) + 1)
            rows.append(turn | {"stage": f"{a.stage};{own}", "yields": a.stage, "sat_flow": 1700})
        elif offside and rng.random() < 0.1:
            rows.append(turn | {"banned": 1})
        elif rng.random() < 0.1:
            rows.append(turn | {"penalty": rng.uniform(0, 20)})
    return pd.DataFrame(rows) if rows else None


def overloaded_grid(seed, size=10):
    """Main roads a kilometre apart, with opposed turns in shared lanes at every signal, and too much traffic."""
    rng = np.random.default_rng(seed)
    places, ends = _grid(size, size)
    xy = (places + rng.uniform(-0.15, 0.15, places.shape)) * 1000
    links = pd.DataFrame(ends, columns=["from_node", "to_node"]).rename_axis("link_id").reset_index()
    tail, head = np.array(ends).T
    (column, row), lanes = places[tail].astype(int).T, rng.choice([1, 2, 2, 3], (2, size))
    across = places[head, 0] != column
    links["lanes"], links["stage"] = np.where(across, lanes[0, row], lanes[1, column]), np.where(across, "1", "2")
    links["capacity"] = links["lanes"] * 1000
    links["fftime"] = np.hypot(*(xy[head] - xy[tail]).T) / 1000 * rng.uniform(0.9, 1.3, len(links))
    nodes = pd.DataFrame({"node_id": range(len(places)), "control": "signal", "cycle": 60})
    demand = pd.DataFrame(itertools.permutations(range(len(places)), 2), columns=["origin", "destination"])
    blocks = abs(places[demand["origin"]] - places[demand["destination"]]).sum(axis=1)
    demand["trips"] = rng.lognormal(0, 1, len(demand)) * np.exp(-blocks / 4)
    demand = demand[rng.random(len(demand)) < 0.4]
    return Model(
        gpd.GeoDataFrame(links, geometry=shapely.linestrings(np.stack([xy[tail], xy[head]], axis=1))),
        gpd.GeoDataFrame(nodes, geometry=shapely.points(xy)),
        demand.assign(trips=demand["trips"] * 8100 * size / demand["trips"].sum()),
        settings=Settings(opposed_turns=True, u_turns="dead-ends"),
    )


def with_every_junction(model):
    """The same model with opposed turns at all its signals, and priority control wherever else three streets meet."""
    streets = model.links[model.links["kind"] != "connector"]
    ends = streets[["from_node", "to_node"]].to_numpy()
    arms = pd.DataFrame(np.vstack([ends, ends[:, ::-1]])).groupby(0)[1].nunique()
    nodes = model.nodes.copy()
    nodes.loc[(nodes["control"] == "") & nodes["node_id"].isin(arms.index[arms >= 3]), "control"] = "priority"
    return model.replace(nodes=nodes, settings=Settings(opposed_turns=True, u_turns="dead-ends"))


def with_lane_features(model, seed):
    """The same with all-way stops, peak-hour factors, channels, shared lanes and turns on red, placed at random."""
    rng = np.random.default_rng([seed, 1])
    nodes, links = model.nodes.copy(), model.links.copy()
    nodes.loc[(nodes["control"] != "signal") & (rng.random(len(nodes)) < 0.4), "control"] = "all_way_stop"
    links["peak_hour_factor"] = rng.choice([np.nan, 0.8, 0.95], len(links))
    streets = Streets(model)
    every = list_turns(streets, streets.nodes("control") != "")
    every = every[~every["listed"] & ~every["u_turn"]]
    ids, rows = links["link_id"].to_numpy()[streets.link_row], []
    for _, own in every.groupby("approach"):
        turns = [
            {"from_link": ids[a], "to_link": ids[b]}
            for a, b in own.sort_values("angle")[["approach", "exit"]].to_numpy()
        ]
        kinds = [{"channel": "free"}, {"channel": "yield"}, {"on_red": 1, "lane_group": "T"}, {"on_red": 1, "lanes": 1}]
        kinds += [{"lanes": 1, "shared_with": "T", "on_red": flag} for flag in (0, 1)]
        if len(turns) > 1 and own["angle"].min() < -45:
            rows += [turns[0] | kinds[rng.integers(len(kinds))] | {"peak_hour_factor": rng.choice([np.nan, 0.7])}]
            rows += [turn | {"lane_group": "T"} for turn in turns[1:]]
    turns = pd.concat(
        [model.to_frames().get("turns", pd.DataFrame()).drop(columns="node_id", errors="ignore"), pd.DataFrame(rows)]
    )
    return model.replace(nodes=nodes, links=links, turns=turns.reset_index(drop=True) if len(turns) else None)
