"""Values that can be read, but may well mean something else, get a warning. Ordinary ones get none."""

import json

import pytest

import combsig

ROAD = {"SPEED_KPH": 50, "LANES": 1, "ONEWAY": "yes"}


def warnings(model):
    return " ".join(note for note in (*model.settings.notes, *model.notes) if note.startswith("Warning"))


def layer(folder, rows, **options):
    lines = ({"type": "LineString", "coordinates": [[9, 50 + n / 100], [9, 50.01 + n / 100]]} for n in range(len(rows)))
    features = [{"type": "Feature", "properties": r, "geometry": line} for r, line in zip(rows, lines, strict=True)]
    (folder / "roads.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return combsig.import_model("gis", folder / "roads.geojson", **options)


def gmns(folder, **cells):
    link = {"link_id": 1, "from_node_id": 1, "to_node_id": 2, "length": 1, "free_speed": 50, "lanes": 3}
    link |= {"capacity": 1800} | cells
    (folder / "config.csv").write_text("long_length,speed\nkm,kph\n")
    (folder / "node.csv").write_text("node_id,x_coord,y_coord\n1,5000,0\n2,6000,0\n")
    (folder / "link.csv").write_text(f"{','.join(link)}\n{','.join(map(str, link.values()))}\n")
    return combsig.import_model("gmns", folder)


def test_ordinary_files_get_no_warning(tmp_path):
    assert warnings(layer(tmp_path, [ROAD | {"CAPACITY": 900}])) == ""
    (tmp_path / "gmns").mkdir()
    assert warnings(gmns(tmp_path / "gmns", allowed_uses="auto;private", facility_type="arterial")) == ""


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ([ROAD | {"LANES": "['1', '2']"}], "LANES is a list on 1 link"),
        ([ROAD, ROAD | {"SPEED_KPH": 999}], "speed is too high for a road on 1 link"),
        ([ROAD, ROAD | {"LANES": 99}], "lanes is too high for a road on 1 link"),
        ([ROAD | {"LENGTH_KM": 5}], "The lengths are taken to be in km"),
        ([ROAD | {"TOLL": 2}], "Tolls on 1 link cost nothing"),
        ([ROAD | {"LANES": 3, "CAPACITY": 900}], "low for so many lanes"),
        ([ROAD | {"DATA1": 50}], "'DATA1' (1 link), which would set delay functions"),
        ([{"SPEEDLIMIT": limit} for limit in (25, 35, 45, 99)], "SPEEDLIMIT is taken to be in km/h"),
        ([ROAD, {"ONEWAY": "yes"}, {"ONEWAY": "yes"}], "The speed of 2 links is assumed"),
    ],
)
def test_in_a_layer(tmp_path, rows, said):
    assert said in warnings(layer(tmp_path, rows))


@pytest.mark.parametrize(
    ("headings", "said"), [("trips,hgv", "trips.csv: 'hgv' (1 row)"), ("Trips (daily),note", "trips of one hour")]
)
def test_in_a_layers_matrix(tmp_path, headings, said):
    (tmp_path / "trips.csv").write_text(f"origin,destination,{headings}\n1,2,100,40\n")
    assert said in warnings(layer(tmp_path, [ROAD], matrix=tmp_path / "trips.csv"))


def test_negative_lanes_are_one_fault(tmp_path):
    with pytest.raises(combsig.InputError) as refused:
        layer(tmp_path, [ROAD | {"LANES": -1}])
    assert [fault.column for fault in refused.value.faults] == ["LANES"]


@pytest.mark.parametrize(
    ("cells", "said"),
    [
        ({"capacity": 5400}, "too high for that on 1 link (1)"),
        ({"facility_type": "cycleway"}, "Cars may use 1 link (1) whose facility_type"),
        ({"allowed_uses": "private;bus"}, "1 link (1) whose allowed_uses are not known ('private;bus')"),
    ],
)
def test_in_gmns(tmp_path, cells, said):
    assert said in warnings(gmns(tmp_path, **cells))


def test_the_speeds_of_tntp_are_no_slip(tmp_path):
    head = "<NUMBER OF ZONES> 2\n<NUMBER OF NODES> 2\n<FIRST THRU NODE> 1\n<NUMBER OF LINKS> 1\n<END OF METADATA>\n"
    (tmp_path / "a_net.tntp").write_text(head + "1 2 2000 1 1 0.15 4 60 0 1 ;\n")
    (tmp_path / "a_trips.tntp").write_text("<NUMBER OF ZONES> 2\n<END OF METADATA>\nOrigin 1\n2 : 1500;\n")
    assert warnings(combsig.import_model("tntp", tmp_path)) == ""


def synchro(folder, code=0, lanes="Lanes,2,1"):
    rows = "[Nodes] INTID,TYPE,X,Y 1,1,0,0 2,0,500,0 3,1,1000,0 [Links] RECORDNAME,INTID,EB Up_ID,2,1 Distance,2,500 "
    rows += "Speed,2,30 Up_ID,3,2 Distance,3,500 Speed,3,30 [Lanes] RECORDNAME,INTID,EBT Phase1,2,2 "
    rows += f"{lanes} Volume,2,600 [Timeplans] RECORDNAME,INTID,DATA Cycle_Length,2,60 Control_Type,2,{code} "
    rows += "[Phases] RECORDNAME,INTID,D2,D4 Yellow,2,4,4 Start,2,0,40 End,2,40,0"
    (folder / "UTDF.csv").write_text(rows.replace(" ", "\n").replace("_", " "))
    return combsig.import_model("utdf", folder / "UTDF.csv")


@pytest.mark.parametrize(("code", "is_warned"), [(0, False), (3, False), (4, True)])
def test_a_control_type_of_synchro_that_is_not_a_signals(tmp_path, code, is_warned):
    assert ("Control Type of 1 signal" in warnings(synchro(tmp_path, code))) == is_warned


@pytest.mark.parametrize(
    ("lanes", "is_warned"),
    [
        ("Lanes,2,1 SatFlow,2,1863", False),
        ("Lanes,2,3 SatFlow,2,1863", True),
        ("Lanes,2,3 SatFlow,2,*1863", False),
        ("Lanes,2,1 SatFlow,2,1863 HeavyVehicles,2,40", True),
    ],
)
def test_a_saturation_flow_that_an_edit_has_left_behind(tmp_path, lanes, is_warned):
    assert ("The SatFlow of 1 lane group" in warnings(synchro(tmp_path, lanes=lanes))) == is_warned


@pytest.mark.parametrize(("options", "is_warned"), [({}, True), ({"begin": 0}, False)])
def test_an_hour_that_is_chosen_for_the_user_from_a_day_of_sumo(tmp_path, options, is_warned):
    (tmp_path / "a.net.xml").write_text(
        '<net><junction id="a" x="0" y="0"/><junction id="b" x="100" y="0"/><junction id="c" x="200" y="0"/>'
        '<edge id="ab" from="a" to="b"><lane id="ab_0" speed="14" length="100"/></edge>'
        '<edge id="bc" from="b" to="c"><lane id="bc_0" speed="14" length="100"/></edge>'
        '<connection from="ab" to="bc" fromLane="0" toLane="0"/></net>'
    )
    (tmp_path / "a.rou.xml").write_text('<routes><flow id="f" from="ab" to="bc" end="36000" number="900"/></routes>')
    (tmp_path / "a.sumocfg").write_text('<c><n value="a.net.xml"/><r value="a.rou.xml"/></c>')
    model = combsig.import_model("sumo", tmp_path / "a.sumocfg", **options)
    assert ("810 leave at other times" in warnings(model)) == is_warned
