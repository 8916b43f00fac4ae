import contextlib
import random

import numpy as np
import pandas as pd
import pytest

from combsig import InputError, Model
from combsig.model import schema
from combsig.model.schema import TABLES
from tests.model.crossroads import (
    assert_same,
    build,
    demand,
    fault,
    faults,
    inbound,
    links,
    nodes,
    noted,
    outbound,
    signal,
    table,
)

FUZZ_ROUNDS = 80
ODD_CELLS = [
    None, "", " ", "NA", "x", "é", "1;2", ";", "0", 0, -1, 1, 2, 3, 5, 9, 0.5, 60, 1e-300, 1e300, np.inf, np.nan, True,
    2**70, "1e999", "²", "{}", b"\xff", [1, 2], {"a": 1}, pd.Timestamp("2025-01-02"), "signal", "priority", "Total",
]  # fmt: skip


def rich_tables():
    """A model that uses every table."""
    return {
        "links": links(
            capacity=[900, None, None, 800],
            capacity_ba=[None, 700, None, None],
            lanes=[1, 2, 1, 2],
            fftime=[1, None, 2, None],
            speed=50,
            direction=[0, 0, 0, 1],
            stage_ba=["3", None, None, None],
            barred=["truck", None, None, None],
            barred_ba=[None, "truck", None, None],
            way=[2**60, 2, 3, 4],
            way_ba=[2**60 + 1, 2, 3, 4],
        ),
        "nodes": nodes(controller=["A", None, None, None, "A"], name="x", greens=[None] * 4 + ["20;20;20;10"]),
        "demand": table("origin,destination,trips,vehicle_class", "1,3,30,car", "4,2,5,truck"),
        "stages": table("node_id,stage,green_s,remark", "5,P,10,zebra", "5,1,20,"),
        "turns": table("from_link,to_link,stage,yields,lane_group,lanes", "1,2,1;2,1,a,1", "1,3,,,b,2", "4,1,,,,"),
        "conflicts": table("from_link,to_link,other_from_link,other_to_link", "1,2,3,1", "1,2,4,"),
        "classes": table("vehicle_class,pce", "car,1", "truck,2"),
        "departure_times": table("origin,destination,start_s,end_s,weight", "1,3,5,,1", "4,,0,900,2", ",,0,3600,1"),
    }


def test_every_fault_at_once():
    found = faults(
        links=links(capacity=[-1, 1, 1, 1], from_node=[1, 2, 3, 9], fftime=[1, "x", 1, 1]),
        nodes=signal(cycle=30, min_green=20),
        demand=demand("1,7,5", "1,2,-1"),
        turns=table("from_link,to_link", "1,8"),
    )
    assert [(f.file, f.row, f.column) for f in found] == [
        ("links", 1, "capacity"),
        ("links", 2, "fftime"),
        ("links", 4, "from_node"),
        ("nodes", 5, "min_green"),
        ("demand", 1, "destination"),
        ("demand", 2, "trips"),
        ("turns", 1, "to_link"),
    ]


def test_a_fault_in_many_rows_is_summed_up():
    found = faults(demand=demand(*["1,2,-1"] * 100))
    assert len(found) == 20
    assert "80 more rows (21, 22" in found[-1].fix


def test_missing_tables_and_columns():
    fault(("nodes", None, "node_id"), "If ID is meant", nodes=nodes(node_id=None, ID=range(5)))
    fault(("links", None, None), "no links", links=links().head(0))
    fault(("links", None, None), "data frame", links="links.shp")


def test_ids_may_be_the_index():
    assert_same(
        build(nodes=nodes().set_index("node_id"), demand=demand().set_index(["origin", "destination"])), build()
    )


def test_limits(monkeypatch):
    fault(("links", 1, "link_id"), "characters long", links=links(link_id=["x" * 5000, 2, 3, 4]))
    many = links(stage=[";".join(map(str, range(61))), 1, 1, 1])
    fault(("nodes", 5, "node_id"), "61 stages, and the limit is 60", links=many)
    monkeypatch.setattr(schema, "MAX_ZONES", 3)
    fault(("demand", None, None), "4 zones have trips, and the limit is 3")
    monkeypatch.setitem(schema.MAX_ROWS, "links", 3)
    fault(("links", None, None), "4 rows, and the limit is 3")


def test_inputs_are_left_alone():
    tables = rich_tables()
    Model(**tables)
    for name, frame in rich_tables().items():
        pd.testing.assert_frame_equal(tables[name], frame)


def test_frames_rebuild_an_equal_model():
    model = Model(**rich_tables())
    frames = model.to_frames()
    assert frames["links"]["direction"].tolist() == [0, 0, 0, 1]
    assert outbound(model, "barred") == ["", "truck", ""]
    assert_same(Model(**frames), model)
    assert_same(model.replace(), model)
    assert_same(model.with_plan(model.stages), model)
    assert model.replace().notes == model.notes


def test_worked_out_values_follow_an_edit():
    model = build(links=links(capacity=[None, 500, None, None], lanes=1, fftime=None, speed=30, length=500))
    edited = model.links.assign(lanes=2, speed=60)
    edited.loc[4, "capacity"] = 123
    wider = model.replace(links=edited)
    assert inbound(wider, "capacity") == [3600, 500, 123, 3600]
    assert outbound(wider, "capacity") == [3600, 500, 3600, 3600]
    assert inbound(wider, "sat_flow") == [3600] * 4
    assert inbound(wider, "fftime") == [0.5] * 4
    assert inbound(model, "capacity") == [1800, 500, 1800, 1800]


def test_each_direction_follows_its_own_edit():
    model = build(links=links(capacity=None, lanes=1))
    fixed = model.replace(links=model.links.assign(capacity=[123, *[1800] * 7]))
    wider = fixed.replace(links=fixed.links.assign(lanes=2))
    assert wider.links["capacity"].tolist() == [123, *[3600] * 7]
    assert_same(Model(**wider.to_frames()), wider)


def test_lanes_known_in_one_direction_only():
    model = build(links=links(lanes=2, stage_ba=1))
    edited = model.replace(links=model.links.assign(lanes=[2, np.nan] * 4))
    assert edited.links["sat_flow"].tolist() == [3600, 1000] * 4
    assert_same(Model(**edited.to_frames()), edited)


def test_a_turn_follows_its_links_new_stage():
    model = build(turns=table("from_link,to_link,stage", "1,2,", "1,3,1"))
    edited = model.links.assign(stage=["2", "", "2", "", "1", "", "2", ""])
    assert model.replace(links=edited).turns["stage"].tolist() == ["2", "1"]


def test_closing_a_direction_takes_its_turns_along():
    model = build(turns=table("from_link,to_link", "1,2", "2,1"))
    closed = model.replace(links=model.links.drop(0))
    assert closed.turns[["from_link", "from_row", "to_row"]].to_numpy().tolist() == [[2, 1, 0]]
    assert closed.links.loc[0, ["link_id", "from_node", "to_node"]].tolist() == [1, 5, 1]


def test_a_signal_becomes_a_roundabout():
    model = build()
    changed = model.replace(nodes=model.nodes.replace({"control": {"signal": "roundabout"}}), notes=["Scheme B"])
    assert changed.stages.empty
    assert noted(changed, "Scheme B")


def test_an_edit_is_checked():
    model = build()
    with pytest.raises(InputError, match="capacity is -1"):
        model.replace(links=model.links.assign(capacity=-1))
    with pytest.raises(TypeError, match="no table 'link'"):
        model.replace(link=model.links)


def test_repr():
    assert repr(build()) == "<Model: 8 links, 5 nodes, 1 signal, 4 zones, 500 trips per hour>"


def damaged(rng):
    tables = rich_tables()
    for _ in range(rng.randint(1, 3)):
        name = rng.choice(list(TABLES))
        frame, column, chance = tables[name], rng.choice(TABLES[name].names), rng.random()
        if chance < 0.1:
            tables[name] = frame.drop(columns=column, errors="ignore")
        elif chance < 0.2:
            tables[name] = frame.sample(
                rng.randint(0, len(frame)), replace=chance < 0.13, random_state=rng.randrange(99)
            )
        elif len(frame):
            cells = list(frame[column]) if column in frame else [None] * len(frame)
            cells[rng.randrange(len(cells))] = rng.choice(ODD_CELLS)
            tables[name] = frame.assign(**{column: pd.Series(cells, frame.index, dtype=object)})
    return tables


@pytest.mark.filterwarnings("error")
def test_damaged_tables_are_refused_or_give_a_sound_model():
    sound = []
    for seed in range(FUZZ_ROUNDS):
        with contextlib.suppress(InputError):
            sound.append(Model(**damaged(random.Random(seed))))
    assert len(sound) > 10
    for model in sound:
        assert np.isfinite(model.links[["fftime", "capacity", "sat_flow", "alpha", "beta"]]).all(axis=None)
        stages = model.stages
        cycles = (stages["green_s"] + stages["lost_time"]).groupby(stages["node_id"]).transform("sum")
        assert cycles.tolist() == pytest.approx(stages["cycle_s"].tolist())
        assert set(stages["node_id"]) == set(model.nodes["node_id"][model.nodes["control"] == "signal"])
        assert_same(Model(**model.to_frames()), model)
