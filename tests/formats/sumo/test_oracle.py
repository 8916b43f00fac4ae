"""On random scenarios, the model has the vehicles that SUMO sends and the lights that SUMO shows."""

import math
import os
import random
from collections import Counter
from xml.etree import ElementTree

import pytest

import combsig

SEEDS = range(int(os.environ.get("COMBSIG_ORACLE_SEEDS", 2)))
WAYS = [("NC", "CS"), ("SC", "CN"), ("WC", "CE"), ("EC", "CW"), ("NC", "CE"), ("WC", "CS")]
COUNTED, DRAWN = ["passenger", "bus", "taxi"], ["truck", "trailer", "delivery"]
NEMA_STATES = {1: "rrrrrrrrGrrr", 2: "GGgrrrrrrrrr", 3: "rrrrrrrrrrrG", 4: "rrrGGgrrrrrr"}
NEMA_STATES |= {5: "rrGrrrrrrrrr", 6: "rrrrrrGGgrrr", 7: "rrrrrGrrrrrr", 8: "rrrrrrrrrGGg"}


def xml(tag, inside="", **attributes):
    given = " ".join(f'{name.rstrip("_")}="{value}"' for name, value in attributes.items() if value is not None)
    return f"<{tag} {given}>{inside}</{tag}>\n"


def random_types(draw):
    """Each type's id starts with its class. SUMO counts some classes out, and draws lots for the others."""
    scale = draw.choice([None, 2])
    text = "".join(xml("vType", id=name, vClass=name, scale=draw.choice([None, None, 0, 2, 3])) for name in COUNTED)
    text += xml("vType", id="bus.copy", refId="bus", length=14)
    weights = {name: draw.choice([None, 0.1, 0.5, 6]) for name in DRAWN}
    text += "".join(xml("vType", id=name, vClass=name, probability=weights[name], scale=scale) for name in DRAWN)
    stated = " ".join(str(draw.choice([1, 2, 9])) for _ in range(draw.choice([0, 0, 2, 3]))) or None
    text += xml("vTypeDistribution", id="listed", vTypes=" ".join(DRAWN), probabilities=stated)
    inner = (xml("vType", id=f"{name}.in", refId=name, probability=draw.choice([None, 4])) for name in DRAWN[:2])
    text += xml("vTypeDistribution", "".join(inner), id="inner")
    return text + xml("vTypeDistribution", id="nested", vTypes="inner delivery")


def random_departure(draw, name, time):
    start, end = draw.choice(WAYS)
    way = draw.choice([{"from_": start, "to": end}, {"route": start + end}, {"route": "either"}, {"from_": start}])
    kind = draw.choice([*COUNTED, "bus.copy", "listed", "inner", "nested"])
    if draw.random() < 0.3:
        return xml("vehicle" if "route" in way else "trip", id=name, type=kind, depart=time + 1, **way)
    length = 60 * draw.randint(2, 12)
    rates = [{"vehsPerHour": 120}, {"perHour": 60}, {"period": 20}, {"number": length // 30}]
    rates += [{"probability": 0.05}, {"period": "exp(0.05)"}] * (kind.split(".")[0] not in COUNTED)
    begin = draw.choice([time, f"0:{time // 60}:0"])
    match draw.randrange(4):
        case 0 if time < 600:  # SUMO refuses a flow with no end that begins after the simulation has ended
            return xml("flow", id=name, type=kind, begin=begin, period=30, number=length // 30, **way)
        case 1:
            flow = xml("flow", id=name, type=kind, **way, **draw.choice(rates))
            return xml("interval", flow, begin=begin, end=time + length)
    return xml("flow", id=name, type=kind, begin=begin, end=time + length, **way, **draw.choice(rates))


@pytest.mark.parametrize("seed", SEEDS)
def test_trips_by_class(junction, run_in_sumo, seed):
    draw = random.Random(seed)
    begin, end = draw.choice([0, 0, 120, 300]), draw.choice([600, 900])
    routes = "".join(xml("route", id="".join(way), edges=" ".join(way)) for way in WAYS)
    routes += xml("routeDistribution", id="either", routes="NCCS WCCE", probabilities="3 1")
    times = [60 * minute for minute in sorted(draw.sample(range(14), 10))]
    if draw.random() < 0.3:
        times.insert(draw.randrange(10), times.pop())
    routes += "".join(random_departure(draw, f"d{at}", time) for at, time in enumerate(times))
    options = xml("begin", value=begin) + xml("end", value=end) + xml("scale", value=draw.choice([1, 1, 2]))
    model = combsig.import_model("sumo", config := junction(routes, random_types(draw), options))
    ours = Counter((model.demand.groupby("vehicle_class")["trips"].sum() * (end - begin) / 3600).to_dict())
    sent = Counter(trip.get("vType").split(".")[0] for trip in run_in_sumo(config)[1])
    if any("which SUMO miscounts" in note for note in model.settings.notes):
        assert begin and all(abs(ours[name] - sent[name]) <= sent[name] / 2 + 2 for name in COUNTED)
    else:
        assert [ours[name] for name in COUNTED] == pytest.approx([sent[name] for name in COUNTED])
    for name in DRAWN:
        assert abs(ours[name] - sent[name]) <= 4 * math.sqrt(ours[name]) + 1


def random_static(draw, name):
    count, phases = draw.randint(2, 7), ""
    for at in range(count):
        state = "".join(draw.choices(draw.choice(["GGr", "Ggr", "Gyr", "yr"]), k=12)) if at < count - 1 else "G" * 12
        following = f"{draw.randint(at + 1, count - 1)} 0" if at < count - 1 and draw.random() < 0.25 else None
        following = draw.choice([None, None, 1]) if at == count - 1 > 1 else following
        phases += xml("phase", duration=draw.randint(1, 20), state=state, next=following, minDur=draw.choice([None, 1]))
    return xml("tlLogic", phases, id="C", type="static", programID=name, offset=draw.randint(-100, 100))


def random_nema(draw, coordinated):
    """Every phase is recalled to its maximum, so that no traffic is needed."""
    rings, splits = [[], []], {}
    for side in draw.sample([0, 2], 2):
        length = draw.randint(32, 50)
        for ring, first in zip(rings, (side + 1, side + 5), strict=True):
            turn = draw.choice([0, draw.randint(12, length - 14)])
            splits |= {first: turn, first + 1: length - turn + (0 if coordinated else draw.randint(0, 9))}
            ring += [first if turn else 0, first + 1][:: -1 if turn and draw.random() < 0.3 else 1]
    phases = ""
    for number in filter(splits.get, splits):
        amber, red = draw.choice([(3, 2), (3, 2), (3, 2), (4, 1), (4, 2), (3, 0)])
        timing = {"minDur": 5, "maxDur": splits[number] - amber - red, "yellow": amber, "red": red, "vehext": 2}
        phases += xml("phase", duration=99, name=number, state=NEMA_STATES[number], **timing)
    ends = sorted((f"{rings[0][at]},{rings[1][at]}" for at in (1, 3)), key=lambda pair: pair[0] in "34")
    settings = {f"ring{at + 1}": ",".join(map(str, ring)) for at, ring in enumerate(rings)}
    settings |= {"barrier2Phases": ends[0], "barrierPhases": ends[1], "maxRecall": "1,2,3,4,5,6,7,8"}
    if coordinated:
        settings |= {"coordinate-mode": "true", "total-cycle-length": sum(splits[number] for number in (1, 2, 3, 4))}
        settings |= {"controllerType": draw.choice(["TS2", "Type170"]), "fixForceOff": draw.choice(["true", "false"])}
    params = "".join(xml("param", key=key, value=value) for key, value in settings.items())
    return xml("tlLogic", params + phases, id="C", type="NEMA", programID="n", offset=draw.randint(0, 60))


def random_schedule(draw):
    times = sorted(draw.sample(range(10, 290, 10), draw.randint(1, 3)))
    switches = "".join(xml("wautSwitch", time=time, to=draw.choice("ab0")) for time in times)
    timing = {"refTime": draw.choice([0, 5]), "period": draw.choice([None, 300]), "startProg": draw.choice("ab0")}
    return xml("WAUT", switches, id="w", **timing) + xml("wautJunction", wautID="w", junctionID="C")


def modelled_lights(model, network):
    """The state in each second of the cycle from `offset_s`, and whether the tables give each link index green."""
    links = {int(each.get("linkIndex")): each for each in ElementTree.parse(network).findall("connection[@tl]")}
    turns = model.turns.set_index(["from_link", "to_link"])["stage"]
    served = [turns[links[at].get("from"), links[at].get("to")].split(";") for at in range(len(links))]
    stages, states, greens = model.stages.to_dict("records"), [], []
    for stage, following in zip(stages, stages[1:] + stages[:1], strict=True):
        for _, seconds, state in (phase.split(":") for phase in stage["sumo_phases"].split()):
            states += [state] * int(seconds)
        greens += [[stage["stage"] in own for own in served]] * int(stage["green_s"])
        runs_on = [len(stages) > 1 and {stage["stage"], following["stage"]} <= set(own) for own in served]
        greens += [runs_on] * int(stage["lost_time"])
    return states, greens


@pytest.mark.parametrize("kind", ["static", "scheduled", "nema", "coordinated"])
@pytest.mark.parametrize("seed", SEEDS)
def test_switching_times(junction, run_in_sumo, kind, seed):
    draw = random.Random(seed)
    begin, start = 0 if kind == "nema" else draw.choice([0, 33, 170]), draw.randint(500, 800)
    if kind in ("nema", "coordinated"):
        programs = random_nema(draw, kind == "coordinated")
    else:
        programs = random_static(draw, "a") + random_static(draw, "b")
        programs += draw.choice(["", xml("tlLogic", id="C", programID="b", offset=9)])
        programs += random_schedule(draw) if kind == "scheduled" else ""
    config = junction(
        "",
        programs,
        xml("begin", value=begin) + xml("end", value=start + 240),
        "nema.net.xml" if "NEMA" in programs else "x.net.xml",
    )
    model = combsig.import_model("sumo", config, begin=start, end=start + 240)
    states, greens = modelled_lights(model, config.with_name("x.net.xml"))
    seen, offset = run_in_sumo(config)[0], int(model.stages["offset_s"][0])
    times = [time for time in range(start, start + 240) if seen[time][1] == seen[start][1]]
    assert [states[(time - offset) % len(states)] for time in times] == [seen[time][0] for time in times]
    shown = [[letter in "Gg" for letter in seen[time][0]] for time in times]
    assert [greens[(time - offset) % len(greens)] for time in times] == shown
    assert (len(times) < 240) == any("A WAUT switches" in note for note in model.settings.notes)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_nema_controller_is_exported_as_it_runs_and_can_be_retimed(junction, seed):
    draw = random.Random(seed)
    flows = "".join(
        xml("flow", id=at, from_=a, to=b, end=3600, number=draw.randint(20, 300)) for at, (a, b) in enumerate(WAYS)
    )
    config = junction(flows, random_nema(draw, seed % 2), network="nema.net.xml")
    model, plan = combsig.import_model("sumo", config), config.with_name("plan.xml")
    combsig.export_sumo(combsig.solve(model, policy="fixed"), plan)
    again = combsig.import_model(
        "sumo",
        junction(
            flows, plan.read_text().partition("<additional>")[2].replace("</additional>", ""), network="nema.net.xml"
        ),
    )
    assert lights_by_the_clock(again, config) == lights_by_the_clock(model, config)
    assert not any("Warning" in note for note in combsig.export_sumo(combsig.solve(model, cycles="each"), plan))


def lights_by_the_clock(model, config):
    states = modelled_lights(model, config.with_name("x.net.xml"))[0]
    return [states[int(time - model.stages["offset_s"][0]) % len(states)] for time in range(300)]
