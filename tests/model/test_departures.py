"""The departure times: their checks, how they follow a model's changes, and the vehicles that are drawn from them."""

import numpy as np
import pandas as pd
import pytest

import combsig
from combsig.formats import gmns
from combsig.simulation.runs import Simulator
from tests.model.crossroads import assert_same, build, demand, fault, nodes, noted, table


def times(*rows):
    return table("origin,destination,start_s,end_s,weight", *rows)


def timed():
    return build(departure_times=times(",,0,3600,2", "1,3,3000.5,,1", "4,,0,900,1"))


def drawn(model, seed=0, **options):
    """Each pair's times of departure."""
    result = combsig.solve(model, policy="fixed")
    traffic = Simulator(result, {}).traffic
    vehicles = traffic.draw(np.random.default_rng(seed), **options)
    assert (np.diff(vehicles["depart"]) >= 0).all()
    trips = model.demand.iloc[traffic.journeys.demand_row[vehicles["route"]]].assign(depart=vehicles["depart"])
    return {pair: rows["depart"].to_numpy() for pair, rows in trips.groupby(["origin", "destination"])}


@pytest.mark.parametrize(
    ("row", "column", "words"),
    [
        ("9,,0,60,1", "origin", "zone 9 is not in"),
        (",5,0,60,1", "destination", "zone 5 is not in"),
        ("1,3,,60,1", "start_s", "empty"),
        ("1,3,-5,60,1", "start_s", "from 0 up"),
        ("1,3,08:15,,1", "start_s", "not a number"),
        ("1,3,900,60,1", "end_s", "before start_s"),
        ("1,3,0,60,-1", "weight", "from 0 up"),
        ("1,3,0,60,0", "weight", "weight of 0"),
    ],
)
def test_faults_name_their_cell(row, column, words):
    fault(("departure_times", 2, column), words, departure_times=times(",,0,3600,1", row))


def test_times_that_do_not_fit_the_period_are_pointed_out():
    model = timed()
    assert not any("departure_times" in note for note in model.notes)
    assert noted(model.replace(settings=combsig.Settings(period=1800)), "after the period's end at 1800 s", "2 rows")
    assert noted(model.replace(settings=combsig.Settings(period=7200)), "end at 3600 s", "lasts 7200 s")


def test_they_change_no_static_result_and_files_carry_them(tmp_path):
    result, plain = combsig.solve(timed()), combsig.solve(build())
    assert result.links.equals(plain.links)
    assert_same(combsig.read_results(result.write(tmp_path / "out", maps=False)).model, timed())
    combsig.write_model(plain.model, tmp_path / "plain")
    assert not list((tmp_path / "plain").glob("departure*"))
    notes = [gmns.write(each, tmp_path / "gmns") for each in (result, plain)]
    assert ["departure times are left out" in str(each) for each in notes] == [True, False]


def test_rows_go_with_their_zones():
    model = timed().replace(demand=demand("1,3,300"))
    fewer = nodes(zone_id=[1, 2, 3, None, None])
    closed = combsig.apply_scenario(model, {"change_node": {"node_id": 4, "zone_id": ""}})
    for changed in (model.replace(nodes=fewer), closed):
        assert changed.departure_times["start_s"].tolist() == [0, 3000.5] and noted(changed, "1 row left out", "(4)")
    with pytest.raises(combsig.InputError, match="zone 4"):
        model.replace(nodes=fewer, departure_times=model.departure_times)
    kept, remade = (combsig.make_demand(model, trips=500, replace=True, zone_count=count) for count in (None, 2))
    assert kept.departure_times.equals(model.departure_times)
    assert remade.departure_times["weight"].tolist() == [2] and noted(remade, "2 rows left out")


def test_estimating_keeps_them():
    fitted = combsig.estimate(timed(), pd.DataFrame({"link_id": [1], "from_node": [1], "count": [350]}))
    assert getattr(fitted, "model", fitted).departure_times.equals(timed().departure_times)


@pytest.mark.parametrize("even", [False, True])
def test_each_moment_is_used_once_whatever_the_routes_and_classes(even):
    moments = {(1, 3): [0, 5, 5, 700, 1800, 3599, 3600], (1, 2): [3, 4, 2000]}
    rows = times(*(f"{o},{d},{time},,1" for (o, d), own in moments.items() for time in own))
    trips = table("origin,destination,trips,vehicle_class", "1,3,4.5,car", "1,2,3,car", "1,3,2.5,bus")
    model = build(demand=trips, departure_times=rows[::-1])
    for seed in range(5):
        assert {pair: own.tolist() for pair, own in drawn(model, seed, even=even).items()} == moments


def test_a_pair_follows_its_most_particular_rows():
    rows = times("1,3,10,,1", "1,,20,,1", ",2,30,,1", ",,40,,1", "4,1,5000,,1")
    found = drawn(build(demand=demand("1,3,2", "1,2,2", "3,2,2", "3,4,2", "4,1,2"), departure_times=rows))
    assert {pair: set(own) for pair, own in found.items()} == {
        (1, 3): {10}, (1, 2): {20}, (3, 2): {30}, (3, 4): {40}, (4, 1): {40}
    }  # fmt: skip


def test_spans_get_their_shares_and_are_cut_at_the_periods_end():
    model = build(demand=demand("1,3,400"), departure_times=times(",,0,900,1", ",,900,1800,0", ",,1800,5400,6"))
    random, even = (drawn(model, even=even)[1, 3] for even in (False, True))
    for own in (random, even):
        assert np.histogram(own, [0, 900, 1800, 3600])[0].tolist() == [100, 0, 300]
    assert np.diff(even[:100]) == pytest.approx(9) and np.diff(random[100:]).std() == pytest.approx(6, rel=0.25)


def test_even_traffic_is_even_over_all_an_origins_pairs():
    found = drawn(build(demand=demand("1,3,240", "1,2,120")), even=True)
    assert np.diff(np.sort(np.concatenate(list(found.values())))) == pytest.approx(10)


def test_an_origins_times_slip_together_round_the_period():
    model = build(demand=demand("1,3,1", "1,2,1", "2,4,1"), departure_times=times(",,0,,1", "1,2,100,,1"))
    slips = []
    for seed in range(12):
        found = drawn(model, seed, slip=30)
        assert 0 <= found[1, 3][0] < 3600 and found[1, 3] != found[2, 4]
        assert (found[1, 2] - found[1, 3]) % 3600 == pytest.approx(100)
        slips.append(found[1, 2][0] - 100)
    assert -30 <= min(slips) < -10 and 10 < max(slips) <= 30
