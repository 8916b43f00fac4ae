import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex

import combsig
from combsig import maps
from combsig.maps import style
from combsig.maps.canvas import blank_axes

HOSTILE = r"</script><b>$\frac{$ =1+1 {0}"


@pytest.fixture(scope="module")
def base():
    model = combsig.read_example("paper")
    return combsig.solve(model.replace(links=model.links.assign(name=HOSTILE), nodes=model.nodes.assign(name=HOSTILE)))


def drawn(ax, gid):
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]


def closing(base, link):
    return combsig.compare(
        base, combsig.solve(base.model, scenario={"name": HOSTILE, "close_link": link}, start_from=base)
    )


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


def test_the_scatter_plot_has_every_count_where_it_belongs(base):
    counts = pd.DataFrame({"link_id": base.links["link_id"][:2], "count": [10, 900]})
    found = combsig.validate(base, counts)
    points = maps.counts_chart(found, blank_axes()).child_axes[0].collections[-1].get_offsets()
    assert sorted(points.tolist()) == [[10, base.links["flow"][0]], [900, base.links["flow"][1]]]


def test_the_spread_map_rings_the_unsettled_signals(base):
    result = combsig.solve(base.model.replace(demand=base.model.demand.assign(trips=800.0)), starts=8)
    circles = drawn(maps.spread_map(result, blank_axes()), "circles")[0].get_offsets()
    assert np.sort(circles, axis=0) == pytest.approx(np.sort(result.junctions.get_coordinates(), axis=0))


def test_users_text_stays_text_in_every_page_and_picture(base, tmp_path):
    link = base.links["link_id"][0]
    counts = pd.DataFrame({"link_id": [link], "count": 300, "screenline": HOSTILE})
    found = [closing(base, {"link_id": link}), combsig.select_link(base, link), combsig.validate(base, counts)]
    for number, each in enumerate(found):
        folder = each.write(tmp_path / str(number))
        page = (folder / "report.html").read_text()
        assert "&lt;/script&gt;&lt;b&gt;" in page
        assert "<b>$" not in page
        assert page.count("<img") == len(list(folder.glob("*.png"))) > 0
    assert gpd.read_file(tmp_path / "0/comparison.gpkg", layer="links")["status"].tolist().count("removed") == 1
