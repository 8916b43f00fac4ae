import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from defusedxml import ElementTree
from matplotlib.colors import to_hex

from combsig.io.qgis import junctions_style, links_style
from combsig.io.results_folder import write_results
from combsig.maps import style

# The query by which QGIS finds a layer's default style.
DEFAULT_STYLE = """SELECT styleQML FROM layer_styles WHERE f_table_schema = '' AND f_table_name = ? AND useAsDefault
    AND f_geometry_column = (SELECT column_name FROM gpkg_geometry_columns WHERE table_name = f_table_name)"""


@pytest.fixture(scope="module")
def database(town_result, tmp_path_factory):
    folder = tmp_path_factory.mktemp("styled")
    write_results(town_result, folder)
    with closing(sqlite3.connect(folder / "results.gpkg")) as connection:
        yield connection


def painted(database, layer, paint):
    """Each row's colour under the layer's default style, whose rules are also valid SQL."""
    qml = ElementTree.fromstring(database.execute(DEFAULT_STYLE, [layer]).fetchone()[0])
    colours = {}
    for rule in qml.iterfind(".//rule[@checkstate='1']"):
        rgba = qml.find(f".//symbol[@name='{rule.get('symbol')}']//Option[@name='{paint}']").get("value")
        for (row,) in database.execute(f"SELECT fid - 1 FROM {layer} WHERE {rule.get('filter')}"):
            assert row not in colours
            colours[row] = to_hex(np.array(rgba.split(","), dtype=float) / 255)
    return colours


def test_links_have_the_flow_maps_colours_and_connectors_are_hidden(database, town_result):
    roads = town_result.links[town_result.links["kind"] != "connector"]
    wanted = np.where(roads["flow"] > 0, style.SATURATION.colour(roads["saturation"]), style.ROAD)
    assert painted(database, "links", "line_color") == dict(zip(roads.index, wanted, strict=True))


def test_junctions_have_their_levels_colour(database, town_result):
    assert painted(database, "junctions", "color") == town_result.junctions["los"].map(style.LEVELS).dropna().to_dict()


def test_the_gallerys_styles_are_up_to_date():
    folder = Path(__file__).parents[2] / "maps" / "qgis"
    assert (folder / "links-drive-on-left.qml").read_text(encoding="utf-8") == links_style(left=True)
    assert (folder / "junctions.qml").read_text(encoding="utf-8") == junctions_style()
