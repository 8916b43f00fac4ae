"""Berlin-Mitte with opposed turns and priority control everywhere, checked from its written tables alone."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import combsig
from benchmarks.random_models import with_every_junction
from tests import reference


@pytest.fixture(scope="module")
def model(outside):
    return with_every_junction(combsig.read_model(outside / "cases/berlin-mitte"))


@pytest.fixture(scope="module")
def folder(model, tmp_path_factory):
    return combsig.solve(model, gap=1e-6).write(tmp_path_factory.mktemp("mitte") / "out", maps=False)


@pytest.fixture(scope="module")
def links(model, folder):
    """The model's links, with their running time worked out from the written flows."""
    links = pd.DataFrame(model.links).assign(flow=pd.read_csv(folder / "links.csv")["flow"]).set_index("link_id")
    return links.assign(time=60 * links.fftime * (1 + links.alpha * (links.flow / links.capacity) ** links.beta))


@pytest.fixture(scope="module")
def turns(folder, links):
    """The allowed turns, with their delay worked out from the written flows, greens and capacities."""
    turns = pd.read_csv(folder / "turns.csv", dtype={"stage": str}).query("banned == 0")
    stages = pd.read_csv(folder / "stages.csv", dtype={"stage": str})[["node_id", "stage", "green_s", "cycle_s"]]
    turns = turns.drop(columns="green_s").merge(stages, how="left")
    queue = turns.groupby(["from_link", "lane_group"])["flow"].transform("sum")
    at_signal = reference.webster(queue, turns.capacity, turns.green_s / turns.cycle_s, turns.cycle_s)
    return turns.assign(
        queue=queue,
        delay=at_signal.fillna(reference.give_way(queue, turns.capacity)).fillna(0),
        sat_flow=turns.from_link.map(links.sat_flow),
    )


def test_the_gap_recomputed(model, folder, links, turns):
    passable = model.nodes["node_id"][model.nodes["through"]]
    ends = links.reset_index()[["link_id", "from_node", "to_node", "kind"]]
    free = ends.merge(ends, left_on="to_node", right_on="from_node", suffixes=("", "_on"))
    free = free[free.to_node.isin(passable) & ~free.to_node.isin(turns.node_id)]
    u_turn = free.from_node == free.to_node_on
    free = free[~(u_turn & free.link_id.isin(free.link_id[~u_turn & (free.kind_on != "connector")]))]

    # A vertex for the end of each link, and then one for each origin.
    zone_node = model.nodes.dropna(subset="zone_id").set_index("zone_id")["node_id"]
    origins, at = pd.Index(zone_node), links.index.get_indexer
    first = np.flatnonzero(links.from_node.isin(origins))
    tail = np.r_[at(turns.from_link), at(free.link_id), len(links) + origins.get_indexer(links.from_node.iloc[first])]
    head = np.r_[at(turns.to_link), at(free.link_id_on), first]
    cost = links.time.to_numpy()[head] + np.r_[turns.delay, np.zeros(len(free) + len(first))]
    size = len(links) + len(origins)
    graph = csr_array((cost + 1e-300, (tail.astype(np.int32), head.astype(np.int32))), (size, size))
    reached = dijkstra(graph, indices=np.arange(len(links), size))[:, : len(links)]
    least = pd.DataFrame(reached.T, columns=origins).groupby(links.to_node.to_numpy()).min()
    demand = model.demand.query("origin != destination")
    pairs = zip(demand.origin.map(zone_node), demand.destination.map(zone_node), strict=True)
    cheapest = demand.trips @ np.array([least.at[destination, origin] for origin, destination in pairs])

    gap = 1 - cheapest / (links.flow @ links.time + turns.flow @ turns.delay)
    assert 0 <= gap <= 1e-6
    assert gap == approx(json.loads((folder / "summary.json").read_text())["relative_gap"], abs=1e-11)


def test_the_written_delays_and_link_flows_follow_from_the_turns(links, turns):
    assert turns.delay_s.to_numpy() == approx(turns.delay.to_numpy())
    for side in ("from_link", "to_link"):
        turning = turns.groupby(side)["flow"].sum()
        assert turning.to_numpy() == approx(links.flow[turning.index].to_numpy(), abs=1e-6)


def test_signal_capacities_follow_from_the_written_greens_and_flows(turns):
    """Where an approach has no opposed turn, or just one that faces a single oncoming approach."""
    turns, checked = turns[turns.green_s.notna()], {0: 0, 1: 0}
    for (node, link), own in turns.groupby(["node_id", "from_link"]):
        green, cycle, sat_flow, capacity = own.iloc[0][["green_s", "cycle_s", "sat_flow", "capacity"]]
        opposed, clear = own[own.yields.notna()], sat_flow * green / cycle
        rest = turns[(turns.node_id == node) & (turns.from_link != link) & (turns.stage == own.stage.iloc[0])]
        crossroads = all(sorted(side.movement) == ["ahead", "left", "right"] for side in (own, rest))
        if opposed.empty:
            assert capacity == approx(clear)
        elif len(opposed) == 1 and crossroads and own.flow.sum() > 10 and own.to_node.isin(rest.from_node).any():
            oncoming, its_sat_flow = rest.iloc[0][["queue", "sat_flow"]]
            unblocked = max(0, green - oncoming * (cycle - green) / (its_sat_flow - oncoming))
            rate = reference.gaps(rest.flow[rest.movement != "left"].sum(), 4.5, 2.5) * max(round(sat_flow / 1800), 1)
            turning = min((unblocked * min(rate, sat_flow) + 7200) / cycle, clear)
            share = opposed.flow.item() / own.flow.sum()
            assert capacity == approx(1 / (share / turning + (1 - share) / clear))
        else:
            continue
        checked[len(opposed)] += 1
    assert min(checked.values()) > 0, checked


def test_give_way_capacities_follow_from_the_written_flows(turns):
    """For the turn off the major road at each T of two-way streets."""
    checked = 0
    for _, here in turns[turns.green_s.isna()].groupby("node_id"):
        free = here[here.capacity.isna()]
        if len(here) == 6 and here.from_link.nunique() == 3 and len(free) == 3 and free.from_link.nunique() == 2:
            turn = here[here.capacity.notna() & here.from_link.isin(free.from_link)]
            oncoming = free.flow[free.from_link != turn.from_link.item()].sum()
            assert turn.capacity.item() == approx(reference.gaps(oncoming, 4.1, 2.2))
            checked += 1
    assert checked > 0
