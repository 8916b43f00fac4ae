"""Small models for tests, drawn from named points and arrows such as "WC" (one-way, W to C) or "W-C" (two-way)."""

import geopandas as gpd
import pandas as pd
import shapely

import combsig

PLACES = {"C": (0, 0), "W": (-400, 0), "E": (400, 0), "N": (0, 400), "S": (0, -400)}
TEE, CROSS = "W-C E-C S-C", "W-C E-C S-C N-C"
TWO_STAGES = {"WC": 1, "EC": 1, "NC": 2, "SC": 2}


def sketch(roads, trips, *, links=None, nodes=None, places=None, turns=None, conflicts=None, stages=None, **settings):
    """A link's id is its two ends, and any third letter tells parallel links apart.

    `trips` is {"WE": 100}; `links` is {column: value, or {link: value}}; `nodes` is {node: {column: value}};
    `turns` is {"WCE": {column: value}}; `conflicts` is {"SCE": {"WCE": weight, or "WC" for all its turns}};
    `stages` is {node: {column: values}}. `places=False` leaves the coordinates out.
    """
    ids = [i for road in roads.split() for i in ([road[::2], road[::-2]] if "-" in road else [road])]
    link_table = pd.DataFrame({"link_id": ids, "from_node": [i[0] for i in ids], "to_node": [i[1] for i in ids]})
    usual = {"capacity": 1800, "fftime": 1.0}
    for column, value in (usual | (links or {})).items():
        link_table[column] = [value.get(i, usual.get(column)) for i in ids] if isinstance(value, dict) else value
    names = sorted({end for i in ids for end in i[:2]})
    node_table = pd.DataFrame([{"node_id": name, **(nodes or {}).get(name, {})} for name in names])
    if places is not False:
        at = PLACES | (places or {})
        side = -1 if settings.get("driving_side") == "left" else 1
        at = {name: (side * x, y) for name, (x, y) in at.items()}
        link_table = gpd.GeoDataFrame(link_table, geometry=[shapely.LineString([at[i[0]], at[i[1]]]) for i in ids])
        node_table = gpd.GeoDataFrame(node_table, geometry=[shapely.Point(at[name]) for name in names])
    rows = {
        "turns": [_turn(turn) | values for turn, values in (turns or {}).items()],
        "conflicts": [
            _turn(turn) | {"other_from_link": other[:2], "other_to_link": other[1:] if other[2:] else None, "weight": w}
            for turn, others in (conflicts or {}).items()
            for other, w in others.items()
        ],
        "stages": [
            row
            for node, columns in (stages or {}).items()
            for row in pd.DataFrame({"node_id": node, **columns}).to_dict("records")
        ],
    }
    demand = pd.DataFrame([(*pair, n) for pair, n in trips.items()], columns=["origin", "destination", "trips"])
    tables = {name: pd.DataFrame(found) for name, found in rows.items() if found}
    return combsig.Model(link_table, node_table, demand, **tables, settings=combsig.Settings(**settings))


def _turn(name):
    return {"node_id": name[1], "from_link": name[:2], "to_link": name[1:]}


def solved(*drawing, options=None, **details):
    result = combsig.solve(sketch(*drawing, **details), **{"gap": 1e-9} | (options or {}))
    assert result.summary["converged"]
    return result


def by_turn(result, column):
    """A column of the result's turns, by names such as "WCE"."""
    turns = result.turns
    return dict(zip(turns["from_link"] + turns["to_node"], turns[column], strict=True))


def by_link(result, column):
    return dict(zip(result.links["link_id"], result.links[column], strict=True))


def greens(result):
    return result.stages["green_s"].tolist()
