import numpy as np
import pandas as pd
import pytest

from combsig.model.labels import as_labels, match, natural_key, split_list
from tests.model.crossroads import assert_same, build, demand, fault, faults, links, nodes, noted


def test_spellings_of_one_id():
    cells = pd.Series([1, 1.0, "1", " 1", "1.0", b"1", "NA", "007", "1.10", -5, None, np.nan, pd.NA])
    assert as_labels(cells).tolist() == [*"111111", "NA", "007", "1.10", "-5", "", "", ""]


def test_match_across_types():
    assert match(pd.Series(["3", "x", None, 1.0, "03"]), pd.Series([1, 2, 3, 3])).tolist() == [2, -1, -1, 0, -1]
    assert match(pd.Series([7, None]), pd.Series([None, "a", "7"])).tolist() == [2, -1]
    assert match(pd.Series([7]), pd.Series([])).tolist() == [-1]


def test_natural_order_and_lists():
    assert sorted(["10", "A10", "2", "b", "A2", "1"], key=natural_key) == ["1", "2", "10", "A2", "A10", "b"]
    assert split_list(" 1.0; 2;") == split_list([1, 2]) == split_list("1,2") == ["1", "2"]


@pytest.mark.parametrize(
    "ids",
    [
        [40, 0, -3, 7, 2],
        [2**63 - 1, 2**63 - 2, 2**53 + 1, 2**32, -(2**63)],
        ["9999999999999999999", "9999999999999999998", "1", "2", "3"],
        ["NA", "007", "7", "Töölö", "-2310#1"],
    ],
)
def test_ids_come_out_as_they_went_in(ids):
    text = [str(i) for i in ids]
    model = build(
        links=links(link_id=text[:4], from_node=ids[:4], to_node=text[4]),
        nodes=nodes(node_id=ids, zone_id=[*text[:4], None]),
        demand=demand(f"{ids[1]},{ids[0]},5"),
    )
    assert model.nodes["node_id"].tolist() == ids
    assert model.nodes["zone_id"].dropna().tolist() == model.links["from_node"][::2].tolist() == ids[:4]
    assert model.links["link_id"][::2].tolist() == ids[:4]
    assert model.stages["node_id"].tolist() == [ids[4]] * 2
    assert model.demand[["origin", "destination"]].to_numpy().tolist() == [[ids[1], ids[0]]]


def test_mixed_spellings_give_the_clean_model():
    assert_same(build(links=links(from_node=["1", 2.0, " 3", "4.0"], to_node=5.0, stage=["1", 2.0, "1.0", 2])), build())


def test_leading_zeros_count_and_are_suggested():
    fault(("links", 1, "from_node"), "node 001", "Did you mean 1?", links=links(from_node=["001", 2, 3, 4]))


def test_garbled_accents_point_at_the_encoding():
    named = {"nodes": nodes(node_id=["Töölö", 2, 3, 4, 5]), "links": links(from_node=["TÃ¶Ã¶lÃ¶", 2, 3, 4])}
    fault(("links", 1, "from_node"), "Did you mean Töölö?", "UTF-8", **named)


def test_repeated_ids_give_both_rows():
    fault(("links", 4, "link_id"), "link 2 is repeated (see row 2)", links=links(link_id=[1, 2, 3, "2.0"]))
    twice = pd.concat([nodes(), nodes().tail(1)])
    fault(("nodes", 6, "node_id"), "node 5 is repeated (see row 5)", nodes=twice)


def test_unknown_node():
    fault(("links", 3, "from_node"), "node 9 is not in nodes", links=links(from_node=[1, 2, 9, 4]))


def test_links_without_ids_are_numbered():
    model = build(links=links(link_id=None))
    assert model.links["link_id"].tolist() == [1, 1, 2, 2, 3, 3, 4, 4]
    assert noted(model, "4 links with no link_id")


@pytest.mark.parametrize("ids", [[1, "5.41E+09", 3, 4], [1, 2.0**60, 3, 4], np.float32([1, 2**25, 3, 4])])
def test_ids_that_have_lost_digits(ids):
    fault(("links", 2, "link_id"), "text", links=links(link_id=ids))


@pytest.mark.parametrize(
    "date", ["01-Feb", "01. Feb", "1-mars", "2-okt", "Jan-02", "1/2/2025", pd.Timestamp("2025-01-02")]
)
def test_a_date_for_a_stage(date):
    [found] = faults(links=links(stage=[1, 2, date, 2]))
    assert (found.row, found.column) == (3, "stage")
    assert "date" in found.problem


def test_stage_names_that_only_resemble_dates():
    assert len(build(links=links(stage=["Main-1", "1-2", "2-main road", "1.5"])).stages) == 4
