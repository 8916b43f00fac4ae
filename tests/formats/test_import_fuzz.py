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
NUMBERS = ["0", "-1", "1", "2", "4", "0.5", "99", "1e400", "nan", "inf", "9" * 25]
CELLS = ["", *NUMBERS, "x", "é", '"', "1;2", "=1+1", "[Lanes]"]
NAMES = ["A", "B", "ID", "DIR", "AB_LANES", "BA_LANES", "LENGTH", "SPEED", "from_node", "to_node", "capacity", "name"]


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


def imports(format, source, folder, **options):
    """Whether the source gives a model, which must then survive being saved. A refusal must say what to do."""
    try:
        model = combsig.import_model(format, source, **options)
    except combsig.InputError as error:
        assert error.faults and all(fault.problem and fault.fix for fault in error.faults)
        return False
    combsig.write_model(model, folder / "model")
    assert len(combsig.read_model(folder / "model").links) == len(model.links)
    return True


def check_both_outcomes(trial, tmp_path):
    """A reader that refuses everything, or nothing, fails."""
    imported = []
    for seed in SEEDS:
        (folder := tmp_path / f"seed_{seed}").mkdir()
        imported.append(trial(random.Random(seed), folder))
    assert len(SEEDS) / 5 <= sum(imported) < len(SEEDS)


@pytest.mark.parametrize("format", ["tntp", "utdf", "gmns"])
def test_damaged_text(tmp_path, format):
    def trial(draw, folder):
        source = shutil.copytree(SAMPLES / format, folder / "source")
        for path in draw.choices(sorted(source.iterdir()), k=draw.randint(1, 3)):
            path.write_text(damaged(path.read_text(encoding="utf-8"), draw), encoding="utf-8")
        return imports(format, source, folder)

    check_both_outcomes(trial, tmp_path)


def test_odd_layers(tmp_path):
    check_both_outcomes(odd_layers_import, tmp_path)


def odd_layers_import(draw, folder):
    rows = draw.randint(1, 6)

    def place():
        return draw.randrange(3) / 1000, 50 + draw.randrange(3) / 1000

    def cells():
        choices = draw.choice([[1, 2, 3], [0, 1, None], [1.5, 30.0], ["1", "x", ""], range(1, 1000)])
        return [draw.choice(choices) for _ in range(rows)]

    lines = [shapely.LineString([place(), place()]) if draw.random() < 0.95 else None for _ in range(rows)]
    columns = {name: cells() for name in draw.sample(NAMES, draw.randint(0, 5))}
    gpd.GeoDataFrame(columns, geometry=lines, crs=4326).to_file(folder / "roads.gpkg")
    for name in draw.sample(["nodes", "signals"], draw.randint(0, 2)):
        points = [shapely.Point(place()) if draw.random() < 0.95 else None for _ in range(rows)]
        columns = {name: cells() for name in draw.sample(["ID", "N", "CENTROID", "control"], draw.randint(0, 2))}
        gpd.GeoDataFrame(columns, geometry=points, crs=4326).to_file(folder / "roads.gpkg", layer=name)
    return imports("gis", folder / "roads.gpkg", folder, mapping=draw.choice([None, None, "cube", "transcad"]))
