"""SUMO's vehicle types for a model's classes, and drivers who use a green as the model's do."""

from xml.etree.ElementTree import Element

import numpy as np

from combsig.arrays import Floats
from combsig.formats.sumo.files import Names
from combsig.formats.sumo.network import CAR, CRITICAL_GAP_S, VehicleType
from combsig.formats.sumo.running import BACKGROUND
from combsig.junctions.capacity import OPPOSED_CRITICAL_GAP_S
from combsig.junctions.records import START_UP_S
from combsig.model.model import Model
from combsig.model.settings import default_of
from combsig.results.signal_plan import whole_timings

_LIKE_CARS = (CAR, "private", "hov", "taxi", "evehicle", "vip", "custom1", "custom2")
_OTHER_CLASSES = ("truck", "trailer", "delivery", "bus", "coach", "motorcycle", "moped")
_USUAL_SIGMA, _LEAST_SIGMA = 0.5, 0.1  # how much SUMO's drivers dawdle
_USUAL_MARGIN_S = 1.0  # that they leave in passing ahead of traffic with right of way
_GAP_SHARE = 1 / 3  # of the length that a car takes in a queue
_TURNING_SPEEDS = np.geomspace(45, 4, 50)  # m/s


def vehicle_classes(model: Model) -> dict[str, str]:
    """A vClass of its own for each class, so that each can be barred, for as long as SUMO has any left."""
    names = model.classes["vehicle_class"].tolist()
    spare = (kind for kind in _LIKE_CARS if kind not in names)
    chosen = {name: name if name in _LIKE_CARS + _OTHER_CLASSES else next(spare, "") for name in names}
    return {name: kind for name, kind in chosen.items() if kind}


class Drivers:
    """Fitted to the `headways` of the lanes that go straight on at signals, given their `speeds` and `flows`.

    A longer headway than SUMO's own takes a longer `tau`. A shorter one takes less dawdling, since with steps of 1 s a
    `tau` under 1 s is unsafe. `wanted` is the model's mean headway, and `reached` is theirs. `gap` is the mean
    critical gap of those who give way at a signal.
    """

    def __init__(self, model: Model, headways: Floats, speeds: Floats, flows: Floats, gap: float) -> None:
        self._model, self._spacing = model, float(default_of(model.settings, "queue_spacing") or 0)
        self.sigma, self.tau, self.wanted, self.reached = _USUAL_SIGMA, 1.0, np.nan, np.nan
        self._at_junctions = {
            "jmDriveAfterYellowTime": _amber_used(model),
            "jmTimegapMinor": float(np.interp(gap, [OPPOSED_CRITICAL_GAP_S, CRITICAL_GAP_S], [0, _USUAL_MARGIN_S])),
        }
        if flows.any():
            self.wanted = float(np.average(headways, weights=flows))
            keen, usual = (np.average(self._headways(speeds, sigma), weights=flows) for sigma in (0, _USUAL_SIGMA))
            self.sigma = float(
                np.clip(_USUAL_SIGMA * (self.wanted - keen) / (usual - keen), _LEAST_SIGMA, _USUAL_SIGMA)
            )
            self.tau += max(float(self.wanted - usual), 0.0)
            self.reached = float(np.average(self._headways(speeds, self.sigma), weights=flows))

    def _headways(self, speeds: Floats, sigma: float) -> Floats:
        car, keen = VehicleType(CAR, self._spacing, self.tau), self.tau + self._spacing / speeds
        usual = np.array([3600 / car.saturation_flow(speed) for speed in speeds])
        return np.asarray(keen + (usual - keen) * sigma / _USUAL_SIGMA)

    def speeds_for(self, headways: Floats) -> Floats:
        """The speed across a junction at which a queue leaves with each of these headways."""
        return np.interp(headways, self._headways(_TURNING_SPEEDS, self.sigma), _TURNING_SPEEDS)

    def types(self) -> list[Element]:
        """A vType for each of the model's classes, and last that of background traffic."""
        names, kinds, classes = Names(), vehicle_classes(self._model), self._model.classes
        background = self._type(names.new(BACKGROUND), "ignoring", 1.0)
        rows = zip(classes["vehicle_class"], classes["pce"], strict=True)
        return [*(self._type(names.new(name), kinds.get(name, "ignoring"), pce) for name, pce in rows), background]

    def _type(self, name: str, kind: str, pce: float) -> Element:
        """It takes `pce` times a car's room in a queue, and about as many times its headway."""
        gap = self._spacing * _GAP_SHARE * min(pce, 1)
        sizes = {"length": self._spacing * pce - gap, "minGap": gap, "sigma": self.sigma, "tau": self.tau * max(pce, 1)}
        keys = {key: f"{max(value, 0.01):.2f}" for key, value in sizes.items()}
        keys |= {key: f"{value:.2f}" for key, value in self._at_junctions.items()}
        return Element("vType", {"id": name, "vClass": kind, **keys})


def _amber_used(model: Model) -> float:
    """The seconds for which effective green runs on into an amber. Left alone, SUMO's drivers stop if they can.

    That is what a model's `start_loss` stands for, so one that has it gets none.
    """
    if default_of(model.settings, "start_loss"):
        return 0.0
    used = [
        min(max(green + min(START_UP_S, lost / 2) - shown, 0), amber - 1)
        for _, _, timing in whole_timings(model.stages)
        for green, lost, shown, amber in zip(timing.greens, timing.lost, timing.displayed, timing.amber, strict=True)
        if amber
    ]
    return float(np.median(used)) if used else 0.0
