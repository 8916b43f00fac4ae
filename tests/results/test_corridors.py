import numpy as np
import pytest

import combsig
from combsig.results.corridors import CorridorFinder
from combsig.results.green_bands import Lights, Wave, turn_lights, widest_band
from combsig.results.signal_plan import StageTiming, signal_plans
from tests.results.arterial import arterial, solved


def waves(result, start="A", end="C"):
    return [Wave(way, signal_plans(result)) for way in CorridorFinder(result).between(start, end).directions]


def widths(*arguments, **options):
    return [wave.band.width for wave in waves(solved(*arguments, **options))]


def test_a_perfect_wave_is_as_wide_as_the_green_and_the_way_back_has_none():
    # In 80 s, green is 36 s. Back from C, it must leave in 60-96 for C, in 0-36 for B, and in 20-56 for A.
    out, back = waves(solved([0, 30, 60], [80] * 3))
    assert out.band == (0, 36, 80) and out.describe() == "A band of 36 s in 80 s passes all 3 signals"
    assert back.sentences() == "No green band passes all 3 signals. One of 16 s passes 2 of the signals."


@pytest.mark.parametrize("options", [{}, {"back": "dual"}, {"drawn": False}])
def test_alternate_offsets_give_the_whole_green_both_ways(options):
    assert widths([0, 30, 0], **options) == [26, 26]


def test_a_late_signal_narrows_the_band_and_simultaneous_greens_leave_none():
    assert widths([0, 40, 0]) == [16, 16]
    assert widths([50, 20, 50]) == [26, 26]  # across the cycle's end
    assert widths([0, 0, 0]) == [0, 0]


def test_unequal_cycles_have_no_band_unless_one_is_a_multiple():
    out, _ = waves(solved([0, 30, 0], [60, 60, 70]))
    assert (
        out.sentences() == "No lasting band: the cycles differ, from 60 to 70 s. One of 26 s passes 2 of the signals."
    )
    assert waves(solved([0, 30, 60], [120, 60, 120]))[0].band == (0, 26, 120)


def test_the_band_is_the_one_found_by_trying_every_moment():
    rng, moments = np.random.default_rng(0), np.arange(0.05, 120, 0.1)
    for _ in range(100):
        starts, greens, seconds = (
            rng.integers(0, 60, 3),
            rng.integers(20, 55, 3),
            np.r_[0, rng.integers(9, 900, 2) / 10],
        )
        passes = ((moments[:, None] + seconds - starts) % 60 < greens).all(axis=1)
        longest = max(map(len, "".join(".x"[int(ok)] for ok in passes).split("."))) / 10
        lights = [Lights(60, [(start, "green", green)]) for start, green in zip(starts, greens, strict=True)]
        assert widest_band(lights, seconds).width == pytest.approx(longest * (longest >= 1))


def test_an_intergreen_that_is_a_stage_of_its_own_shows_amber():
    timing = StageTiming([38, 3, 16], [0, 0, 3], [38, 0, 16], [0, 3, 3], [0, 0, 0], 0, [()] * 3)
    assert turn_lights(timing, [0], []) == [("green", 38), ("amber", 3), ("red", 19)]
    assert turn_lights(timing, [2], []) == [("red", 41), ("green", 16), ("amber", 3)]


def test_the_way_back_takes_the_other_carriageway():
    result = solved([0, 30, 0], back="dual")
    corridor = CorridorFinder(result).between("a", "Main Cedar")
    assert [[stop.node for stop in way.stops] for way in corridor.directions] == [list("ABC"), list("cba")]
    assert corridor.back.at_stops(corridor.back.places) == pytest.approx([600, 300, 0], abs=1)
    assert not corridor.remark()


def test_a_one_way_street_runs_with_its_traffic_whichever_end_is_given_first():
    corridor = CorridorFinder(solved([0, 30, 0], back="none")).between("C", "A")
    assert corridor.ends == ("A", "C") and corridor.remark() == "No road was found beside it for the way back."


def test_a_way_back_that_is_cut_is_said_to_be():
    model = arterial([0, 30, 0])
    model = model.replace(links=model.links[model.links["link_id"] != "B-A"], demand=model.demand[:1])
    corridor = CorridorFinder(combsig.solve(model, policy="fixed")).between("A", "C")
    assert [stop.node for stop in corridor.back.stops] == ["C", "B"] and "only in part" in corridor.remark()


def test_a_corridor_that_turns_has_the_lights_of_its_turn():
    out, _ = waves(solved([0, 0, 0]), "AS", "B")
    assert [(stop.movement, stop.stage) for stop in out.direction.stops] == [("right", "2"), ("ahead", "1")]
    assert out.band == (30, 26, 60)


@pytest.mark.parametrize(
    ("ends", "problem"),
    [("AA", "start and end at node A"), ("WA", "passes only one signal"), ("AZ", "There is no node Z")],
)
def test_ends_that_make_no_corridor_are_refused(ends, problem):
    with pytest.raises(combsig.InputError, match=problem):
        CorridorFinder(solved([0, 0, 0])).between(*ends)


def test_the_main_corridor_is_the_busier_direction_and_is_given_once():
    (corridor,) = CorridorFinder(solved([0, 0, 0, 0], back="dual")).main()
    assert corridor.ends == ("A", "D") and corridor.back.signals == 4
