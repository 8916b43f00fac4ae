"""A Synchro file laid on a map of the same streets."""

import numpy as np
import pytest
import shapely

import combsig
from combsig import InputError, Model
from combsig.formats.utdf.alignment import pair_junctions
from tests.demand.grid import frames, grid
from tests.stand_ins import SAMPLES, synchro_streets

UTDF = SAMPLES / "utdf/UTDF.csv"


@pytest.fixture(scope="module")
def streets(tmp_path_factory):
    synchro_streets(path := tmp_path_factory.mktemp("osm") / "streets.osm.pbf")
    return path


def by_heading(model, turns):
    """Turns under names such as `EN`, for one that arrives eastbound and leaves northbound."""

    def way(line):
        x, y = np.subtract(line.coords[-1], line.coords[0])
        return "NESW"[round(np.degrees(np.arctan2(x, y)) / 90) % 4]

    ways = model.links.geometry.map(way).to_numpy()
    return turns.set_index(ways[turns["from_row"]] + ways[turns["to_row"]])


def test_the_signal_gets_the_files_plan_lanes_and_counts(streets):
    ours, theirs = combsig.import_model("osm", streets, synchro=UTDF), combsig.import_model("utdf", UTDF)
    signal = ours.nodes[ours.nodes["control"] == "signal"].iloc[0]
    assert not signal["inferred"]
    timings = ["stage", "green_s", "cycle_s", "offset_s", "amber_s", "lost_time"]
    assert ours.stages[timings].to_numpy().tolist() == theirs.stages[timings].to_numpy().tolist()
    turns = by_heading(ours, ours.turns[(ours.turns["node_id"] == signal["node_id"]) & ~ours.turns["banned"]])
    assert turns["count"][["NW", "NN", "EN", "EE", "WS", "WN"]].tolist() == [20, 100, 60, 500, 70, 30]
    assert turns.loc["EE", ["lanes", "sat_flow"]].tolist() == [2, 3500]
    own = by_heading(theirs, theirs.turns[(theirs.turns["node_id"] == 1) & ~theirs.turns["banned"]])
    assert turns["stage"].to_dict() == own["stage"].to_dict()
    assert combsig.make_demand(ours).stages["green_s"].tolist() == ours.stages["green_s"].tolist()


def test_the_file_serves_as_counts(streets):
    model = combsig.make_demand(combsig.import_model("osm", streets), counts=UTDF)
    found = combsig.validate(combsig.solve(model), UTDF)
    assert found.counts["count"].sum() == 1390 + 1155
    assert found.counts["modelled"].sum() == pytest.approx(1390 + 1155, rel=0.15)


def test_a_file_of_another_place_is_refused(tmp_path):
    synchro_streets(tmp_path / "other.osm.pbf", cross="Elm Street")
    with pytest.raises(InputError, match="cannot be found in the model"):
        combsig.import_model("osm", tmp_path / "other.osm.pbf", synchro=UTDF)


def redrawn(signals):
    """The grid in feet, turned by two degrees, about another origin."""
    links, nodes = frames(size=9, signals=signals)
    turn = np.array([[np.cos(0.035), np.sin(0.035)], [-np.sin(0.035), np.cos(0.035)]]) / 0.3048
    moved = (
        table.set_geometry(shapely.transform(table.geometry.to_numpy(), lambda xy: xy @ turn - 9e5)).set_crs(
            None, allow_override=True
        )
        for table in (links.assign(length=200), nodes)
    )
    return Model(*moved)


def test_unnamed_signals_are_found_by_their_pattern_unless_it_repeats():
    signals = (11, 12, 25, 33, 47, 51, 66, 72, 77)
    ours, theirs = grid(size=9, signals=signals), redrawn(signals)
    pairs, doubts = pair_junctions(theirs, ours, np.flatnonzero(theirs.nodes["control"] == "signal"), "file")
    assert not doubts
    assert [(pair.ours, pair.is_whole) for pair in pairs] == [(pair.theirs, True) for pair in pairs]
    assert len(pairs) == len(signals)
    everywhere = grid(size=9, signals=range(90))
    with pytest.raises(InputError, match="cannot be found"):
        pair_junctions(theirs, everywhere, np.array([10]), "file")
