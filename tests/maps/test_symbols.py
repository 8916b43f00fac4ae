import numpy as np
import pandas as pd
import pytest

import combsig
from combsig.maps import flow_map, style
from combsig.maps.frame import blank_axes
from tests.maps.looking import X, Y, colour_at, part, rendered


@pytest.mark.parametrize(("side", "up"), [("right", -1), ("left", 1)])
def test_bands_lie_on_the_driving_side_with_width_by_flow_and_colour_by_saturation(crossroads, side, up):
    result = crossroads(side=side)
    ax = flow_map(result, blank_axes(), labels=False)
    pixels = rendered(ax, dpi=288)

    def width(colour, direction):
        steps = np.arange(1, 100) / 4 * direction
        return sum(colour_at(ax, pixels, X - 400, Y, up=step) == colour for step in steps) / 4

    # The west arm carries 800 veh/h eastwards, and 100 back on a link with no signal at its end.
    eastbound = result.links.set_index("from_node").loc["W"]
    assert 0.5 < eastbound["saturation"] < 0.85
    assert width(style.SATURATION.colour(eastbound["saturation"]), up) == pytest.approx(15, abs=0.5)
    assert width(style.SATURATION.colours[0], -up) == pytest.approx(15 / 8, abs=0.5)


def test_parallel_links_on_one_line_lie_side_by_side(crossroads):
    model = crossroads().model
    twin = model.links[model.links["from_node"] == "W"].assign(link_id="twin")
    result = combsig.solve(model.replace(links=pd.concat([model.links, twin], ignore_index=True)))
    bands = part(flow_map(result, blank_axes(), labels=False), "bands")
    from_west = bands.xy[np.flatnonzero(np.diff(bands.line, prepend=-1)), 0] < X - 400
    widths, shifts = np.asarray(bands.get_linewidths())[from_west], bands.shifts[from_west]
    assert len(shifts) == 2
    assert np.ptp(shifts) >= widths.mean()
