"""`demand --counts` finds again the parameters of the demand that made the counts."""

import numpy as np
import pandas as pd
import pytest

import combsig
from combsig import InputError
from tests.demand.grid import grid, quarters


def counts_of(model):
    links = combsig.solve(model, gap=1e-3).links.query("kind != 'connector'")
    return links[["link_id", "from_node"]].assign(count=links["flow"])


def total(model):
    return model.demand["trips"].sum()


@pytest.fixture(scope="module")
def made():
    """Made again, so that its connectors' times are those that the fitting will find."""
    return combsig.make_demand(combsig.make_demand(grid(), zone_count=9, trips=1000))


def test_the_level_and_the_tide_are_found_and_hold_on_other_counts(made):
    x = made.nodes.dropna(subset="zone_id").set_index("zone_id").geometry.x
    east = np.sign(made.demand["destination"].map(x) - made.demand["origin"].map(x))
    truth = made.replace(demand=made.demand.assign(trips=made.demand["trips"] * 0.4 * 1.5**east))
    counts = counts_of(truth)
    counts["held_out"] = np.arange(len(counts)) % 3 == 0
    fitted = combsig.make_demand(made, counts=counts.assign(count=counts["count"].mask(counts["held_out"], 3000)))
    assert total(fitted) == pytest.approx(total(truth), rel=0.1)
    assert fitted.demand["trips"][east > 0].sum() > 1.6 * fitted.demand["trips"][east < 0].sum()
    assert fitted.settings.synthetic_demand
    assert any("fitted to 80 counts" in note and "eastward tide x 1." in note for note in fitted.settings.notes)
    assert any("40 held-out counts" in note for note in fitted.settings.notes)


def test_given_trip_ends_keep_their_proportions():
    ends = np.array([100, 200, 300, 250])
    truth = combsig.make_demand(grid(), zones=quarters(origins=2 * ends, destinations=2 * ends))
    fitted = combsig.make_demand(grid(), zones=quarters(origins=ends, destinations=ends), counts=counts_of(truth))
    assert fitted.demand.groupby("origin")["trips"].sum().to_numpy() == pytest.approx(2 * ends, rel=0.03)


def test_counts_that_the_roads_cannot_carry_are_warned_of(made):
    counts = counts_of(made)
    fitted = combsig.make_demand(made, counts=counts.assign(count=12 * counts["count"]))
    assert any(note.startswith("Warning") and "cannot carry" in note for note in fitted.settings.notes)
    assert not any("cannot carry" in note for note in combsig.make_demand(fitted).settings.notes)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"trips": 100}, "both set the number"),
        ({}, "Every count is held out"),
        ({"counts": None, "hour": "8:00"}, "none"),
    ],
)
def test_refusals(made, options, said):
    counts = pd.DataFrame({"link_id": [1], "count": [100], "held_out": [1]})
    with pytest.raises(InputError, match=said):
        combsig.make_demand(made, **{"counts": counts} | options)


def test_a_motorway_follows_its_own_count_and_no_other():
    model = grid(more=[(7, 57, 1, "motorway"), (58, 8, 1, "motorway"), (7, 5, 1, "motorway_link")])
    counts = counts_of(made := combsig.make_demand(model, zone_count=4))
    on_motorway = counts["link_id"].isin(model.links["link_id"][model.links["kind"] == "motorway"])
    counts["count"] *= 0.5
    for held_out, said in ((on_motorway, "motorways x 1.00"), (False, "motorways x 0.")):
        assert said in " ".join(combsig.make_demand(made, counts=counts.assign(held_out=held_out)).settings.notes)
