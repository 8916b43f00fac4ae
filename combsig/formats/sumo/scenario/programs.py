"""A plan in whole seconds as SUMO's signal programs, for a network that combsig built."""

from xml.etree.ElementTree import Element, SubElement

from combsig.formats.sumo.scenario.roads import SumoRoads
from combsig.results.result import Result
from combsig.results.signal_plan import StageTiming, signal_plans


def signal_programs(roads: SumoRoads, result: Result, name: str) -> Element:
    """An additional file's root, with a fixed-time program of this name for each signal."""
    ways, plans, root = roads.ways, signal_plans(result), Element("additional")
    streets, stages, yields = ways.network.streets, ways.of_movement("stages"), ways.of_movement("yields")
    for signal, own in roads.signalled.items():
        timing = plans[streets.node_ids[streets.head[ways.link[own[0]]]]].new
        program = SubElement(root, "tlLogic", id=signal, type="static", programID=name, offset=str(timing.offset))
        for stage in range(len(timing.greens)):
            lights = [_lights(int(stages[way]), int(yields[way]), stage, timing) for way in own]
            for part, seconds in enumerate((timing.displayed[stage], timing.amber[stage], timing.all_red[stage])):
                if seconds:
                    SubElement(program, "phase", duration=str(seconds), state="".join(each[part] for each in lights))
    return root


def _lights(stages: int, yields: int, stage: int, timing: StageTiming) -> str:
    """What a turn is shown in a stage's green, amber and all-red. Its `stages` and `yields` are masks."""
    if not stages:
        return "ggg"  # no signal holds it, as on a slip road
    if not stages >> stage & 1:
        return "rrr"
    green, count = "g" if yields >> stage & 1 else "G", len(timing.greens)
    runs_on = count > 1 and stages >> (stage + 1) % count & 1
    return green * 3 if runs_on else f"{green}yr"
