"""Damage to the tables and settings that the plain sample lacks gives a model or an InputError, and nothing else."""

import os
import random
import shutil

import pytest

from tests.formats.test_gmns_fields import CASES, SECTIONS, YAML
from tests.formats.test_import_fuzz import damaged, imports


@pytest.mark.parametrize("seed", range(int(os.environ.get("COMBSIG_FUZZ_SEEDS", 4))))
def test_damaged_dialects(tmp_path, seed):
    draw, case = random.Random(seed), ["every-table", "dtalite", "vdf-numbered", "allowed-uses"][seed % 4]
    source = shutil.copytree(CASES / case, tmp_path / "source")
    if case == "vdf-numbered":
        name, lines = [("settings.csv", SECTIONS), ("settings.yml", YAML)][seed // 4 % 2]
        (source / name).write_text(damaged("\n".join(lines), draw), encoding="utf-8")
    for path in draw.choices(sorted(source.iterdir()), k=draw.randint(1, 3)):
        path.write_text(damaged(path.read_text(encoding="utf-8"), draw), encoding="utf-8")
    imports("gmns", source, tmp_path, time_of_day=draw.choice([None, "17:00"]))
