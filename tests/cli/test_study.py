import json

import pandas as pd
import pytest


@pytest.fixture
def combsig(command, tmp_path, monkeypatch):
    """Runs a command in a folder with a small model: ids that look like options, and no coordinates."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model").mkdir()
    files = {
        "model/links.csv": "link_id,from_node,to_node,fftime,capacity\n-5,-1,2,1,500\n-6#1,-1,2,1.2,500\n7,2,3,1,900",
        "model/nodes.csv": "node_id\n-1\n2\n3",
        "model/demand.csv": "origin,destination,trips\n-1,3,900",
        "close.toml": "[[close_link]]\nlink_id = -5",
        "cut.toml": "[[close_link]]\nlink_id = 7",
        "counts.csv": "link_id,count\n7,1200",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text + "\n")

    def run(line, status=0):
        code, printed = command(*line.split())
        assert code == status, printed
        return printed

    run("run model -o base --no-maps")
    return run


def test_a_scenario_is_run_and_compared(combsig):
    assert "Closed link -5." in combsig("run model --scenario close.toml --start-from base -o closed --no-maps")
    assert "travellers lose" in combsig("compare base closed -o change")
    change = pd.read_csv("change/links.csv").set_index("link_id")["flow_change"]
    assert change["-5"] == pytest.approx(-change["-6#1"]) == -pd.read_csv("base/links.csv")["flow"][0]
    assert change["7"] == 0


def test_ids_that_look_like_options_are_ids(combsig):
    combsig("select-link base -6#1 --from-node -1 -o users")
    assert pd.read_csv("users/demand.csv")["trips"].sum() == pytest.approx(pd.read_csv("base/links.csv")["flow"][1])
    assert "From node -1 to node 3" in combsig("route base -1 3 -o way")
    assert "no route: 1 pair" in combsig("skim base -o skim.csv")


def test_a_model_without_coordinates_or_junctions_is_simulated(combsig, tmp_path):
    printed = combsig("simulate base -o driven --runs 2 --arrivals even")
    assert "900 of 900 arrived" in printed
    assert "No length is given" in printed
    assert "There are no maps" in (tmp_path / "driven/report.html").read_text()
    assert "run `combsig simulate`" in combsig("report driven", status=2)
    combsig("simulate base -o driven --no-maps")
    assert len(json.loads((tmp_path / "driven/summary.json").read_text())["lost_by_run_s"]) == 5
    assert not (tmp_path / "driven/report.html").exists()


def test_counts_are_checked_and_fitted(combsig, tmp_path):
    assert "is not met" in combsig("validate base counts.csv -o check --no-maps")
    assert "from 900 to 1,200 trips" in combsig("estimate model counts.csv -o fitted")
    combsig("run fitted -o again --no-maps")
    combsig("validate again counts.csv -o check --no-maps")
    assert json.loads((tmp_path / "check/summary.json").read_text())["geh_under_5"] == 1


def test_a_batch_with_a_failure_writes_the_rest_and_exits_2(combsig):
    assert "no route" in combsig("batch model close.toml cut.toml -o all --no-maps", status=2)
    assert pd.read_csv("all/results.csv")["status"].tolist() == ["done", "done", "failed"]
    assert "done earlier" in combsig("batch model close.toml -o all --no-maps")
    combsig("batch model close.toml -o all --no-maps --max-iterations 0", status=3)


@pytest.mark.parametrize(
    "line",
    [
        "compare base base -o base",
        "select-link base 7 -o base",
        "simulate base -o base",
        "simulate model -o out",
        "simulate base -o out --runs 0",
        "validate base counts.csv -o base",
        "estimate model counts.csv -o model",
        "run model --scenario close.toml --start-from base -o base",
        "batch model close.toml -o model",
        "run model --scenario missing.toml -o out",
        "estimate model counts.csv -o out --hold-out 2",
        "skim base -o skim.txt",
    ],
)
def test_bad_requests_exit_2_and_touch_nothing(combsig, tmp_path, line):
    def contents():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    before = contents()
    combsig(line, status=2)
    assert contents() == before
