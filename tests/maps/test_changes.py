from matplotlib.colors import to_hex

import combsig
from combsig import maps
from combsig.maps import style
from combsig.maps.frame import blank_axes
from tests.maps.looking import closing, drawn


def test_the_difference_map_has_a_band_of_the_right_colour_for_each_change(base):
    found = closing(base, {"from_node": 1, "to_node": 3})
    ax, change = maps.flow_change_map(found, blank_axes(), connectors=True), found.links["flow_change"]
    colours = [to_hex(colour) for colour in drawn(ax, "bands")[0].get_edgecolors()]
    assert (colours.count(style.MORE), colours.count(style.LESS)) == ((change >= 0.5).sum(), (change <= -0.5).sum())
    assert len(drawn(ax, "removed")[0].get_segments()) == 1


def test_no_difference_draws_nothing(base):
    same = combsig.compare(base, base)
    assert not drawn(maps.flow_change_map(same, blank_axes()), "bands")
    for draw in (maps.delay_change_map, maps.green_change_map, maps.benefit_map):
        assert not drawn(draw(same, blank_axes()), "circles")
