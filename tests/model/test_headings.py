"""No column that may matter is passed over in silence, and a slip is shown beside the fault that it caused."""

import pytest

import combsig
from combsig.demand.counts import locate_counts
from combsig.io.study_inputs import read_plan, read_trip_ends
from combsig.model.schema import TABLES
from combsig.network.reach import check_routes
from combsig.wording import WARNING
from tests.model.crossroads import build, demand, faults, links, nodes, signal, table

LATER = [(name, column.name) for name, schema in TABLES.items() for column in schema.columns if column.since > 1]
OPTIONAL = {
    "stages": table("node_id,stage", "5,1", "5,2"),
    "turns": table("from_link,to_link", "1,2", "1,3"),
    "conflicts": table("from_link,to_link,other_from_link", "1,2,3", "1,4,3"),
    "classes": table("vehicle_class", "all", "bus"),
    "departure_times": table("start_s", "0", "600"),
}
FRAMES = {"links": links(), "nodes": nodes(), "demand": demand(), **OPTIONAL}
PLAN = OPTIONAL["stages"]


def warnings(found):
    return [note for note in found.notes if note.startswith(WARNING)]


def greens(model):
    return model.stages["green_s"].tolist()


@pytest.fixture(scope="module")
def planned():
    return build(stages=PLAN.assign(green_s=[50, 32], cycle_s=90))


@pytest.mark.parametrize("name", TABLES)
def test_an_unknown_column_is_counted_in_every_table(name):
    frame = FRAMES[name].assign(gradient=[3] + [None] * (len(FRAMES[name]) - 1))
    [warning] = warnings(build(**{name: frame}))
    assert f"{name}: 'gradient' (1 row)" in warning


def test_bookkeeping_notes_and_empty_columns_are_not():
    quiet = dict.fromkeys(["fid", "OBJECTID", "Shape_Leng", "Notes", "survey comment", "ST_NAME", "Unnamed: 0"], 1)
    assert not warnings(build(links=links(**quiet, width=""), nodes=nodes(x=1, y=2)))


@pytest.mark.parametrize(("own", "left"), [(["Width"], 0), (["links.width"], 1), (["owner"], 2)])
def test_nor_are_those_that_the_user_owns(own, left):
    model = build(links=links(width=3), nodes=nodes(width=9), settings=combsig.Settings(own_columns=own))
    assert len(warnings(model)) == left


@pytest.mark.parametrize("name", ["paper", "town", "helsinki"])
def test_the_examples_give_no_warning(name):
    assert not warnings(combsig.read_example(name))


def test_an_import_owns_its_sources_columns_but_not_later_ones(tmp_path):
    links(gradient=3).to_file(tmp_path / "roads.gpkg")
    combsig.write_model(combsig.import_model("gis", tmp_path / "roads.gpkg"), tmp_path / "model")
    model = combsig.read_model(tmp_path / "model")
    assert "gradient" in model.links and not warnings(model)
    [warning] = warnings(model.replace(links=model.links.assign(camber=1)))
    assert "camber" in warning


def test_counts_and_trip_ends_are_warned_of_too(planned):
    [warning] = warnings(locate_counts(table("link_id,count,pm,site", "1,5,7,a"), planned))
    assert "'pm' (1 row)" in warning and "site" not in warning
    ends = table("zone,origins,attractons", "1,5,7", "2,7,5")
    assert "'attractons' (2 rows)" in warnings(combsig.make_demand(build(demand=None), trip_ends=ends))[0]
    assert not read_trip_ends(ends, population="origins").attrs["unused"]


@pytest.mark.parametrize(
    "heading", ["green_time", "Green time", "Green time (s)", "Green (sec)", "Effective green", "green", "GreenTime"]
)
def test_a_green_time_is_read_by_its_usual_names(planned, saved, heading):
    frame = PLAN.assign(**{heading: [66, 16], "cycle_s": 90})
    plan = read_plan(saved(f"node_id;stage;{heading}\n5;1;66,0\n5;2;16,0\n"))
    for model in (build(stages=frame), planned.with_plan(frame), planned.with_plan(plan)):
        assert greens(model) == [66, 16]
        [warning] = warnings(model)
        assert f"{heading} is read as green_s" in warning


@pytest.mark.parametrize("columns", [{"Green (%)": [70, 20]}, {"green_am": [66, 16]}, {"green": ["N-S", "E-W"]}])
def test_a_doubtful_one_is_only_pointed_out(planned, columns):
    frame = PLAN.assign(**columns, cycle_s=90)
    assert greens(build(stages=frame)) == [41, 41]
    slip, idle = warnings(planned.with_plan(frame))
    assert "is not used (2 rows). If it means green_s" in slip and "changes nothing" in idle


def test_a_plan_with_no_greens_says_so_and_a_results_own_columns_do_not(planned):
    assert "has no green_s" in warnings(planned.with_plan(PLAN.assign(cycle_s=100)))[0]
    model = planned.with_plan(PLAN.assign(green_s=[60, 20], lost_time_s=5, today_green_s=[50, 32], today_cycle_s=90))
    assert greens(model) == [60, 20] and not warnings(model)
    assert not warnings(combsig.apply_scenario(planned, {"change_signal": {"node_id": 5, "cycle": 90}}))


@pytest.mark.parametrize(
    ("tables", "heading", "problem"),
    [
        ({"links": links(capacity=None, capcity=900)}, "capcity", "neither capacity"),
        ({"links": links(capacity=None, AM_CAP=900)}, "AM_CAP", "neither capacity"),
        ({"links": links(capacity=None, kapazitaet=900)}, "kapazitaet", "neither capacity"),
        ({"links": links(fftime=None, speed_mph=30)}, "speed_mph", "neither fftime"),
        ({"links": links(stage=None, stge=1), "stages": PLAN}, "stge", "no link or turn has a stage"),
        ({"nodes": nodes(zone_id=None, zon_id=[*"abcd", ""]), "demand": demand("a,b,1")}, "zon_id", "zone a"),
        ({"stages": PLAN.assign(green_s=40, cycle_s=90, lost_tme=5)}, "lost_tme", "does not add up"),
        ({"nodes": signal(cycle=20, min_gren=5)}, "min_gren", "signal 5"),
    ],
)
def test_a_slip_is_named_beside_its_fault(tables, heading, problem):
    assert any(problem in fault.problem and heading in fault.fix for fault in faults(**tables))


def test_also_in_a_plan_in_counts_and_where_trips_have_no_route(planned, faults_of):
    assert "gren_s" in faults_of(planned.with_plan, PLAN.assign(gren_s=41))[0].fix
    assert "lnk_id is not used" in faults_of(locate_counts, table("lnk_id,count", "1,5"), planned)[0].fix
    assert "directon" in faults_of(check_routes, build(links=links(direction=None, directon=0)))[0].fix


@pytest.mark.parametrize(("name", "column"), LATER)
def test_a_users_own_text_under_a_later_name_is_set_aside(planned, name, column):
    frame = FRAMES[name].assign(**{column: "see plan"})
    model = build(**{name: frame})
    assert set(getattr(model, name)[f"source_{column}"]) == {"see plan"}
    assert f"column {column} is not used" in warnings(model)[0]
    if name == "stages":
        model = planned.with_plan(frame.assign(green_s=[66, 16]))
        assert greens(model) == [66, 16] and f"column {column} is not used" in warnings(model)[0]


def test_but_text_in_an_edited_copy_or_a_scenario_is_a_fault(planned, faults_of):
    assert faults_of(planned.replace, stages=planned.stages.assign(offset_s="soon"))
    change = {"change_turn": {"from_link": 1, "to_link": 2, "channel": "slip"}}
    assert "free" in str(faults_of(combsig.apply_scenario, planned, change)[0])
