"""A likely plan for a signal: its stages, the turns that give way, and a first split of the cycle."""

from dataclasses import dataclass, field

from combsig.io.osm.graph import Arc
from combsig.io.osm.lanes import LaneGroup
from combsig.io.signal_stages import infer_stages, is_oncoming

LOST_TIME_S = 4
FILTER_GREEN_S = 12  # a stage for protected offside turns
PEDESTRIAN_GREEN_S = 15
LEAST_GREEN_S = 15  # time to walk across beside the traffic
CYCLE_S, LONG_CYCLE_S = 90, 120  # for up to three stages, and for more


@dataclass
class Plan:
    """Stages are counted from 1, in running order."""

    stage: dict[Arc, int] = field(default_factory=dict)
    opposed: set[Arc] = field(default_factory=set)  # approaches that run against oncoming traffic
    filter_stage: dict[Arc, int] = field(default_factory=dict)  # where an approach's offside turn is protected
    greens: dict[int, int] = field(default_factory=dict)
    pedestrian_stage: int | None = None

    @property
    def cycle(self) -> int:
        return sum(self.greens.values()) + LOST_TIME_S * len(self.greens)

    def least_green(self, stage: int) -> int | None:
        """None leaves it to the model's default."""
        return LEAST_GREEN_S if stage in self.stage.values() else None

    def turn_stages(self, approach: Arc, group: LaneGroup, movement: str) -> tuple[int | None, int | None]:
        """A turn's own stage, if it has one, and the stage in which it gives way, if any."""
        if movement != "offside" or approach not in self.opposed:
            return None, None
        if group.is_offside_only and approach in self.filter_stage:
            return self.filter_stage[approach], None if group.lanes > 1 else self.stage[approach]
        return None, self.stage[approach]


def infer_plan(groups: dict[Arc, list[LaneGroup]]) -> Plan:
    """Plan a signal from the lane groups of its approaches.

    Two or more lanes that turn across oncoming traffic get a protected stage ahead of their road's, which a
    single turn lane opposite may use too. Where no traffic has a rival, the signal must be for pedestrians.
    """
    plan = Plan()
    numbers = dict(zip(groups, infer_stages([arc.arriving for arc in groups]), strict=True))
    weights = {}
    for number in sorted(set(numbers.values())):
        together = [arc for arc in groups if numbers[arc] == number]
        opposed = [a for a in together if any(is_oncoming(a.arriving, b.arriving) for b in together)]
        turn_lanes = {arc: group.lanes for arc in opposed for group in groups[arc] if group.is_offside_only}
        if max(turn_lanes.values(), default=0) > 1:
            plan.greens[len(plan.greens) + 1] = FILTER_GREEN_S
            plan.filter_stage.update(dict.fromkeys(turn_lanes, len(plan.greens)))
        stage = len(plan.greens) + 1
        plan.greens[stage] = LEAST_GREEN_S
        plan.stage.update(dict.fromkeys(together, stage))
        plan.opposed.update(opposed)
        weights[stage] = max(arc.main.lanes for arc in together)
    if len(plan.greens) == 1:
        plan.pedestrian_stage = 2
        plan.greens[2] = PEDESTRIAN_GREEN_S
    _share_spare_time(plan, weights)
    return plan


def _share_spare_time(plan: Plan, weights: dict[int, int]) -> None:
    """Fill the cycle in whole seconds, in proportion to each stage's lanes."""
    spare = max(0, (CYCLE_S if len(plan.greens) < 4 else LONG_CYCLE_S) - plan.cycle)
    left = sum(weights.values())
    for stage, weight in weights.items():
        share = round(spare * weight / left)
        plan.greens[stage] += share
        spare, left = spare - share, left - weight
