import pytest

from combsig import read_example, write_model


@pytest.fixture
def combsig(command, monkeypatch, tmp_path):
    """The command, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return command


def test_an_example_is_copied_and_described(combsig):
    assert combsig("example", "paper", "-o", "my model")[0] == 0
    status, text = combsig("check", "my model")
    assert status == 0
    for words in ("8 one-way links", "2 signals", "2,200 synthetic trips per hour, 4 zones", "No faults"):
        assert words in text


def test_an_unknown_example_gets_a_suggestion(combsig):
    assert combsig("example", "towns") == (2, "combsig: There is no example called 'towns'. Did you mean town?\n")


def test_an_edited_example_is_not_copied_over(combsig, tmp_path):
    combsig("example", "paper")
    (tmp_path / "paper/demand.csv").write_text("mine")
    assert combsig("example", "paper")[0] == 2
    assert (tmp_path / "paper/demand.csv").read_text() == "mine"


def test_check_lists_the_faults_of_every_file(combsig, tmp_path):
    combsig("example", "paper")
    (tmp_path / "paper/demand.csv").write_text("origin,destination,trips\n1,99,5\n")
    (tmp_path / "paper/turns.csv").write_text("from_link,to_link\n1,77\n")
    status, text = combsig("check", "paper")
    assert status == 2
    assert "demand.csv, row 2, column destination" in text
    assert "turns.csv, row 2, column to_link" in text


def test_check_stops_at_trips_with_no_route(combsig, tmp_path):
    combsig("example", "paper")
    (tmp_path / "paper/demand.csv").write_text("origin,destination,trips\n1,5,5\n5,1,7\n")
    status, text = combsig("check", "paper")
    assert (status, "--unreachable skip" in text) == (2, True)


def test_only_a_fresh_import_may_lack_demand(combsig, tmp_path):
    write_model(read_example("paper").replace(demand=None), "imported")
    status, text = combsig("check", "imported")
    assert (status, "combsig demand imported" in text) == (0, True)
    combsig("example", "paper")
    (tmp_path / "paper/demand.csv").unlink()
    status, text = combsig("check", "paper")
    assert (status, "no demand.csv" in text) == (2, True)
