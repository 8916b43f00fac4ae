"""SUMO is the judge of the scenarios that are built for it."""

import subprocess
from collections import Counter
from itertools import pairwise
from xml.etree import ElementTree

import geopandas as gpd
import pandas as pd
import pytest
import shapely

import combsig
from combsig import Model, Settings
from combsig.formats.sumo.running import run_sumo
from combsig.keywords import completed
from combsig.options import SimulateOptions
from combsig.simulation.runs import Simulator
from tests.model import crossroads
from tests.model.crossroads import table
from tests.network import sketches

sumo = pytest.importorskip("sumo", reason="needs eclipse-sumo")

NAME = "</edge>\"&'\x07 =1+1; $(x)"
# Signals "a b" and "a_b" share a controller. R is a roundabout of one node, P gives way, and "Z<" is a zone off P.
PLACES = {"W": (-400, 0), "a b": (0, 0), "a_b": (150, 0), "R": (450, 0), "P": (750, 0), "E": (1000, 0)}
PLACES |= {"N": (0, 300), "S": (0, -300), "N2": (150, 300), "N3": (450, 300), "Z<": (900, 5)}


def every_kind_of_junction(side):
    rows = [
        (":w 1", "W", "a b", "1", 2),
        (":w,1", "N", "a b", "2", 1),
        ("s", "S", "a b", "2", 1),
        ("mid", "a b", "a_b", "1", 2),
        ("n2", "N2", "a_b", "2", 1),
        ("東", "a_b", "R", "", 1),
        ("n3", "N3", "R", "", 1),
        ("rp", "R", "P", "", 1),
        ("pe", "P", "E", "", 1),
        ("z", "Z<", "P", "", 1),
    ]
    links = pd.DataFrame(rows, columns=["link_id", "from_node", "to_node", "stage", "lanes"])
    links = links.assign(direction=0, speed=50, name=NAME, stage_ba=links["link_id"].map({"mid": "1", "東": "1"}))
    links = links.assign(kind=["primary"] * 9 + ["connector"], barred=links["link_id"].map({"n3": "heavy goods"}))
    links = links.assign(background=60.0 * (links["link_id"] == "s"))
    nodes = pd.DataFrame({"node_id": list(PLACES)})
    nodes["control"] = nodes["node_id"].map({"R": "roundabout", "P": "priority"})
    nodes["controller"] = nodes["node_id"].map({"a b": "one, & two", "a_b": "one, & two"})
    points = shapely.points([(500_000 + x, 5_500_000 + y) for x, y in PLACES.values()])
    offside = ":w,1" if side == "right" else "s"
    turns = pd.DataFrame({"node_id": "a b", "from_link": [":w 1"], "to_link": offside, "stage": "1;3", "yields": "1"})
    stages = table(
        "node_id,stage,green_s,lost_time,amber_s,all_red_s,offset_s",
        "a b,1,30,5,3,2,17",
        "a b,2,20,4,4,0,17",
        "a b,3,8,3,3,0,17",
    )
    ends = ["W", "N", "S", "N2", "N3", "E", "Z<", "a_b"]
    trips = [(start, end, 18, "car") for start in ends for end in ends if start != end]
    demand = pd.DataFrame(
        [*trips, ("W", "E", 60, "heavy goods")], columns=["origin", "destination", "trips", "vehicle_class"]
    )
    return Model(
        links,
        gpd.GeoDataFrame(nodes, geometry=points, crs="EPSG:32631"),
        demand,
        stages=stages,
        turns=turns.assign(lanes=1, lane_group="bay", bay_length=50),
        classes=table("vehicle_class,pce", "car,1", "heavy goods,2"),
        settings=Settings(driving_side=side, period=600, name=NAME),
    )


def root(folder, name):
    return ElementTree.parse(folder / name).getroot()


@pytest.fixture(scope="module", params=["right", "left"])
def exported(request, tmp_path_factory):
    """A result, its folder, and what SUMO saw as it ran the plan with nothing but its configuration."""
    result, folder = combsig.solve(every_kind_of_junction(request.param)), tmp_path_factory.mktemp("a, b") / "it's"
    combsig.export_sumo_scenario(result, folder)
    (folder / "watch.xml").write_text(
        '<additional><timedEvent type="SaveTLSSwitchStates" dest="seen.xml"/></additional>'
    )
    flags = ["-a", "plan.add.xml,watch.xml", "--tripinfo-output", "trips.xml", "--statistic-output", "totals.xml"]
    subprocess.run([f"{sumo.SUMO_HOME}/bin/sumo", "-c", "plan.sumocfg", "-X", "never", *flags], cwd=folder, check=True)
    return result, folder


def edge_of(folder, link, to_node):
    """A link's last edge."""
    edges = pd.read_csv(folder / "edges.csv")
    return edges["edge"][(edges["link_id"] == link) & (edges["to_node"] == to_node)].iloc[-1]


def test_every_vehicle_arrives_by_driving(exported):
    _, folder = exported
    kinds = Counter(trip.get("vType") for trip in root(folder, "trips.xml"))
    assert kinds == pytest.approx({"car": 56 * 3, "heavy_goods": 10, "combsig_background": 20}, abs=1)
    assert kinds.total() == len(root(folder, "plan.rou.xml").findall("vehicle"))
    assert root(folder, "totals.xml").find("teleports").get("total") == "0"
    run = run_sumo(folder / "plan.sumocfg", 1)
    assert (run.trips, run.unfinished) == (kinds.total() - kinds["combsig_background"], 0)


def lights(folder, start, end):
    """When SUMO changed a turn's light, and to what."""
    [index] = {
        c.get("linkIndex") for c in root(folder, "network.net.xml").findall(f"connection[@from='{start}'][@to='{end}']")
    }
    seen = [(float(each.get("time")), each.get("state")[int(index)]) for each in root(folder, "seen.xml")]
    return {(time % 70, now) for (_, before), (time, now) in pairwise(seen) if now != before}


def test_sumo_switches_as_the_plan_says(exported):
    result, folder = exported
    first, second, third = result.stages["green_s"][:3]
    assert first != 30
    network = root(folder, "network.net.xml")
    assert len(network.findall("tlLogic")) == 1
    west, offside = edge_of(folder, ":w 1", "a b"), (":w,1", "N") if network.get("lefthand") is None else ("s", "S")
    ahead, beyond = edge_of(folder, "mid", "a_b"), edge_of(folder, "東", "R")
    onward = network.find(f"connection[@from='{ahead}'][@dir='s']").get("to")
    assert onward.startswith(beyond)
    [(amber, _)] = [each for each in lights(folder, west, ahead) if each[1] == "y"]
    assert amber == pytest.approx((17 + first) % 70, abs=1)
    assert (
        lights(folder, west, ahead)
        == lights(folder, ahead, onward)
        == {(17, "G"), (amber, "y"), ((amber + 3) % 70, "r")}
    )
    # The turn across traffic runs on from its own stage, which is the last, and gives way from that stage's end.
    turn = dict(map(reversed, lights(folder, west, edge_of(folder, *offside))))
    assert turn == {"G": pytest.approx((17 - 3 - third) % 70, abs=1), "g": 17 - 3, "y": amber, "r": (amber + 3) % 70}
    assert turn["G"] == pytest.approx((amber + 5 + second + 4) % 70, abs=1)


def test_the_lanes_and_the_rules_are_the_models(exported):
    result, folder = exported
    network, is_left = root(folder, "network.net.xml"), result.model.settings.driving_side == "left"
    edges = {edge.get("id"): edge for edge in network.findall("edge")}
    west = edge_of(folder, ":w 1", "a b")
    assert (len(edges[f"{west}_1"]), len(edges[west])) == (2, 3)
    assert 30 < float(edges[west][2].get("length")) < 50
    assert {c.get("dir") for c in network.findall(f"connection[@from='{west}'][@fromLane='2']")} == {
        "r" if is_left else "l"
    }
    assert edges[west].get("name") == NAME.replace("\x07", " ")
    heavy = root(folder, "plan.rou.xml").find("vType[@id='heavy_goods']")
    assert edges["n3"][0].get("disallow") == heavy.get("vClass") and edges["rp"][0].get("disallow") is None
    assert float(heavy.get("length")) + float(heavy.get("minGap")) == pytest.approx(2 * 7.6, abs=0.01)

    def states(edge):
        return {connection.get("state") for connection in network.findall(f"connection[@from='{edge}']")}

    ring = network.find("roundabout").get("edges").split()
    assert (states("z"), states("n3"), states(ring[0])) == ({"m"}, {"m"}, {"M"}) and "M" in states("rp")
    corners = [tuple(map(float, edges[name][0].get("shape").split()[0].split(","))) for name in ring]
    assert shapely.LinearRing(corners).is_ccw != is_left


def test_from_stop_line_to_stop_line_takes_the_models_time(exported):
    _, folder = exported
    network = root(folder, "network.net.xml")
    lanes = {lane.get("id"): float(lane.get("length")) / float(lane.get("speed")) for lane in network.iter("lane")}
    across = network.find("connection[@from='mid'][@dir='s']").get("via")
    assert lanes["mid_0"] + lanes[across] == pytest.approx(150 / (50 / 3.6), abs=0.3)


def test_both_plans_get_the_same_departures_each_on_its_own_routes(tmp_path, paper):
    model = paper.with_plan(paper.stages.assign(green_s=[40, 12, 12, 40]))
    result, today = combsig.solve(model.replace(), policy="webster"), combsig.solve(model, policy="fixed")
    combsig.export_sumo_scenario(result, tmp_path)
    trips = {}
    for name, solved in {"today": today, "plan": result}.items():
        file = root(tmp_path, f"{name}.rou.xml")
        routes = {route.get("id"): route.get("edges").split() for route in file.iter("route")}
        driven = [(vehicle.get("depart"), routes[vehicle.get("route")]) for vehicle in file.iter("vehicle")]
        used = Counter(edge for _, edges in driven for edge in edges)
        assert [used[str(link)] for link in solved.links["link_id"]] == pytest.approx(
            solved.links["flow"].tolist(), abs=45
        )
        ends = model.links.set_index(model.links["link_id"].astype(str))
        trips[name] = [(time, ends["from_node"][edges[0]], ends["to_node"][edges[-1]]) for time, edges in driven]
    assert trips["today"] == trips["plan"]
    assert (today.links["flow"] - result.links["flow"]).abs().max() > 100


@pytest.mark.parametrize(("sat_flow", "to"), [(1450, 3), (2050, 3), (1800, 4)])
def test_a_queue_leaves_at_the_models_saturation_flow(tmp_path, sat_flow, to):
    links = crossroads.links(sat_flow=sat_flow, capacity=3000, fftime=None, speed=50)
    model = crossroads.build(links=links, demand=crossroads.demand(f"1,{to},1500"), settings=Settings(period=900))
    combsig.export_sumo_scenario(combsig.solve(model, policy="fixed"), tmp_path)
    run_sumo(tmp_path / "today.sumocfg", 1, ["--end", 990])
    arrived = sum(float(trip.get("arrival")) >= 270 for trip in root(tmp_path, "combsig-trips.xml"))
    assert arrived == pytest.approx(8 * 41 * sat_flow / 3600, rel=0.07)


def test_both_simulators_get_about_as_much_through_a_lane_with_opposed_turners(tmp_path):
    """It has a standing queue, of which one in five turns."""
    lane = {"lane_group": "all", "lanes": 1, "sat_flow": 1800}
    result = sketches.solved(
        sketches.CROSS,
        {"WE": 960, "WN": 240, "EW": 800, "NS": 1},
        links={"stage": sketches.TWO_STAGES, "fftime": 0.12, "length": 100, "lanes": 1, "sat_flow": 1800},
        places={"W": (-100, 0), "E": (100, 0), "N": (0, 100), "S": (0, -100)},
        turns={"WCE": lane, "WCS": lane, "WCN": lane | {"yields": 1}},
        stages={"C": {"stage": [1, 2], "green_s": [40, 12], "lost_time": 4}},
        options={"policy": "fixed"},
    )
    combsig.export_sumo_scenario(result, tmp_path)
    run_sumo(tmp_path / "today.sumocfg", 1, ["--end", 3600, "--max-depart-delay", 30])
    trips = root(tmp_path, "combsig-trips.xml").findall("tripinfo[@departLane='WC_0']")
    ours = Simulator(result, completed(SimulateOptions, {})).trajectories().query("row == 0 and left < 3600")
    assert sum(float(trip.get("arrival")) > 0 for trip in trips) == pytest.approx(len(ours), rel=0.2)


def test_a_trip_that_ends_at_a_signal_waits_there(tmp_path):
    model = crossroads.build(
        nodes=crossroads.nodes(zone_id=[1, 2, 3, 4, 5]), demand=crossroads.demand("1,5,60", "2,4,1")
    )
    combsig.export_sumo_scenario(combsig.solve(model, policy="fixed"), tmp_path)
    assert run_sumo(tmp_path / "today.sumocfg", 1).lost_s > 49**2 / 2 / 90  # the mean wait for green


def test_the_notes_name_what_sumo_cannot_follow(tmp_path):
    """One arm is there twice, and crossing streams share a stage."""
    links = crossroads.links(stage=[1, 1, 1, 2], fftime=None, speed=25, sat_flow=2000)
    model = crossroads.build(links=pd.concat([links, links[3:].assign(link_id=9)]))
    notes = " ".join(combsig.export_sumo_scenario(combsig.solve(model), tmp_path))
    assert all(
        words in notes for words in ("model has 2,000", "merge at 1 signal (5)", "1 link (9) drawn exactly on top")
    )


def test_a_model_with_no_coordinates_is_refused(tmp_path, crossroads, faults_of):
    [fault] = faults_of(combsig.export_sumo_scenario, crossroads(drawn=False), tmp_path / "out")
    assert "lacks coordinates" in fault.problem and not (tmp_path / "out").exists()


def test_coordinates_in_an_unknown_unit_take_their_scale_from_the_links(tmp_path):
    links = pd.DataFrame(crossroads.links(geometry=None)).assign(length=[500, 400, 300, 200])
    nodes = crossroads.nodes().set_crs(None, allow_override=True)
    model = crossroads.build(links=links, nodes=nodes.set_geometry(nodes.scale(1e-3, 1e-3, origin=(0, 0))))
    combsig.export_sumo_scenario(combsig.solve(model, policy="fixed"), tmp_path)
    assert root(tmp_path, "network.net.xml").find("location").get("convBoundary") == "0.00,0.00,800.00,600.00"


def test_an_imported_scenario_comes_back_with_its_lost_time(outside, tmp_path):
    """Its own files lose 49.6 s a trip."""
    model = combsig.import_model("sumo", outside / "data/sumo/cologne8")
    combsig.export_sumo_scenario(combsig.solve(model, policy="fixed"), tmp_path)
    run = run_sumo(tmp_path / "today.sumocfg", 1)
    assert (run.lost_s, run.teleports, run.unfinished) == (pytest.approx(49.6, rel=0.12), 0, 0)


@pytest.mark.parametrize("side", ["right", "left"])
def test_all_way_stops_and_turns_on_red_are_sumos_own(side, tmp_path):
    roads, trips, stages = "WC CE SC CN EX YE", {"SX": 400, "WX": 300, "YX": 50}, {"WC": 1, "SC": 2}
    details = {"places": {"X": (800, 0), "Y": (400, 400)}, "nodes": {"E": {"control": "all_way_stop"}}, "period": 300}
    result = sketches.solved(
        roads, trips, links={"stage": stages}, turns={"SCE": {"on_red": 1}}, driving_side=side, **details
    )
    combsig.export_sumo_scenario(result, tmp_path / "s")
    network = root(tmp_path / "s", "network.net.xml")
    assert network.find("junction[@id='E']").get("type") == "allway_stop"
    shown = {
        turn.get("from") + turn.get("to")[1]: {
            p.get("state")[int(turn.get("linkIndex"))] for p in network.iter("phase")
        }
        for turn in network.findall("connection[@tl]")
    }
    assert [turn for turn, letters in shown.items() if "s" in letters] == ["SCE"]
    assert run_sumo(tmp_path / "s" / "plan.sumocfg", 1).unfinished == 0


def test_a_lane_drop_beyond_a_signal_leaves_all_its_lanes_in_use(tmp_path):
    """Three lanes pass 1,000 cars an hour in 20 s of each 60. One would pass 600, and the last car wait 400 s."""
    links = {"stage": {"WC": 1, "SC": 2}, "lanes": {"WC": 3, "CE": 3}, "capacity": {"WC": 5400, "CE": 5400}}
    links |= {"sat_flow": {"WC": 5400}, "fftime": {"WC": 0.5, "CE": 0.06, "EX": 0.5}}
    details = {"places": {"E": (50, 0), "X": (450, 0), "Y": (50, 400)}, "nodes": {"E": {"control": "priority"}}}
    details |= {"stages": {"C": {"stage": [1, 2], "green_s": [20, 32], "lost_time": 4}}, "period": 600}
    trips = {"WX": 1000, "YX": 20}
    result = sketches.solved("WC SC CE EX YE", trips, links=links, options={"policy": "fixed"}, **details)
    combsig.export_sumo_scenario(result, tmp_path)
    assert run_sumo(tmp_path / "today.sumocfg", 1).lost_s < 50
    assert root(tmp_path, "network.net.xml").find("connection[@from='YE']").get("state") == "m"


def test_a_side_road_just_before_a_stop_line_gets_into_the_queue(tmp_path):
    """Its 20 drivers lose over 200 s each if they must keep the junction clear."""
    links = {"stage": {"PC": 1, "NC": 2}, "fftime": {"WP": 0.5, "SP": 0.5, "PC": 0.025, "CE": 0.5}}
    links |= {"priority": {"WP": 2, "PC": 2, "SP": 1}}
    details = {"places": {"P": (-20, 0), "S": (-20, -400)}, "nodes": {"P": {"control": "priority"}}}
    details |= {"stages": {"C": {"stage": [1, 2], "green_s": [26, 26], "lost_time": 4}}, "period": 900}
    trips = {"WE": 650, "SE": 80}
    result = sketches.solved("WP SP PC NC CE", trips, links=links, options={"policy": "fixed"}, **details)
    combsig.export_sumo_scenario(result, tmp_path)
    assert run_sumo(tmp_path / "today.sumocfg", 1, by_edge=True).lost_on["SP"] / 20 < 160
