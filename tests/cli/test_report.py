import pytest


@pytest.fixture
def results(town_result, tmp_path):
    return town_result.write(tmp_path / "out", maps=False)


@pytest.fixture
def report(command):
    return lambda *arguments: command("report", *arguments)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file() and path.name[0] != "."}


def test_it_draws_everything_and_leaves_the_tables_alone(results, report, town_result):
    before = contents(results)
    assert report(results, "--format", "png", "--format", "pdf", "--junction", "8")[0] == 0
    after = contents(results)
    assert before.items() <= after.items()
    pictures = {f"{stem}.{suffix}" for stem in ("flow", "green", "delay", "junction-8") for suffix in ("png", "pdf")}
    assert set(after) - set(before) == pictures | {"report.html", "results.xlsx"}
    assert after["flow.png"].startswith(b"\x89PNG")
    assert after["flow.pdf"].startswith(b"%PDF")
    town_result.write(results, maps=False)
    assert set(contents(results)) == set(before), "a new run leaves no stale pictures"


def test_it_can_draw_a_part_into_another_folder(results, report, town_result, tmp_path):
    x, y = town_result.junctions.geometry.iloc[0].coords[0]
    extent = f"{x - 300},{y - 300},{x + 300},{y + 300}"
    assert report(results, "-o", tmp_path / "part", "--extent", extent, "--max-flow", 5000, "--format", "svg")[0] == 0
    assert b">5,000<" in (tmp_path / "part" / "flow.svg").read_bytes()
    assert "flow.svg" not in contents(results)


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        (["--extent", "1,2"], "four numbers"),
        (["--extent", "0,0,1,1"], "the whole network is"),
        (["--junction", "nowhere"], "junctions.csv"),
        (["--max-flow", "0"], "above 0"),
        (["--max-delay", "inf"], "above 0"),
        (["--labels", "some"], "auto, names"),
    ],
)
def test_bad_options_exit_2_and_change_nothing(results, report, arguments, advice):
    before = contents(results)
    status, message = report(results, *arguments)
    assert status == 2
    assert advice in message
    assert contents(results) == before


def test_a_model_without_coordinates_gets_a_report_and_is_told_why_it_has_no_maps(report, crossroads, tmp_path):
    results = crossroads(drawn=False).write(tmp_path / "out", maps=False)
    status, message = report(results)
    assert status == 0
    assert "no maps, as the model has no coordinates" in message
    assert "Wrote report.html, results.xlsx in" in message
