"""The simulation against queueing theory and the Highway Capacity Manual (HCM), and what must hold for any model."""

import math
from itertools import pairwise

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from pytest import approx

import combsig
from benchmarks.random_models import random_model
from combsig.results.simulated import SIMULATION_COLUMNS, SIMULATION_KEYS, findings
from combsig.simulation.runs import Simulator

SPEED = 15.0  # m/s
CAR_M = 7.5
STEADY = {"arrivals": "even", "dispersion": 0}
ROAD = {"lanes": 1, "capacity": 1800, "sat_flow": 1800, "alpha": 0, "stage": ""}


def solved(links, trips, *, places=None, control=None, stages=(), turns=None, **settings):
    """`links` maps ids such as `ab`, from node a to node b, to their length and any columns that differ from ROAD."""
    table = pd.DataFrame([{"link_id": k, "from_node": k[0], "to_node": k[1]} | ROAD | own for k, own in links.items()])
    nodes = pd.DataFrame({"node_id": sorted({*"".join(links)})})
    nodes["control"] = nodes["node_id"].map(control or {})
    if places:
        nodes = gpd.GeoDataFrame(nodes, geometry=shapely.points([places[node] for node in nodes["node_id"]]))
    model = combsig.Model(
        table.assign(fftime=table["length"] / SPEED / 60),
        nodes,
        pd.DataFrame([(*pair, count) for pair, count in trips.items()], columns=["origin", "destination", "trips"]),
        stages=pd.DataFrame(stages) if stages else None,
        turns=pd.DataFrame(turns) if turns else None,
        settings=combsig.Settings(**settings),
    )
    return combsig.solve(model, policy="fixed")


def signal(node, green, cycle=60, offset=0):
    """Stage 1 has `green`, and stage 2 what is left."""
    shared = {"node_id": node, "cycle_s": cycle, "offset_s": offset, "lost_time": 4, "min_green": 1}
    return [shared | {"stage": "1", "green_s": green}, shared | {"stage": "2", "green_s": cycle - 8 - green}]


def street(flow, lengths, signals, **columns):
    """One way from node a, through b, c and so on. `signals` maps nodes to the arguments of `signal`."""
    ids = list(map("".join, pairwise("abcdefgh"[: len(lengths) + 1])))
    links = {
        k: {"length": length, "stage": "1" * (k[1] in signals)} | columns.get(k, {})
        for k, length in zip(ids, lengths, strict=True)
    }
    stages = [stage for node, timing in signals.items() for stage in signal(node, *timing)]
    return solved(links, {"a" + ids[-1][1]: flow}, stages=stages)


def turn(found, from_link, to_link=None):
    turns = found.turns[(found.turns["from_link"] == from_link) & (found.turns["wanted"] > 0)]
    (row,) = (turns if to_link is None else turns[turns["to_link"] == to_link]).itertuples()
    return row


def link(found, link_id):
    return found.links.set_index("link_id").loc[link_id]


def uniform_delay(flow, green, cycle):
    """Webster's first term."""
    return cycle * (1 - green / cycle) ** 2 / (2 * (1 - flow / 1800))


@pytest.mark.parametrize(("flow", "green", "cycle"), [(317, 30, 60), (701, 30, 60), (487, 30, 90), (1013, 80, 120)])
def test_even_arrivals_give_websters_first_term_and_the_textbook_queue(flow, green, cycle):
    found = combsig.simulate(street(flow, [900, 300], {"b": (green, cycle)}), **STEADY)
    at, red, busy = turn(found, "ab"), cycle - green, 1 - flow / 1800
    assert at.delay_s == approx(uniform_delay(flow, green, cycle), rel=0.04)
    assert found.summary["lost_s"] == approx(at.delay_s)
    assert at.arrivals_on_green == approx(green / cycle, abs=0.01)
    assert at.stops == approx((red - 3) / cycle / busy, abs=0.02)  # less those who lose under 3 s
    assert at.mean_queue_veh == approx(flow / 3600 * at.delay_s, rel=0.02)  # Little's law
    assert at.max_queue_veh == approx(flow / 3600 * red, abs=1.5)
    assert at.max_queue_m == approx(CAR_M * flow / 3600 * red / busy, rel=0.05, abs=CAR_M)  # the back of the queue


@pytest.mark.parametrize("saturation", [0.3, 0.6, 0.8])
def test_random_arrivals_come_near_websters_whole_formula(saturation):
    flow, green, cycle = 900 * saturation, 30, 60
    rate = flow / 3600
    webster = (
        uniform_delay(flow, green, cycle)
        + saturation**2 / (2 * rate * (1 - saturation))
        - 0.65 * (cycle / rate**2) ** (1 / 3) * saturation ** (2 + 5 * green / cycle)
    )
    found = combsig.simulate(street(flow, [900, 300], {"b": (green, cycle)}), runs=20, dispersion=0)
    assert found.summary["lost_s"] == approx(webster, rel=0.1)


def test_waits_of_under_a_second_do_not_shorten_the_longest_queue():
    result = street(700, [900, 300], {"b": (22, 40)})
    simulator = Simulator(result, {"runs": 1, "seed": 0, "arrivals": "random", "dispersion": 0})
    visits, seconds = simulator.trajectories().query("row == 0"), np.arange(4000)[:, None]
    left, waited = visits["left"].to_numpy(), visits["waited"].to_numpy()
    waiting = ((left - waited <= seconds) & (seconds < left)).sum(axis=1)
    assert turn(combsig.simulate(result, runs=1, dispersion=0), "ab").max_queue_veh == waiting.max()


def test_following_a_slower_driver_is_no_queue():
    found = combsig.simulate(street(701, [900, 900], {}), arrivals="even")
    assert found.summary["lost_s"] == approx(found.summary["lost_running_s"], abs=0.1)
    assert found.summary["lost_s"] > 1
    assert (found.summary["stops_per_trip"], found.links["max_queue_m"].max()) == (0, 0)


def test_nobody_queues_to_leave_the_roads():
    found = combsig.simulate(street(1200, [900, 900], {"b": (30,)}, ab={"lanes": 2, "sat_flow": 3600}), **STEADY)
    assert link(found, "bc")["max_queue_m"] == 0


def test_a_perfect_wave_gives_no_delay():
    signals = {node: (30, 60, 20 * k) for k, node in enumerate("bcdef")}
    found = combsig.simulate(street(701, [300] * 6, signals), **STEADY)
    later = found.turns[found.turns["node_id"] != "b"]
    assert later[["delay_s", "stops", "max_queue_m"]].to_numpy() == approx(0, abs=1e-6)
    assert later["arrivals_on_green"].tolist() == [1] * 4


def test_the_worst_offset_costs_about_a_red():
    at = turn(combsig.simulate(street(850, [300] * 3, {"b": (30,), "c": (30, 60, 20 + 30)}), **STEADY), "bc")
    assert (at.delay_s, at.stops, at.arrivals_on_green) == (approx(30, abs=1.5), 1, 0)


def test_offsets_do_not_matter_between_unequal_cycles():
    def delays(cycle):
        plans = [{"b": (30,), "c": (30, cycle, offset)} for offset in (20, 35, 50)]
        return [turn(combsig.simulate(street(500, [300] * 3, plan), **STEADY), "bc") for plan in plans]

    assert np.ptp([at.delay_s for at in delays(60)]) > 20
    drifting = delays(67)
    assert np.ptp([at.delay_s for at in drifting]) < 1.5
    assert [at.arrivals_on_green for at in drifting] == approx([30 / 67] * 3, abs=0.03)


def test_platoons_disperse_with_distance():
    def on_green(metres, dispersion):
        result = street(800, [300, metres, 300], {"b": (30,), "c": (30, 60, metres / SPEED)})
        return turn(combsig.simulate(result, arrivals="even", dispersion=dispersion), "bc").arrivals_on_green

    near, middle, far = (on_green(metres, 0.1) for metres in (150, 450, 900))
    assert 1 > near > middle > far
    assert on_green(900, 0) == 1


def test_the_plan_is_run_in_whole_seconds():
    exact, whole = (street(500, [300] * 3, {"b": (30 + by,), "c": (30, 60, 25 + by)}) for by in (0.4, 0))
    assert combsig.simulate(exact).summary["lost_s"] == combsig.simulate(whole).summary["lost_s"]


def test_a_full_link_stops_its_feeder():
    signals = {"b": (44,), "c": (10,)}
    roomy, short = (combsig.simulate(street(600, [6000, metres, 300], signals), **STEADY) for metres in (6000, 60))
    assert turn(roomy, "ab").served == approx(600, abs=3)
    assert roomy.blocking.empty
    assert turn(short, "ab").served == approx(1800 * 10 / 60 + 60 / CAR_M, abs=8)
    assert link(short, "bc")["max_queue_m"] == approx(60)
    assert link(short, "bc")["full_share"] > 0.75
    (row,) = short.blocking.itertuples()
    assert (row.link_id, row.by_link, row.kind, row.cause, row.cause_node) == ("ab", "bc", "link", "queue", "c")
    assert row.blocked_s == approx(3600 * (44 - 10) / 60, rel=0.15)  # the green that it cannot use


def test_the_cause_is_the_head_of_the_chain():
    found = combsig.simulate(street(600, [3000, 60, 60, 300], {"b": (44,), "c": (44,), "d": (10,)}), **STEADY)
    assert found.blocking[["link_id", "by_link", "cause_node"]].sort_values("link_id").to_numpy().tolist() == [
        ["ab", "bc", "d"],
        ["bc", "cd", "d"],
    ]
    assert found.junctions["blocking_s"].tolist() == approx([0, 0, found.blocking["blocked_s"].sum()], abs=60)


def test_a_link_that_is_blocked_in_two_ways_is_counted_once():
    found = combsig.simulate(street(1200, [300, 60, 300], {"b": (45,), "c": (15,)}), runs=1)
    assert found.blocking[["link_id", "kind"]].to_numpy().tolist() == [["ab", "entry"], ["ab", "link"]]
    assert findings(found)[-1] == "Queues block 1 link, most of all from node c."


def test_a_turns_queue_is_the_same_on_one_link_or_on_several_short_ones():
    one = turn(combsig.simulate(street(701, [900, 300], {"b": (30,)}), **STEADY), "ab")
    several = turn(combsig.simulate(street(701, [840, 15, 30, 15, 300], {"e": (30,)}), **STEADY), "de")
    for name in ("delay_s", "stops", "arrivals_on_green", "mean_queue_veh", "mean_queue_m", "max_queue_m"):
        assert getattr(several, name) == approx(getattr(one, name), rel=0.1), name


def test_a_signal_meters_what_follows():
    found = combsig.simulate(street(900, [600, 600, 300], {"b": (20,), "c": (40, 60, 40)}), **STEADY)
    first, second = turn(found, "ab"), turn(found, "bc")
    assert (second.wanted, second.served, second.delay_s) == (900, approx(600, abs=10), approx(0, abs=0.1))
    # The queue grows by 300 vehicles in the hour, most of them outside, and takes half an hour to clear.
    assert (first.delay_s, first.max_queue_veh) == (approx(900, rel=0.03), approx(300, rel=0.03))
    assert found.summary["lost_entering_s"] > found.summary["lost_at_junctions_s"] > 0


def test_a_link_of_low_capacity_meters_what_follows():
    found = combsig.simulate(street(900, [6000, 300, 600, 300], {"d": (40,)}, bc={"capacity": 600}), **STEADY)
    assert turn(found, "cd").served == approx(600, abs=15)
    assert turn(found, "cd").delay_s < 10
    assert found.blocking[["link_id", "cause", "cause_link"]].to_numpy().tolist() == [["ab", "capacity", "bc"]]


CROSS = {"w": (-900, 0), "e": (900, 0), "s": (0, -900), "n": (0, 900), "x": (0, 0)}


def entry_capacity(control, conflicting):
    """What an endless queue from the south gets across a stream from the west, whose headways may be tiny."""
    major = {"length": 900, "capacity": 36_000, "sat_flow": 36_000, "priority": 2}
    links = {"wx": major, "xe": major, "sx": {"length": 900, "priority": 1}, "xn": {"length": 900, "priority": 1}}
    result = solved(links, {"we": conflicting, "sn": 1500}, places=CROSS, control={"x": control})
    return turn(combsig.simulate(result, dispersion=0, runs=10), "sx").served


@pytest.mark.parametrize("conflicting", [200, 600, 1000])
def test_a_give_way_turn_has_the_hcms_capacity(conflicting):
    rate, critical_gap, follow_up = conflicting / 3600, 6.5, 4.0
    hcm = conflicting * math.exp(-rate * critical_gap) / (1 - math.exp(-rate * follow_up))
    assert entry_capacity("priority", conflicting) == approx(hcm, rel=0.05)


@pytest.mark.parametrize("conflicting", [200, 600, 900])
def test_a_roundabouts_entry_has_the_hcms_capacity(conflicting):
    assert entry_capacity("roundabout", conflicting) == approx(1380 * math.exp(-0.00102 * conflicting), rel=0.08)


def test_a_short_bay_blocks_the_through_lane_and_a_long_one_does_not():
    def with_bay(metres):
        own = {"from_link": "wx", "sat_flow": 1800, "lanes": 1}
        turns = [own | {"to_link": "xe", "stage": "1"}, own | {"to_link": "xn", "stage": "2", "bay_length": metres}]
        links = {name: {"length": 900} for name in ("wx", "xe", "xn")}
        result = solved(links, {"we": 500, "wn": 240}, places=CROSS, stages=signal("x", 60, 90), turns=turns)
        return combsig.simulate(result, **STEADY)

    short, long = with_bay(15), with_bay(150)
    assert turn(long, "wx", "xe").delay_s == approx(uniform_delay(500, 60, 90), rel=0.12)
    assert turn(long, "wx", "xn").delay_s == approx(uniform_delay(240, 22, 90), rel=0.12)
    assert long.blocking.empty
    assert turn(short, "wx", "xe").delay_s > 2 * turn(long, "wx", "xe").delay_s
    assert turn(short, "wx", "xn").max_queue_m > 15
    assert short.blocking[["link_id", "by_link", "kind"]].to_numpy()[0].tolist() == ["wx", "wx", "bay"]


def round_a_block(flow):
    """Four streams, each of which drives three sides of a small one-way block."""
    links = {name: {"length": 30} for name in ("ab", "bc", "cd", "da")}
    links |= {name: {"length": 300} for name in ("Aa", "Bb", "Cc", "Dd", "aE", "bF", "cG", "dH")}
    return solved(links, dict.fromkeys(("AH", "BE", "CF", "DG"), flow))


def test_a_gridlock_is_reported_and_ends():
    assert not combsig.simulate(round_a_block(100)).summary["gridlock"]
    found = combsig.simulate(round_a_block(1500), runs=2)
    summary = found.summary
    assert (summary["gridlock"], summary["gridlock_runs"]) == (True, 2)
    assert set() < set(summary["gridlock_nodes"]) <= set("abcd")
    assert summary["gridlock_from_s"] < 600
    assert "unreliable" in summary["warnings"][0]
    assert "we cannot tell" in found.describe()
    assert "gridlock" in set(found.blocking["cause"])
    check_account(summary)


def test_what_cannot_arrive_by_the_cut_off_is_counted_and_told():
    found = combsig.simulate(street(900, [300, 300], {"b": (4,)}), **STEADY)
    summary = found.summary
    assert turn(found, "ab").stops == approx(1, abs=0.01)
    assert summary["trips_arrived"] == approx(4 * 120, abs=3)
    assert summary["trips_in_network"] == approx(300 / CAR_M, abs=2)
    assert any("lost_s is too low" in warning for warning in summary["warnings"])
    check_account(summary)


def test_background_traffic_queues_but_makes_no_trips():
    found = combsig.simulate(street(300, [900, 300], {"b": (30,)}, ab={"background": 401}), **STEADY)
    assert (found.summary["trips_drawn"], found.summary["background_vehicles"]) == (300, 401)
    assert found.summary["lost_s"] == approx(uniform_delay(701, 30, 60), rel=0.1)
    assert found.junctions["wanted"].tolist() == [701]


def test_trajectories_keep_to_the_green_and_add_up_to_the_lost_time():
    result = street(500, [300, 450, 300], {"b": (30,), "c": (20, 60, 11)})
    found = combsig.simulate(result, runs=1, dispersion=0)
    paths = Simulator(result, found.summary["options"]).trajectories()
    assert paths["waited"].sum() / 500 == approx(found.summary["lost_s"])
    second = paths[paths["row"] == 1]
    assert (second["left"] - second["entered"] - second["waited"]).to_numpy() == approx(450 / SPEED)
    assert ((second["left"] - 11 - 2) % 60 < 20).all()  # effective green starts 2 s after the stage


def check_account(summary):
    assert summary["trips_drawn"] == approx(summary["trips_wanted"], abs=1)
    assert summary["trips_drawn"] == approx(summary["trips_departed"] + summary["trips_waiting_to_enter"])
    assert summary["trips_departed"] == approx(summary["trips_arrived"] + summary["trips_in_network"])
    parts = ("lost_entering_s", "lost_at_junctions_s", "lost_running_s")
    assert summary["lost_s"] == approx(sum(summary[part] for part in parts))


def on_a_random_model(seed, model=None, **options):
    model = model or random_model(seed, load=0.3 + 0.2 * seed)
    return combsig.simulate(combsig.solve(model, unreachable="skip"), **{"runs": 2} | options)


@pytest.fixture(scope="module", params=range(10))
def found(request):
    return on_a_random_model(request.param)


def test_every_vehicle_and_every_second_is_accounted_for(found):
    summary, links = found.summary, found.links
    check_account(summary)
    left_out = summary["trips_within_zone"] + summary["trips_unassigned"]
    assert summary["trips_wanted"] + left_out == approx(found.result.model.demand["trips"].sum())
    assert links["wanted"].to_numpy() == approx(found.result.links["flow"].to_numpy(), abs=10)
    if summary["trips_arrived"] == summary["trips_drawn"]:
        on_links = links["wanted"] @ links["delay_s"] + 3600 * links["entering_h"].sum()
        assert on_links / summary["trips_drawn"] == approx(summary["lost_s"] - summary["lost_running_s"], rel=2e-3)


def test_every_figure_is_described_finite_and_within_its_bounds(found):
    assert found.summary.keys() == SIMULATION_KEYS.keys()
    for name, columns in SIMULATION_COLUMNS.items():
        assert [column for column in getattr(found, name) if column != "geometry"] == list(columns)
    links, turns = found.links, found.turns[found.turns["served"] > 0]
    for table in (links, turns.drop(columns=["arrivals_on_green", "predicted_delay_s", "to_link", "to_node"])):
        figures = table.select_dtypes("number").to_numpy(float)
        assert (np.isfinite(figures) & (figures >= 0)).all()
        assert (table["served"] <= table["wanted"]).all()
        assert (table["mean_queue_m"] <= table["max_queue_m"] + 1e-6).all()
    assert (turns["mean_queue_veh"] <= turns["max_queue_veh"] + 0.01).all()  # the longest is read each second
    assert (links["max_queue_m"] <= links["length_m"] + 1e-6).all()
    assert (links["full_share"] <= 1 + 1e-9).all()
    assert not (turns[["stops", "arrivals_on_green"]] > 1).any(axis=None)


@pytest.mark.parametrize("seed", [1, 4, 7])
def test_the_seed_decides_the_answer_and_row_order_does_not(seed):
    model = random_model(seed, load=1.0)
    frames = {name: frame.sample(frac=1, random_state=seed) for name, frame in model.to_frames().items()}
    one, other = (on_a_random_model(seed, m) for m in (model, combsig.Model(**frames, settings=model.settings)))
    assert one.summary["lost_by_run_s"] == other.summary["lost_by_run_s"]
    for name, key in {"links": "link_id", "junctions": "node_id"}.items():
        ordered = (pd.DataFrame(getattr(each, name)).sort_values(key, ignore_index=True) for each in (one, other))
        pd.testing.assert_frame_equal(*ordered)
    pd.testing.assert_frame_equal(one.turns, other.turns)
    pd.testing.assert_frame_equal(one.blocking, other.blocking)
    assert combsig.simulate(one.result, runs=2, seed=1).summary["lost_s"] != one.summary["lost_s"]
