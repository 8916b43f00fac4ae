from itertools import combinations

import pytest
import shapely

import combsig
from combsig.maps import junction_sheet
from combsig.maps.frame import blank_axes
from combsig.maps.junction import schematics
from tests.maps.looking import words


@pytest.mark.parametrize(("side", "kerb"), [("right", -1), ("left", 1)])
def test_lanes_lie_on_the_driving_side_in_the_order_of_their_turns(crossroads, side, kerb):
    result = crossroads(side=side)
    (schematic,) = schematics(result, ["C"])
    assert [arm.tag for arm in schematic.arms] == ["N", "E", "S", "W"]
    from_west = {schematic.arms[r.end].tag: r for r in schematic.ribbons if schematic.arms[r.start].tag == "W"}
    across = {tag: ribbon.path[0].imag for tag, ribbon in from_west.items()}
    assert across["S"] < across["E"] < across["N"]
    assert all(kerb * offset > 0 for offset in across.values())
    assert from_west["E"].width == pytest.approx(3 * from_west["N"].width)


def test_every_used_turn_of_the_town_is_drawn_with_room_for_its_figure(town_result):
    drawn = schematics(town_result, town_result.junctions["node_id"])
    used = town_result.turns.index[town_result.turns["flow"] >= 0.5]
    assert set(used) <= {ribbon.turn for schematic in drawn for ribbon in schematic.ribbons}
    for schematic in drawn:
        tails = shapely.points([(ribbon.path[0].real, ribbon.path[0].imag) for ribbon in schematic.ribbons])
        assert all(a.distance(b) > 0.1 for a, b in combinations(tails, 2))


@pytest.mark.parametrize("drawn", [True, False])
def test_the_sheet_gives_turning_flows_and_both_plans(crossroads, drawn):
    result = crossroads(drawn=drawn)
    found = words(junction_sheet(result, "C", blank_axes()))
    # Flow ratios of 400 and 800 share 82 s of green as 27.3 and 54.7.
    assert {"600", "200", "100", "400", "Stage A: 27 s", "Stage B: 55 s", "41", "cycle 90 s"} <= set(found)
    with pytest.raises(combsig.InputError, match="Node W is not a signal"):
        junction_sheet(result, "W")
