"""A solved plan as a SUMO additional file, for the network that the model was imported from."""

import re
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np
import pandas as pd

from combsig.arrays import Floats
from combsig.errors import Fault, InputError
from combsig.formats.sumo.signals import OFFSET_COLUMN, PHASES_COLUMN, SumoPhase
from combsig.io.atomic import Inputs, replacing_file
from combsig.results.result import Result

_PROGRAM_ID = "combsig"
_PHASE = re.compile(r"(\d{1,6}):(\d{1,13}(?:\.\d+)?):([A-Za-z]+)")
_NOT_IN_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")
_IMPORT_AGAIN = f"Export a model made by `combsig import sumo`, with the {PHASES_COLUMN} of its stages.csv unchanged."


def write_programs(result: Result, path: Path, inputs: Inputs) -> list[str]:
    """Write a fixed-time program for each signal that came from SUMO. Returns notes for the user."""
    model = result.model
    if PHASES_COLUMN not in model.stages:
        raise InputError(Fault("these results hold no signal from a SUMO network", _IMPORT_AGAIN))
    controller = model.stages["node_id"].map(model.nodes.set_index("node_id")["controller"])
    stages = model.stages.assign(
        signal=controller.where(controller != "", model.stages["node_id"].astype(str)),
        new_green=result.stages["green_s"].to_numpy(),
        phases=model.stages[PHASES_COLUMN].fillna("").astype(str),
    ).drop_duplicates(["signal", "stage"])
    root, added = Element("additional"), []
    for signal, rows in stages.groupby("signal", sort=False):
        if (rows["phases"] == "").all():
            added.append(str(signal))
        else:
            root.append(_program(str(signal), rows))
    indent(root, "    ")
    _refuse_foreign_file(path)
    with replacing_file(path, inputs=inputs) as scratch:
        scratch.write_bytes(tostring(root, encoding="UTF-8", xml_declaration=True) + b"\n")
    notes = [f"Programs written: {len(root)}."]
    if added:
        notes.append(f"Signals that the SUMO network lacks, left out: {', '.join(added)}.")
    if not result.summary["converged"]:
        notes.append("The plan comes from a run that stopped short of its gap.")
    return notes


def _refuse_foreign_file(path: Path) -> None:
    """The network and its own programs lie beside the plan, and a slip must not replace them."""
    if path.is_file() and path.stat().st_size:
        with path.open("rb") as file:
            start = file.read(4096)
        if b"<additional" not in start or f'programID="{_PROGRAM_ID}"'.encode() not in start:
            problem = "This file is not a plan that combsig wrote, so it will not be replaced"
            raise InputError(Fault(problem, "Choose another name, such as plan.add.xml.", str(path)))


def _program(signal: str, stages: pd.DataFrame) -> Element:
    of_stage = [_read_phases(text) for text in stages["phases"]]
    positions = sorted(phase.position for phases in of_stage for phase in phases)
    if not all(of_stage) or positions != list(range(len(positions))) or _NOT_IN_XML.search(signal):
        problem = f"the stages of signal {signal} no longer match its SUMO program"
        raise InputError(Fault(problem, _IMPORT_AGAIN, "stages.csv", column=PHASES_COLUMN))
    offset = pd.to_numeric(stages.get(OFFSET_COLUMN, pd.Series([0])), errors="coerce").fillna(0).iloc[0]
    program = Element("tlLogic", id=signal, type="static", programID=_PROGRAM_ID, offset=f"{offset:.10g}")
    lengths = (stages["new_green"] + stages["lost_time"]).tolist()
    for phase in retime(of_stage, lengths, stages["fixed"].tolist()):
        SubElement(program, "phase", duration=f"{phase.duration:.10g}", state=phase.state)
    return program


def _read_phases(text: str) -> list[SumoPhase]:
    found = [_PHASE.fullmatch(part) for part in text.split()]
    return [SumoPhase(int(each[1]), float(each[2]), each[3]) for each in found if each] if all(found) else []


def retime(stages: list[list[SumoPhase]], lengths: list[float], fixed: list[bool]) -> list[SumoPhase]:
    """The program's phases in order, with each stage and its intergreen taking `lengths` seconds.

    Only green phases change, and by whole seconds, which is SUMO's usual step. None falls below its minimum.
    """
    greens: list[SumoPhase] = []
    wanted: list[float] = []
    for phases, length, is_fixed in zip(stages, lengths, fixed, strict=True):
        change = length - sum(phase.duration for phase in phases)
        own = [] if is_fixed else [phase for phase in phases if phase.state == phases[0].state]
        weights = [phase.duration - (phase.shortest if change < 0 else 0) + 1e-9 for phase in own]
        greens += own
        wanted += [change * weight / sum(weights) for weight in weights]
    least = np.ceil([phase.shortest - phase.duration for phase in greens])
    changes = dict(zip(greens, _whole_seconds(np.array(wanted), least), strict=True))
    return sorted(phase._replace(duration=phase.duration + changes.get(phase, 0)) for run in stages for phase in run)


def _whole_seconds(wanted: Floats, least: Floats) -> list[float]:
    """Round changes of either sign by largest remainder, none below its `least`, keeping the sum where that allows."""
    whole, total = np.maximum(np.round(wanted), least), np.round(wanted.sum())
    while whole.sum() < total:
        whole[np.argmax(wanted - whole)] += 1
    while whole.sum() > total and (whole > least).any():
        whole[np.argmin(np.where(whole > least, wanted - whole, np.inf))] -= 1
    return [float(seconds) for seconds in whole]
