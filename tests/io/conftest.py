import itertools
import json

import pytest

# Three nodes on a line, a kilometre apart on the British grid, with a signal in the middle.
LINKS = [
    {"link_id": 1, "from_node": 1, "to_node": 2, "capacity": 1500, "fftime": 1.5, "stage": "1"},
    {"link_id": 2, "from_node": 2, "to_node": 3, "capacity": 900, "fftime": 2.0},
    {"link_id": 3, "from_node": 3, "to_node": 2, "capacity": 900, "fftime": 2.0, "stage": "2"},
    {"link_id": 4, "from_node": 2, "to_node": 1, "capacity": 1500, "fftime": 1.5},
]


def _layer(rows, geometry):
    features = [{"type": "Feature", "properties": row, "geometry": geometry(row)} for row in rows]
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::27700"}}
    return json.dumps({"type": "FeatureCollection", "crs": crs, "features": features})


def _place(node):
    return [400_000 + 1000 * node, 300_000]


@pytest.fixture
def street(tmp_path):
    """Make a small model folder. `links` sets columns (None removes one); other keywords are files, as model_toml."""
    count = itertools.count()

    def make(links=None, **files):
        folder = tmp_path / f"street {next(count)} é"
        folder.mkdir()
        rows = [row | {"ends": [row["from_node"], row["to_node"]]} for row in LINKS]
        for name, cells in (links or {}).items():
            for row, cell in zip(rows, cells or [None] * len(rows), strict=True):
                row.pop(name, None) if cells is None else row.update({name: cell})
        files = {
            "links_geojson": _layer(
                rows, lambda r: {"type": "LineString", "coordinates": [*map(_place, r.pop("ends"))]}
            ),
            "nodes_geojson": _layer(
                [{"node_id": node} for node in (1, 2, 3)],
                lambda r: {"type": "Point", "coordinates": _place(r["node_id"])},
            ),
            "demand_csv": "origin,destination,trips\n1,3,600\n3,1,250.5\n",
        } | files
        for name, content in files.items():
            if content is not None:
                data = content if isinstance(content, bytes) else content.encode()
                (folder / ".".join(name.rsplit("_", 1))).write_bytes(data)
        return folder

    return make
