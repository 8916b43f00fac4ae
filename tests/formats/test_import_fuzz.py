"""A damaged source gives a model or an InputError, and nothing else."""

import os
import random
import re
import shutil
from pathlib import Path

import geopandas as gpd
import pytest
import shapely

import combsig

SAMPLES = Path(__file__).parent / "samples"
SEEDS = range(int(os.environ.get("COMBSIG_FUZZ_SEEDS", 20)))
CELLS = [
    "",
    "0",
    "-1",
    "1",
    "2",
    "4",
    "0.5",
    "99",
    "1e400",
    "nan",
    "inf",
    "9" * 25,
    "x",
    "é",
    '"',
    "1;2",
    "=1+1",
    "[Lanes]",
]


def damaged(text, draw):
    lines = text.split("\n")
    at = draw.randrange(len(lines))
    match draw.randrange(8):
        case 0:
            del lines[at]
        case 1:
            lines.insert(at, draw.choice(lines))
        case 2:
            return text[: draw.randrange(len(text) + 1)]
        case _:
            parts = re.split(r"([,\t]| +)", lines[at])
            parts[draw.randrange(0, len(parts), 2)] = draw.choice(CELLS)
            lines[at] = "".join(parts)
    return "\n".join(lines)


def imports_or_explains(format, source, tmp_path, **options):
    try:
        model = combsig.import_model(format, source, **options)
    except combsig.InputError as error:
        assert all(fault.problem and fault.fix for fault in error.faults)
    else:
        combsig.write_model(model, tmp_path / "model")
        assert len(combsig.read_model(tmp_path / "model").links) == len(model.links)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("format", ["tntp", "utdf", "gmns"])
def test_damaged_text(tmp_path, format, seed):
    draw, folder = random.Random(seed), shutil.copytree(SAMPLES / format, tmp_path / "source")
    for path in draw.choices(sorted(folder.iterdir()), k=draw.randint(1, 3)):
        path.write_text(damaged(path.read_text(encoding="utf-8"), draw), encoding="utf-8")
    imports_or_explains(format, folder, tmp_path)


@pytest.mark.parametrize("seed", SEEDS)
def test_odd_layers(tmp_path, seed):
    draw = random.Random(seed)
    names = [
        "A",
        "B",
        "ID",
        "DIR",
        "AB_LANES",
        "BA_LANES",
        "LENGTH",
        "SPEED",
        "from_node",
        "to_node",
        "capacity",
        "name",
    ]
    rows = draw.randint(1, 6)

    def place():
        return draw.randrange(3) / 1000, 50 + draw.randrange(3) / 1000

    def cells():
        choices = draw.choice([[1, 2, 3], [0, 1, None], [1.5, 30.0], ["1", "x", ""], range(1, 1000)])
        return [draw.choice(choices) for _ in range(rows)]

    lines = [shapely.LineString([place(), place()]) if draw.random() < 0.95 else None for _ in range(rows)]
    columns = {name: cells() for name in draw.sample(names, draw.randint(0, 5))}
    gpd.GeoDataFrame(columns, geometry=lines, crs=4326).to_file(tmp_path / "roads.gpkg")
    for name in draw.sample(["nodes", "signals"], draw.randint(0, 2)):
        points = [shapely.Point(place()) if draw.random() < 0.95 else None for _ in range(rows)]
        columns = {name: cells() for name in draw.sample(["ID", "N", "CENTROID", "control"], draw.randint(0, 2))}
        gpd.GeoDataFrame(columns, geometry=points, crs=4326).to_file(tmp_path / "roads.gpkg", layer=name)
    imports_or_explains("gis", tmp_path / "roads.gpkg", tmp_path, mapping=draw.choice([None, None, "cube", "transcad"]))
