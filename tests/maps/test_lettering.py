import warnings

import geopandas as gpd
import pandas as pd

import combsig
from combsig.maps import flow_map, lettering
from combsig.maps.frame import blank_axes
from tests.maps.looking import HOSTILE, closing, rendered, words


def test_other_scripts_are_drawn_if_a_font_has_them_and_else_left_out(awkward_result, monkeypatch):
    ax = flow_map(awkward_result, blank_axes())
    assert "شارع الملك" in words(ax), "matplotlib's own font has Arabic"
    assert ("세종대로" in words(ax)) == lettering.can_draw("세종대로")
    monkeypatch.setattr(lettering, "_family_with", lambda character: "DejaVu Sans" if ord(character) < 0x3000 else None)
    with warnings.catch_warnings(action="error"):
        ax = flow_map(awkward_result, blank_axes(), title="세종 plan")
        rendered(ax)
    assert ax.get_title() == "?? plan"
    assert "세종대로" not in words(ax)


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


def test_a_long_title_is_wrapped_and_never_cut(town_result):
    title = "Closing the bridge and retiming the ring road, " * 3 + "x" * 120
    ax = flow_map(town_result, blank_axes(), title=title)
    rendered(ax)
    assert "".join(ax.get_title().split()) == title.replace(" ", "")
    box = ax.title.get_window_extent()
    assert box.x1 < ax.figure.bbox.x1 and box.y1 < ax.figure.bbox.y1
