import numpy as np
import pandas as pd
import pytest

import combsig

TOWN = combsig.read_example("town")
EXACT = {"policy": "fixed", "gap": 1e-12}


def two_roads(demand, classes=None, **columns):
    """Parallel roads that each take 10 minutes, and one more for every 100 cars."""
    links = pd.DataFrame({"link_id": [1, 2], "from_node": 1, "to_node": 2, "fftime": 10, "capacity": 1000})
    trips = pd.DataFrame({"origin": 1, "destination": 2, "vehicle_class": list(demand), "trips": demand.values()})
    classes = classes and pd.DataFrame([{"vehicle_class": name} | keys for name, keys in classes.items()])
    model = combsig.Model(
        links.assign(alpha=1, beta=1, **columns), pd.DataFrame({"node_id": [1, 2]}), trips, classes=classes
    )
    return combsig.solve(model, gap=1e-12)


def in_two_classes(model, shares=(0.5, 0.5), pce=(1, 1)):
    parts = [
        model.demand.assign(trips=model.demand["trips"] * s, vehicle_class=n) for n, s in zip("ab", shares, strict=True)
    ]
    return model.replace(demand=pd.concat(parts), classes=pd.DataFrame({"vehicle_class": ["a", "b"], "pce": pce}))


@pytest.mark.parametrize("paths", ["igraph", "compiled"])
def test_two_identical_classes_give_the_one_class_flows(paths):
    one, two = (combsig.solve(model, paths=paths, **EXACT).links for model in (TOWN, in_two_classes(TOWN)))
    assert two["flow"].tolist() == pytest.approx(one["flow"].tolist(), abs=0.01)
    assert (two["flow_a"] + two["flow_b"]).tolist() == pytest.approx(two["flow"].tolist())


def test_a_vehicle_of_two_car_equivalents_loads_links_and_junctions_as_two_cars():
    one, two = (combsig.solve(model, **EXACT).links for model in (TOWN, in_two_classes(TOWN, (0.5, 0.25), (1, 2))))
    assert two["load_pcu"].tolist() == pytest.approx(one["flow"].tolist(), abs=0.01)
    assert two["saturation"].tolist() == pytest.approx(one["saturation"].tolist(), abs=1e-4)


def test_a_barred_class_keeps_off_and_the_others_make_room():
    result = two_roads({"car": 800, "truck": 100}, {"truck": {"pce": 2}}, barred=["truck", ""])
    assert result.links["flow_truck"].tolist() == [0, 100]
    assert result.links["flow_car"].tolist() == pytest.approx([500, 300])
    assert result.summary["total_time_h"] == pytest.approx(900 * 15 / 60)
    assert combsig.route(result, 1, 2, vehicle_class="truck").links["link_id"].tolist() == [2]
    counts = pd.DataFrame({"link_id": 2, "vehicle_class": ["truck", "car", ""], "count": 1})
    assert combsig.validate(result, counts).counts["modelled"].tolist() == pytest.approx([100, 300, 400])


def test_a_class_that_is_barred_everywhere_stops_the_run():
    with pytest.raises(combsig.InputError, match="100 truck trips"):
        two_roads({"car": 800, "truck": 100}, barred="truck")


def test_a_toll_sorts_the_classes_by_what_it_is_worth_to_them():
    classes = {"hurried": {"toll_weight": 1}, "thrifty": {"toll_weight": 5}}
    result = two_roads({"hurried": 600, "thrifty": 400}, classes, toll=[2, 0])
    assert result.links["flow_hurried"].tolist() == pytest.approx([400, 200])  # 14 + 2 minutes, against 16
    assert result.links["flow_thrifty"].tolist() == pytest.approx([0, 400])
    assert result.summary["total_cost_h"] == pytest.approx(1000 * 16 / 60)
    assert (result.links["flow"] * result.links["cost_s"]).sum() == pytest.approx(1000 * 16 * 60)
    assert combsig.skim(result).query("origin < destination")["cost_s"].tolist() == pytest.approx([960, 960])


def test_distance_counts_by_the_kilometre():
    result = two_roads({"car": 1000}, {"car": {"distance_weight": 0.5}}, length=[9000, 5000])
    assert result.links["flow"].tolist() == pytest.approx([400, 600])


def test_background_flow_takes_room_and_is_not_counted_as_trips():
    result = two_roads({"car": 1000}, background=[200, 0])
    assert result.links["flow"].tolist() == pytest.approx([400, 600])
    assert result.links["load_pcu"].tolist() == pytest.approx([600, 600])
    assert result.summary["total_time_h"] == pytest.approx(1000 * 16 / 60)
    assert combsig.validate(result, pd.DataFrame({"link_id": [1], "count": 600})).summary["mean_geh"] < 1e-6


def test_background_flow_earns_green():
    model = combsig.read_example("paper")
    buses = np.where(model.links["from_node"] == 1, 200, 0)
    model = model.replace(links=model.links.assign(background=buses), demand=model.demand.assign(trips=[400.0, 800.0]))
    assert combsig.solve(model).stages["green_s"].tolist() == pytest.approx([26] * 4)


def test_chicago_with_its_toll_and_distance_weights_matches_the_best_known_objective(outside):
    model = combsig.import_model("tntp", outside / "data/tntp/Chicago-Sketch", toll_weight=0.02, distance_weight=0.04)
    links, flow, weights = model.links, combsig.solve(model, gap=1e-9).links["flow"], model.classes.iloc[0]
    congested = links["alpha"] / (links["beta"] + 1) * (flow / links["capacity"]) ** links["beta"]
    charges = weights["toll_weight"] * links["toll"] + weights["distance_weight"] * links["length"] / 1000
    assert (flow * (links["fftime"] * (1 + congested) + charges)).sum() == pytest.approx(17313018.7387477, rel=1e-9)
