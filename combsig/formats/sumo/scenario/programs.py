"""A plan in whole seconds as SUMO's signal programs, for a network that combsig built."""

from itertools import groupby
from typing import Any
from xml.etree.ElementTree import Element, SubElement

from combsig.formats.sumo.scenario.roads import SumoRoads
from combsig.timing.safety import SignalTurns


def signal_programs(roads: SumoRoads, turns: SignalTurns, name: str) -> Element:
    """An additional file's root, with a fixed-time program of this name for each signal."""
    ways, root, streets = roads.ways, Element("additional"), roads.ways.network.streets
    way_of = ways.between(turns.turns["approach"].to_numpy(), turns.turns["exit"].to_numpy())
    on_red = ways.of_movement("on_red") != 0
    for signal, own in roads.signalled.items():
        nodes = streets.node_ids[streets.head[ways.link[own]]].unique()
        timing, shown = turns.plans[nodes[0]].new, dict[int, Any]()
        for node in nodes:
            held, lights = turns.lights(node, timing)
            # As in the model, nobody turns on red while all the node's traffic is stopped.
            lights[on_red[way_of[held], None] & (lights == "r") & (lights != "r").any(axis=0)] = "s"
            shown |= dict(zip(way_of[held].tolist(), lights, strict=True))
        unheld = "g" * timing.cycle  # as on a slip road
        program = SubElement(root, "tlLogic", id=signal, type="static", programID=name, offset=str(timing.offset))
        for state, seconds in groupby(zip(*(shown.get(way, unheld) for way in own), strict=True)):
            SubElement(program, "phase", duration=str(len(list(seconds))), state="".join(state))
    return root
