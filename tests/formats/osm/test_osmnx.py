"""Real OSMnx objects, made offline from a drawn file, give the model that the file does."""

import random

import geopandas as gpd
import pandas as pd
import pytest
from typer.testing import CliRunner

import combsig
from combsig import InputError
from combsig.cli.main import app
from tests.formats.osm.sketch import SIGNAL, signals, warned

ox = pytest.importorskip("osmnx", reason="needs the extra `dev`")


@pytest.fixture
def town(sketch):
    """Two dual carriageways, a bent street with a loop, a reversed one-way street and an all-way stop."""
    sketch.dual_crossing()
    sketch.way((200, -10), (300, 0), (200, 10), oneway="yes", name="Wide Road", lanes=2)
    sketch.way((300, 0), (400, 50), (500, 0), name="Bent Street", maxspeed="20 mph", lanes=4)
    sketch.way((500, 0), (600, 50), (600, -50), (500, 0), highway="residential", name="Loop")
    sketch.way((500, -300), (450, -100), (500, 0), oneway="-1", name="Back Lane")
    sketch.way((300, 0), (300, 200), name="Shut", access="private")
    sketch.node((500, 0), highway="stop")
    return sketch


def summary(model):
    links = model.links[["from_node", "to_node", "name", "length", "speed", "lanes", "capacity", "stage"]]
    controls = model.nodes.set_index("node_id")["control"].to_dict()
    return sorted(links.round(1).to_numpy().tolist()), controls, model.stages["green_s"].tolist(), len(model.turns)


def saved(save, name, **options):
    def make(graph, folder):
        save(graph, folder / name, **options)
        return folder / name

    return make


FORMS = {
    "graph": lambda graph, _: graph,
    "undirected": lambda graph, _: ox.convert.to_undirected(graph),
    "projected": lambda graph, _: ox.project_graph(graph),
    "frames": lambda graph, _: ox.graph_to_gdfs(graph),
    "reprojected frames": lambda graph, _: [f.to_crs(3857).reset_index() for f in ox.graph_to_gdfs(graph)[::-1]],
    "geopackage": saved(ox.save_graph_geopackage, "town.gpkg"),
    "directed geopackage": saved(ox.save_graph_geopackage, "town.gpkg", directed=True),
    "graphml": saved(ox.save_graphml, "town.graphml"),
}


@pytest.mark.parametrize("simplify", [True, False])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_model_of_the_osm_file(town, tmp_path, form, simplify):
    expected = town.read()
    graph = ox.graph_from_xml(town.path, simplify=simplify, retain_all=True)
    model = combsig.import_model("osmnx" if simplify else "osm", FORMS[form](graph, tmp_path))
    assert len(signals(model)) == 1 and "all_way_stop" in set(model.nodes["control"])
    assert summary(model) == summary(expected)
    assert warned(model, "turn restrictions") and warned(model, "useful_tags_way") and not warned(model, "Unknown")
    assert bool(warned(model, "simplify=False")) == simplify


def test_signals_at_stop_lines_survive_only_in_a_graph_that_is_not_simplified(sketch):
    sketch.crossroads("NESW")
    graphs = (ox.graph_from_xml(sketch.write(), simplify=simplify) for simplify in (False, True))
    assert [signals(combsig.import_model("osmnx", graph)) for graph in graphs] == [[sketch.node((0, 0))], []]


@pytest.mark.parametrize("form", ["graph", "geopackage", "graphml"])
def test_joined_ways_take_the_lowest_values(sketch, tmp_path, form):
    sketch.way((0, 0), (200, 0), highway="primary", oneway="yes", lanes=2, maxspeed=100, name="King's Road")
    sketch.way((200, 0), (400, 0), oneway="yes", lanes=10, maxspeed="30 mph", name="King's Road West")
    model = combsig.import_model("osmnx", FORMS[form](ox.graph_from_xml(sketch.write()), tmp_path))
    assert model.links[["lanes", "speed", "kind", "name"]].to_numpy().tolist() == [
        [2, 48.28, "secondary", "King's Road"]
    ]
    assert warned(model, "take the lowest")


@pytest.mark.parametrize("form", ["graph", "geopackage"])
def test_extra_tags_keep_their_direction(sketch, tmp_path, monkeypatch, form):
    monkeypatch.setattr(ox.settings, "useful_tags_way", [*ox.settings.useful_tags_way, "lanes:forward"])
    sketch.way((400, 0), (200, 50), (0, 0), lanes=3, lanes__forward=2)
    links = combsig.import_model("osmnx", FORMS[form](ox.graph_from_xml(sketch.write()), tmp_path)).links
    assert links.set_index("from_node")["lanes"].to_dict() == {sketch.node((400, 0)): 2, sketch.node((0, 0)): 1}


def test_an_edge_that_the_user_removed_stays_closed(sketch):
    sketch.crossroads()
    graph = ox.graph_from_xml(sketch.write())
    graph.remove_edge(sketch.node((0, 200)), sketch.node((0, 0)))
    north = combsig.import_model("osmnx", graph).links.query("name == 'N'")
    assert north["to_node"].tolist() == [sketch.node((0, 200))]


def test_a_motorway_with_no_oneway_tag_is_one_way(sketch):
    sketch.way((400, 0), (0, 0), highway="motorway")
    model = combsig.import_model("osmnx", ox.graph_from_xml(sketch.write()))
    assert model.links["to_node"].tolist() == [sketch.node((0, 0))]


def test_consolidated_junctions_keep_their_signal(town):
    graph = ox.consolidate_intersections(
        ox.project_graph(ox.graph_from_xml(town.write())), tolerance=15, dead_ends=True
    )
    assert len(signals(combsig.import_model("osmnx", graph))) == 1


@pytest.mark.parametrize("format", ["osm", "osmnx", "gis"])
def test_the_commands_take_the_geopackage(sketch, tmp_path, format):
    sketch.crossroads()
    sketch.node((0, 0), **SIGNAL)
    file = FORMS["geopackage"](ox.graph_from_xml(sketch.write()), tmp_path)
    done = CliRunner().invoke(app, ["import", format, str(file), "-o", str(tmp_path / "model")])
    assert "8 links, 5 nodes, 1 signal" in done.output


def test_other_sources_are_explained(town, tmp_path):
    graph = ox.graph_from_xml(town.write())
    nodes, edges = ox.graph_to_gdfs(graph)
    edges[["geometry"]].to_file(tmp_path / "roads.gpkg")
    (tmp_path / "cut.graphml").write_text("<graphml><graph>")
    for format, source, message in [
        ("osm", edges, r"A GeoDataFrame cannot be imported.*\(nodes, edges\)"),
        ("gmns", graph, "reads files, and not a MultiDiGraph"),
        ("osm", (nodes.iloc[1:], edges), "not among the nodes"),
        ("osm", (pd.DataFrame(nodes), pd.DataFrame(edges)), "no usable CRS"),
        ("osm", tmp_path / "roads.gpkg", "roads.gpkg: It lacks OSMnx's layers"),
        ("osm", tmp_path / "cut.graphml", "not a whole GraphML"),
    ]:
        with pytest.raises(InputError, match=message):
            combsig.import_model(format, source)


@pytest.mark.parametrize("seed", range(8))
def test_any_cells_give_a_model_or_a_refusal(town, seed):
    rng = random.Random(seed)
    cells = [None, "", "[", "[]", "[1,", "['a', nan]", "[{}]", [], [1, "x"], -1, 1e300, float("inf"), True, "x", {}]
    frames = [pd.DataFrame(f).reset_index().astype(object) for f in ox.graph_to_gdfs(ox.graph_from_xml(town.write()))]
    for frame in rng.choices(frames, k=3):
        frame.iat[rng.randrange(len(frame)), rng.randrange(frame.shape[1])] = rng.choice(cells)
    frames[0] = gpd.GeoDataFrame(frames[0].drop(columns="geometry"), geometry=[None] * len(frames[0]), crs=4326)
    try:
        assert len(combsig.import_model("osmnx", frames).links)
    except InputError as error:
        assert all(fault.fix for fault in error.faults)
