"""Peak-hour factors, shared lanes, channels, turns on red and all-way stops, against the HCM and cases worked by hand.

The HCM's example problems (7th edition, chapters 32 and 33) are as crosstraffic/transportations-library quotes them.
"""

import math

import numpy as np
import pytest

import combsig
from benchmarks.random_models import random_model, with_lane_features
from combsig.report.timings.tables import lane_group_table, signal_nodes
from tests.network.sketches import CROSS, TEE, TWO_STAGES, by_link, by_turn, greens, sketch, solved

FIXED = {"policy": "fixed", "delay": "hcm"}
SIDES = pytest.mark.parametrize("side", ["right", "left"])
STOP, PRIORITY = ({"C": {"control": control}} for control in ("all_way_stop", "priority"))
MAJOR = {"priority": {"WC": 2, "EC": 2, "SC": 1, "NC": 1}}


def gaps(flow, critical=6.2, follow_up=3.3):
    return flow * math.exp(-flow * critical / 3600) / (1 - math.exp(-flow * follow_up / 3600))


def signal(trips, turns, *, options=FIXED, links=None, **details):
    """A crossroads with 26 s of green for each road in a cycle of 60 s. Those who come from S turn right to E."""
    links = {"stage": TWO_STAGES} | (links or {})
    return solved(CROSS, trips, links=links, nodes={"C": {"cycle": 60}}, turns=turns, options=options, **details)


class TestPeakHourFactor:
    @pytest.mark.parametrize("delay", ["webster", "hcm", "platoon"])
    @pytest.mark.parametrize("control", ["signal", "priority", "roundabout", "all_way_stop"])
    def test_a_junction_is_as_with_the_flow_rates_and_flows_stay_hourly(self, control, delay):
        trips = {"WE": 500, "WN": 60, "EW": 400, "SN": 200, "SE": 100, "NW": 90}
        details = {"nodes": {"C": {"control": control}}, "opposed_turns": True, "u_turns": "dead-ends"}
        details["options"] = {"delay": delay, "cycles": "each"}
        links = {"stage": TWO_STAGES, "length": 5000, "speed": 50, "fftime": 6, **MAJOR}
        peaked = solved(CROSS, trips, links=links | {"peak_hour_factor": 0.8}, **details)
        rates = solved(CROSS, {pair: n / 0.8 for pair, n in trips.items()}, links=links, **details)
        used = peaked.turns["flow"] > 0
        for column in ("capacity", "saturation", "delay_s", "queue_m"):
            assert np.allclose(peaked.turns[column][used], rates.turns[column][used], rtol=1e-6, equal_nan=True)
        assert greens(peaked) == pytest.approx(greens(rates))
        assert by_link(peaked, "flow")["WC"] == 560

    def test_a_turns_own_overrules_its_links(self):
        result = signal({"SN": 400, "SE": 100}, {"SCE": {"peak_hour_factor": 0.5}}, links={"peak_hour_factor": 0.8})
        assert by_turn(result, "saturation")["SCN"] == pytest.approx((400 / 0.8 + 100 / 0.5) / 780)

    def test_on_a_link_without_turns(self):
        result = signal({"SN": 400}, None, links={"peak_hour_factor": {"SC": 0.8}})
        assert by_link(result, "saturation")["SC"] == pytest.approx(500 / 780)


class TestSharedLanes:
    @staticmethod
    def turns(ahead=1, **right):
        through = {"lane_group": "T", "lanes": ahead}
        return {"SCN": through, "SCW": through, "SCS": through, "SCE": {"lanes": 1, "shared_with": "T", **right}}

    @SIDES
    def test_drivers_spread_to_equal_flow_ratios(self, side):
        result = signal({"SN": 200, "SE": 700}, self.turns(sat_flow=1500), driving_side=side)
        saturation = by_turn(result, "saturation")
        assert [saturation["SCN"], saturation["SCE"]] == pytest.approx([(200 / 1800 + 700 / 1500) / 2 * 60 / 26] * 2)
        assert by_turn(result, "flow")["SCE"] == 700

    def test_nobody_joins_a_lane_that_is_fuller(self):
        saturation = by_turn(signal({"SN": 600, "SE": 100}, self.turns()), "saturation")
        assert [saturation["SCN"], saturation["SCE"]] == pytest.approx([600 / 780, 100 / 780])

    def test_only_one_lane_of_the_other_group_is_open_to_them(self):
        saturation = by_turn(signal({"SN": 60, "SE": 1200}, self.turns(ahead=3)), "saturation")
        assert saturation["SCE"] == pytest.approx(600 / 780)

    def test_both_turns_may_share_the_middle_lane(self):
        turns = self.turns() | {"SCW": {"lanes": 1, "shared_with": "T"}}
        saturation = by_turn(signal({"SW": 600, "SN": 100, "SE": 800}, turns), "saturation")
        assert [saturation[turn] for turn in ("SCW", "SCN", "SCE")] == pytest.approx([500 / 780] * 3)

    def test_an_overlap_serves_the_own_lane_alone_and_the_turn_pays_for_both(self):
        shared = signal({"SN": 40, "SE": 1700}, self.turns(stage="1;2"))
        x = 1740 / (1800 + 780)
        assert by_turn(shared, "saturation")["SCE"] == pytest.approx(x)
        apart = by_turn(signal({"SN": x * 780, "SE": x * 1800}, self.turns(stage="1;2", shared_with="")), "delay_s")
        mean = (x * 1800 * apart["SCE"] + (x * 780 - 40) * apart["SCN"]) / 1700
        assert by_turn(shared, "delay_s")["SCE"] == pytest.approx(mean)

    def test_the_timing_sheet_has_the_flows_of_the_lanes(self):
        result = signal({"SN": 200, "SE": 700}, self.turns(), links={"peak_hour_factor": 0.9})
        groups = lane_group_table(result, signal_nodes(result)).query("from_link == 'SC'")
        assert sorted(groups["flow"]) == [200, 700]
        assert groups["load_pcu"].tolist() == pytest.approx([500, 500])

    def test_the_street_that_the_shared_lane_leads_to_can_be_closed(self):
        turns = {"SCN": {"lane_group": "T"}, "SCE": {"lanes": 1, "shared_with": "T"}}
        model = sketch(CROSS, {"SE": 700}, links={"stage": TWO_STAGES}, turns=turns)
        assert combsig.apply_scenario(model, {"close_link": {"link_id": "CN"}}).turns["shared_with"].tolist() == [""]


class TestChannels:
    @SIDES
    def test_a_free_turn_passes_the_signal_and_leaves_its_queue(self, side):
        result = signal({"SN": 390, "SE": 900, "WE": 700}, {"SCE": {"channel": "free"}}, driving_side=side)
        assert by_turn(result, "delay_s")["SCE"] == 0
        assert by_turn(result, "saturation")["SCN"] == pytest.approx(0.5)

    @SIDES
    def test_one_that_yields_takes_gaps_in_the_lane_that_it_joins(self, side):
        trips, turns = {"SE": 300, "WE": 700, "NE": 50, "EW": 500}, {"SCE": {"channel": "yield"}}
        result = signal(trips, turns, links={"lanes": {"WC": 2}}, driving_side=side)
        assert by_turn(result, "capacity")["SCE"] == pytest.approx(gaps(700 / 2 + 50))
        assert by_turn(result, "los")["SCE"] == "C"  # 15.1 s, which would be B at a signal

    def test_a_bypass_at_a_roundabout_gives_way_to_those_who_leave(self):
        trips, turns = {"SE": 300, "WE": 400, "NE": 54, "WN": 300, "SN": 200}, {"SCE": {"channel": "yield"}}
        capacity = by_turn(solved(CROSS, trips, nodes={"C": {"control": "roundabout"}}, turns=turns), "capacity")
        assert capacity["SCE"] == pytest.approx(1380 * math.exp(-0.00102 * 454))  # equation 22-6
        assert capacity["SCN"] == pytest.approx(1380 * math.exp(-0.00102 * 754))

    def test_nobody_at_a_priority_junction_waits_for_a_channelled_turn(self):
        trips, turns = {"WE": 400, "WS": 600, "ES": 100, "SE": 50}, {"WCS": {"channel": "yield"}, "SCE": {"lanes": 1}}
        capacity = by_turn(solved(TEE, trips, nodes=PRIORITY, turns=turns, u_turns="dead-ends"), "capacity")
        assert [capacity[turn] for turn in ("ECS", "SCE", "WCS")] == pytest.approx(
            [gaps(400, 4.1, 2.2), gaps(400), gaps(100)]
        )


class TestTurnsOnRed:
    # 600 an hour from W queue for 34 s, and take 17 s of their 26 s to clear.
    GAPS_IN_A_RED = 9 * gaps(600) / 3600

    @SIDES
    def test_from_a_lane_of_their_own(self, side):
        result = signal({"SE": 400, "WE": 600, "EW": 700}, {"SCE": {"lanes": 1, "on_red": 1}}, driving_side=side)
        assert by_turn(result, "capacity")["SCE"] == pytest.approx(780 + 60 * self.GAPS_IN_A_RED)
        assert by_turn(result, "green_s")["SCE"] == by_link(result, "green_s")["SC"] == 26

    def test_there_are_no_gaps_in_a_queue_that_never_clears(self):
        result = signal({"SE": 400, "WE": 900}, {"SCE": {"lanes": 1, "on_red": 1}})
        assert by_turn(result, "capacity")["SCE"] == pytest.approx(780)

    def test_the_first_driver_who_goes_straight_on_blocks_a_shared_lane(self):
        result = signal({"SE": 100, "SN": 300}, {"SCE": {"on_red": 1}})
        assert by_turn(result, "capacity")["SCE"] == pytest.approx(780 + 60 * 0.25 / 0.75, abs=0.01)

    def test_nobody_turns_in_a_stage_for_pedestrians(self):
        stages = {"C": {"stage": [1, 2, 3], "green_s": [10, 26, 12]}}
        result = signal({"SE": 400}, {"SCE": {"lanes": 1, "on_red": 1}}, stages=stages)
        assert by_turn(result, "capacity")["SCE"] == pytest.approx(780 + 3600 / 3.3 * 10 / 60)

    @pytest.mark.parametrize("policy", ["webster", "min-delay", "p0"])
    def test_the_green_that_they_can_spare_goes_to_the_other_road(self, policy):
        without, allowed = (
            signal({"SE": 700, "EW": 700}, {"SCE": {"lanes": 1, "on_red": flag}}, options={"policy": policy})
            for flag in (0, 1)
        )
        assert greens(allowed)[0] > greens(without)[0] + 3


class TestAllWayStops:
    @SIDES
    def test_hcm_example_1(self, side):
        trips = {"WN": 50, "WE": 300, "EW": 300, "EN": 100, "NE": 100, "NW": 50}
        details = {"links": {"peak_hour_factor": 0.95}, "heavy_share": 0.02, "period": 900, "driving_side": side}
        result = solved("W-C E-C N-C", trips, nodes=STOP, **details)
        capacity, delay = (
            np.array([by_turn(result, column)[turn] for turn in ("WCE", "ECW", "NCE")])
            for column in ("capacity", "delay_s")
        )
        # The HCM stops once the headways change by under 0.1 s.
        assert 3600 / capacity == pytest.approx([4.97, 4.74, 5.70], abs=0.05)
        assert delay == pytest.approx([13.0, 13.5, 10.6], abs=0.15)
        assert capacity[0] == pytest.approx(720, abs=5)
        assert by_turn(result, "queue_m")["WCE"] / 7.6 == pytest.approx(2.9, abs=0.05)
        junction = result.junctions.iloc[0]
        assert (junction["delay_s"], junction["los"]) == (pytest.approx(12.8, abs=0.15), "B")

    def test_hcm_example_2(self):
        trips = {"WN": 56, "WE": 152, "WS": 64, "ES": 156, "EW": 92, "EN": 72}
        trips |= {"SW": 76, "SN": 164, "SE": 116, "NE": 48, "NS": 124, "NW": 88}
        shared = dict.fromkeys(("WE", "WS", "EW", "EN"), "TR")
        turns = {f"{a}C{b}": {"lanes": 1, "lane_group": shared.get(a + b, b)} for a, b in trips}
        result = solved(CROSS, trips, nodes=STOP, turns=turns, heavy_share=0.02, period=900)
        assert 3600 / by_turn(result, "capacity")["WCN"] == pytest.approx(8.19, abs=0.1)
        assert [by_turn(result, "delay_s")[turn] for turn in ("WCN", "WCE")] == pytest.approx([12.1, 16.1], abs=0.3)
        delays = [by_link(result, "delay_s")[link] for link in ("WC", "EC", "SC", "NC")]
        assert delays == pytest.approx([15.3, 14.3, 13.1, 12.6], abs=0.3)
        assert [by_link(result, "los")[link] for link in ("WC", "EC")] == ["C", "B"]

    def test_alone_and_with_every_arm_full(self):
        assert by_turn(solved(CROSS, {"WE": 100}, nodes=STOP), "capacity")["WCE"] == pytest.approx(3600 / 3.9)
        full = solved(CROSS, dict.fromkeys(("WE", "EW", "NS", "SN"), 600), nodes=STOP)
        assert by_turn(full, "capacity")["WCE"] == pytest.approx(3600 / 9.6, rel=0.05)

    def test_without_coordinates_it_is_refused(self):
        with pytest.raises(combsig.InputError, match="node C is an all-way stop, but has no coordinates"):
            solved(CROSS, {"WE": 100}, nodes=STOP, places=False)


class TestTwoWayStops:
    def test_a_major_turn_from_its_own_lane_is_in_nobodys_way(self):
        """HCM exhibit 20-10."""
        for lane, conflicting in (({"lanes": 1}, 400), ({"penalty": 0}, 700)):
            turns = {"WCS": lane, "SCE": {"lanes": 1}}
            result = solved(TEE, {"WE": 400, "WS": 600, "SE": 300}, nodes=PRIORITY, turns=turns)
            assert by_turn(result, "capacity")["SCE"] == pytest.approx(gaps(conflicting))

    def test_the_queues_in_the_way_of_a_minor_left_turn_are_not_independent(self):
        """HCM equation 20-41."""
        trips, turns = {"WE": 300, "ES": 200, "NS": 120, "SW": 20}, {"SCW": {"lanes": 1}, "NCS": {"lanes": 1}}
        result = solved(CROSS, trips, links=MAJOR, nodes=PRIORITY, turns=turns, u_turns="dead-ends")
        major, ahead = (1 - by_turn(result, "saturation")[turn] for turn in ("ECS", "NCS"))
        assert by_turn(result, "capacity")["SCW"] == pytest.approx(gaps(700, 7.1, 3.5) / (1 / major + 1 / ahead - 1))


class TestInANetwork:
    @pytest.mark.parametrize(
        ("seed", "policy", "delay"),
        [(1, "webster", "platoon"), (2, "min-delay", "hcm"), (3, "p0", "webster"), (4, "fixed", "hcm")],
    )
    def test_the_gap_is_reached_and_owes_nothing_to_the_way_there(self, seed, policy, delay):
        model = with_lane_features(random_model(seed, load=0.9), seed)
        options = {"policy": policy, "delay": delay, "unreachable": "skip"}
        result = combsig.solve(model, **options)
        again = combsig.solve(model, start_from=result, **options)
        assert (result.summary["converged"], again.summary["iterations"]) == (True, 0)
        assert again.summary["relative_gap"] == pytest.approx(result.summary["relative_gap"], abs=1e-9)

    def test_optimise_gives_green_to_the_road_with_the_sharper_peak(self):
        links = {"stage": TWO_STAGES, "peak_hour_factor": {"SC": 0.6}}
        model = sketch("WC CE SC CN", {"WE": 500, "SN": 500}, links=links)
        along, across = greens(combsig.optimise(model, time_limit=2))
        assert across > 1.3 * along


class TestSimulated:
    """More come from S than can turn to E, so those who are served show the capacity."""

    @pytest.mark.parametrize(
        "turns",
        [
            {"SCE": {"lanes": 1, "on_red": 1}},
            {"SCE": {"channel": "yield"}},
            {"SCE": {"lanes": 1, "shared_with": "T"}, "SCN": {"lanes": 1, "lane_group": "T"}},
        ],
    )
    def test_a_turn_passes_about_its_capacity(self, turns):
        lanes = {"WC": 1, "CE": 2, "SC": 2, "CN": 1}
        details = {"links": {"stage": TWO_STAGES, "capacity": 4000, "lanes": lanes}, "nodes": {"C": {"cycle": 60}}}
        result = solved("WC CE SC CN", {"SE": 1800, "WE": 300}, turns=turns, options=FIXED, **details)
        served = by_turn(combsig.simulate(result, runs=2), "served")["SCE"]
        assert served == pytest.approx(1800 / by_turn(result, "saturation")["SCE"], rel=0.05)

    def test_an_all_way_stop_holds_traffic_up_and_peaks_are_said_to_be_left_out(self):
        result = solved("WC CE SC CN", {"WE": 900, "SN": 900}, nodes=STOP, links={"peak_hour_factor": 0.9})
        simulation = combsig.simulate(result, runs=1)
        assert by_turn(simulation, "served")["WCE"] == pytest.approx(3600 / 5.8, rel=0.04)
        assert any("Peak-hour factors are not simulated" in text for text in simulation.summary["warnings"])
