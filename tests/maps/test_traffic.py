import dataclasses

import pytest
from matplotlib.colors import to_hex

import combsig
from combsig.maps import delay_map, flow_map, green_map, style
from combsig.maps.frame import blank_axes
from tests.maps.looking import part, symbols, words


def test_a_fixed_scale_makes_two_runs_compare(town_result):
    quieter = dataclasses.replace(town_result, links=town_result.links.assign(flow=town_result.links["flow"] / 2))
    full, half = (flow_map(result, blank_axes(), max_flow=2000, labels=False) for result in (town_result, quieter))
    widths = part(full, "bands").get_linewidths()
    assert max(part(half, "bands").get_linewidths()) == pytest.approx(max(widths) / 2)
    assert list(widths) == sorted(widths), "big flows are drawn last, on top"
    assert [label.get_text() for label in half.get_legend().get_texts()] == ["200", "500", "1,000", "2,000"]


def test_a_circle_has_the_area_of_its_delay_and_the_colour_of_its_level(town_result):
    circles = part(delay_map(town_result, blank_axes(), labels=False), "junctions")
    junctions = town_result.junctions.assign(lost=lambda table: table["flow"] * table["delay_s"]).nlargest(5, "lost")
    areas = circles.get_sizes()[::-1][:5]
    assert areas / areas[0] == pytest.approx((junctions["lost"] / junctions["lost"].max()).to_numpy())
    assert [to_hex(colour) for colour in circles.get_facecolor()[::-1][:5]] == [
        style.LEVELS[x] for x in junctions["los"]
    ]


def test_maps_say_when_there_is_nothing_to_show(crossroads):
    result = crossroads(signal=False)
    assert "There are no signals here." in words(green_map(result, blank_axes()))
    assert "No junction here holds traffic up." in words(delay_map(result, blank_axes()))
    with pytest.raises(combsig.InputError, match="no coordinates"):
        flow_map(crossroads(drawn=False), blank_axes())


def test_the_legend_names_each_symbol_that_is_drawn_and_no_other(town_result):
    assert {"street", "direction", "signal"} <= symbols(flow_map(town_result, blank_axes(), labels=False))
    for saturation in (0.9, 1.1):
        result = dataclasses.replace(town_result, junctions=town_result.junctions.assign(saturation=saturation))
        assert ("an arm is over capacity" in symbols(delay_map(result, blank_axes(), labels=False))) == (saturation > 1)


def test_a_long_name_breaks_between_its_streets_and_is_not_cut(crossroads):
    result = crossroads()
    junctions = result.junctions.assign(name="South Patterson Park Avenue / East Baltimore Street")
    found = words(delay_map(dataclasses.replace(result, junctions=junctions), blank_axes()))
    assert {"South Patterson Park Avenue /", f"East Baltimore Street, {junctions['delay_s'][0]:.0f} s"} <= set(found)
