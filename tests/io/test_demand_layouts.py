"""Demand as people keep it: with names, footnotes, other periods, and other files beside it."""

import pytest

import combsig

LONG = "origin,destination,trips\n1,2,700\n2,1,30\n"


@pytest.fixture
def read(tmp_path):
    def model(demand, *others):
        (tmp_path / "nodes.csv").write_text("node_id\n1\n2\n")
        (tmp_path / "links.csv").write_text("from_node,to_node,fftime,lanes\n1,2,1,1\n2,1,1,1\n")
        for name in ("demand.csv", *others):
            (tmp_path / name).write_text(demand)
        return combsig.read_model(tmp_path)

    return model


@pytest.mark.parametrize(
    "demand",
    [
        "Zone,Name,1,2\n1,North,0,700\n2,South,30,0\n",
        LONG + "\nSource: survey of 2019\n",
        LONG + "Note: cars only,,\n",
        ",1,2\n1,0,700\n2,30,0\nSource: survey of 2019\n",
    ],
)
def test_names_and_footnotes_are_not_trips(read, demand):
    assert read(demand).demand[["origin", "destination", "trips"]].to_numpy().tolist() == [[1, 2, 700], [2, 1, 30]]


def test_a_second_matrix_is_named_as_the_fault(read):
    with pytest.raises(combsig.InputError, match="row 7: A second matrix starts here"):
        read("AM\n,1,2\n1,0,700\n2,30,0\n\nPM\n,1,2\n1,0,30\n2,700,0\n")


@pytest.mark.parametrize(
    ("unit", "is_warned"),
    [("veh/2h", True), ("07:00-10:00", True), ("15 min", True), ("veh/h", False), ("1 h", False), ("0800-0900", False)],
)
def test_a_heading_that_names_another_period_gets_a_warning(read, unit, is_warned):
    notes = read(LONG.replace("trips", f"trips ({unit})")).notes
    assert any("taken as the trips of one hour" in note for note in notes) == is_warned


@pytest.mark.parametrize(
    ("title", "is_warned"), [("Daily trips", True), ("AM (3 hours)", True), ("Weekday 2024 HGV at 08:00 h", False)]
)
def test_so_does_a_title(read, title, is_warned):
    notes = read(f"{title}\n,1,2\n1,0,700\n2,30,0\n").notes
    assert any("taken as the trips of one hour" in note for note in notes) == is_warned


@pytest.mark.parametrize("name", ["demand_hgv.csv", "timings.csv", "signals.csv", "turn_bans.csv"])
def test_a_file_that_may_be_meant_to_be_read_is_named(read, name):
    assert any(name in note for note in read(LONG, name).notes)
