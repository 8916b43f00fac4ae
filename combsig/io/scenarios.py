"""Scenario files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from combsig.io.toml_files import read_toml
from combsig.planning.scenarios.scenario import Scenario

ScenarioSource = str | Path | Mapping[str, Any]


def read_scenario(source: ScenarioSource) -> Scenario:
    """A scenario from its TOML file, or from a dictionary with the same contents."""
    if isinstance(source, Mapping):
        return Scenario(source, name if isinstance(name := source.get("name"), str) and name else "scenario")
    return Scenario(read_toml(source), Path(source).stem, Path(source).name)
