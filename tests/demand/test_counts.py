import io

import numpy as np
import pandas as pd
import pytest

import combsig
from combsig.demand.counts import geh, rmse_percent, within_flow_limit


@pytest.fixture(scope="module")
def town():
    return combsig.solve(combsig.read_example("town"))


def table(text):
    return pd.read_csv(io.StringIO(text.replace(" ", "\n")))


def test_the_measures_of_a_worked_example():
    count, modelled = np.array([1000, 600, 3000.0]), np.array([1100, 450, 3300.0])
    assert geh(modelled, count) == pytest.approx([3.09, 6.55, 5.35], abs=0.005)
    assert within_flow_limit(modelled, count).tolist() == [True, False, True]
    assert rmse_percent(modelled, count) == pytest.approx(13.18, abs=0.005)
    assert geh(np.zeros(1), np.zeros(1)) == 0


def test_a_runs_own_links_and_turns_fit_it_exactly(town):
    own = pd.concat(
        [town.links[["link_id", "from_node", "flow"]], town.turns[["node_id", "from_link", "to_link", "flow"]]]
    )
    found = combsig.validate(town, own.rename(columns={"flow": "count"}))
    assert found.counts["modelled"].tolist() == pytest.approx(own["flow"].tolist(), abs=1e-6)
    assert found.fit[["set", "counts"]].to_numpy().tolist()[1:] == [
        ["links", len(town.links)],
        ["turns", len(town.turns)],
    ]


def test_a_count_with_no_direction_is_of_both_and_screenlines_add_up(town):
    flows = town.links.set_index(["link_id", "from_node"])["flow"]
    found = combsig.validate(town, table("link_id,to_node,count,screenline 15,,100,A 49,29,50,A 1,,5000, 2,,,A"))
    assert found.counts["modelled"].tolist() == pytest.approx([flows[15].sum(), flows[49, 4], flows[1].sum()])
    assert found.screenlines[["count", "modelled"]].to_numpy().tolist() == [
        [150, pytest.approx(flows[15].sum() + flows[49, 4])]
    ]
    assert not found.summary["meets_tag"]
    assert found.summary["notes"] == ["counts: 1 row with no count left out."]


def test_counts_as_a_spreadsheet_saves_them(town, tmp_path):
    path = tmp_path / "counts.csv"
    path.write_text("Zählung 2024\n\nLINK_ID;From Node;Count\n15;5;210,5\n", encoding="utf-16")
    assert combsig.validate(town, path).counts[["link_id", "to_node", "count"]].to_numpy().tolist() == [[15, 13, 210.5]]


def test_every_fault_is_given_with_its_row(town, tmp_path):
    rows = ["999,,,,,5", "15,4,,,,5", "15,,,,,-5", ",,1,15,,5", ",,14,15,4,5", ",,15,15,,5", "15,,14,15,,5", ",,,,,5"]
    (tmp_path / "c.csv").write_text("\n".join(["link_id,from_node,from_link,to_link,node_id,count", *rows]))
    with pytest.raises(combsig.InputError) as caught:
        combsig.validate(town, tmp_path / "c.csv")
    found = {fault.row: fault.problem for fault in caught.value.faults}
    wanted = ["not in the model", "does not leave node 4", "is -5", "do not meet", "another node", "both ends"]
    for row, words in enumerate([*wanted, "a link and a turn", "is empty"], start=2):
        assert words in found[row]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("link_id,volume 1,5", "If volume is meant"),
        ("road,count 1,5", "no column link_id"),
        ("link_id,count", "no counts"),
    ],
)
def test_a_table_that_is_not_counts(town, text, message):
    with pytest.raises(combsig.InputError, match=message):
        combsig.validate(town, table(text))
