"""Which program each signal runs: the one loaded last, unless a WAUT switches it or the signal is off."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from combsig.formats._common import Notes
from combsig.formats.sumo.files import Element, SumoConfig

_OFF = "off"


class Waut(NamedTuple):
    """`switches` are times and programs, in order. They repeat after `period`, unless that is 0."""

    first: str
    switches: list[tuple[float, str]]
    period: float

    def around(self, time: float) -> list[tuple[float, str]]:
        """The switches in order, with at least those next before and after `time`."""
        rounds = math.floor(time / self.period) if self.period else -1
        starts = (self.period * number for number in range(max(rounds - 1, 0), rounds + 2))
        return [(start + at, program) for start in starts for at, program in self.switches]


@dataclass
class SumoSignal:
    """A signal's programs by their ids, the id of the one that runs, and the schedules that switch it."""

    programs: dict[str, Element] = field(default_factory=dict)
    running: str = ""
    schedules: list[Waut] = field(default_factory=list)

    @property
    def is_off(self) -> bool:
        return self.running == _OFF


def load_signals(
    elements: Iterable[Element], config: SumoConfig, period: tuple[float, float], notes: Notes
) -> dict[str, SumoSignal]:
    """Each signal as it is when the period begins."""
    signals: dict[str, SumoSignal] = defaultdict(SumoSignal)
    schedules: dict[str, Waut] = {}
    for element in elements:
        if element.tag == "tlLogic":
            _load(element, signals[element.text("id")])
        elif element.tag == "WAUT":
            schedules[element.text("id")] = _schedule(element, config.begin)
        else:
            signal = signals[element.text("junctionID")]
            signal.schedules.append(schedule := element.known("wautID", element.text("wautID"), schedules))
            past = [program for at, program in schedule.around(config.begin) if at <= config.begin]
            signal.running = past[-1] if past else schedule.first
    (begin, end), switched = period, []
    for name, signal in signals.items():
        switches = sorted((each for waut in signal.schedules for each in waut.around(begin)), key=lambda each: each[0])
        switches = list({math.floor(at): to for at, to in switches}.items())  # the last in each step stands
        signal.running = _OFF if config.signals_off else signal.running
        signal.running = next((to for at, to in reversed(switches) if config.begin < at <= begin), signal.running)
        if any(begin < at < end and to != signal.running for at, to in switches):
            switched.append(name)
    text = "A WAUT switches {} during the period. The program at its start is taken; --begin and --end choose another."
    notes.listing(switched, "signal", text, warn=True)
    off = [name for name, signal in signals.items() if signal.is_off]
    notes.listing(off, "signal", "The scenario switches off {}, so the junction's own right of way holds.")
    return dict(signals)


def _load(element: Element, signal: SumoSignal) -> None:
    name = _OFF if element.get("type") == _OFF else element.get("programID")
    if name in signal.programs and name != _OFF and not element.find("phase"):  # it only amends that program
        signal.programs[name].attributes["offset"] = element.get("offset") or signal.programs[name].get("offset")
        signal.programs[name].children += element.find("param")
    else:
        signal.programs[name], signal.running = element, name


def _schedule(element: Element, begin: float) -> Waut:
    """SUMO never repeats a schedule whose switches are all past when the simulation begins."""
    start, period = element.seconds("refTime", 0), max(element.seconds("period", 0), 0)
    switches = [(start + switch.seconds("time"), switch.text("to")) for switch in element.find("wautSwitch")]
    switches = sorted(((at % period if period else at, to) for at, to in switches), key=lambda switch: switch[0])
    return Waut(element.text("startProg"), switches, period if any(at >= begin for at, _ in switches) else 0)
