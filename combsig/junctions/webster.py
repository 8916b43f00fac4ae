"""Webster's rules: greens in proportion to the stages' flow ratios, and his cycle length."""

import math

from combsig.compiled import Floats, Ints, Records, kernel
from combsig.junctions.records import Junctions

LEAST_RATIO = 1e-12  # so that stages with no flow share equally what the others cannot take


@kernel
def share_green(stages: Records, cycle: float, ratios: Floats) -> None:
    """Set greens to clip(m x ratio, min_green, max_green), with m such that they fill the cycle."""
    for k in range(len(stages)):
        stages[k]["green"] = -1.0
    left = cycle
    for k in range(len(stages)):
        left -= stages[k]["lost_time"]
    # Each round pins the stages on the side of the limits that is broken by more; they stay pinned in the answer.
    for _ in range(len(stages)):
        total = 0.0
        for k in range(len(stages)):
            if stages[k]["green"] < 0.0:
                total += ratios[k]
        if total == 0.0:
            return
        scale, short, over = left / total, 0.0, 0.0
        for k in range(len(stages)):
            if stages[k]["green"] < 0.0:
                short += max(stages[k]["min_green"] - scale * ratios[k], 0.0)
                over += max(scale * ratios[k] - stages[k]["max_green"], 0.0)
        for k in range(len(stages)):
            stage, wanted = stages[k], scale * ratios[k]
            pinned = wanted < stage["min_green"] if short > over else wanted > stage["max_green"]
            if stage["green"] < 0.0 and (pinned or short == over):
                stage["green"] = min(max(wanted, stage["min_green"]), stage["max_green"])
                left -= stage["green"]


@kernel
def split_equally(junctions: Junctions, which: Ints, ratios: Floats) -> None:
    """Give the stages of some signals equal greens, within their limits."""
    ratios[:] = 1.0
    for s in which:
        signal = junctions.signals[s]
        share_green(junctions.stages[signal["first_stage"] : signal["last_stage"]], signal["cycle"], ratios)


@kernel
def _flow_ratios(junctions: Junctions, signal: Records, load: Floats, ratios: Floats) -> None:
    """Each stage's largest flow over saturation flow, the latter as it works out at the present greens."""
    for k in range(signal["last_stage"] - signal["first_stage"]):
        share = junctions.stages[signal["first_stage"] + k]["green"] / signal["cycle"]
        ratios[k] = LEAST_RATIO
        for g in range(signal["first_group"], signal["last_group"]):
            if junctions.exposure[g, k] > 0.0:
                group = junctions.groups[g]
                saturation = load[group["element"]] / group["capacity"]
                ratios[k] = max(ratios[k], saturation * share * junctions.exposure[g, k])


@kernel
def split_by_ratio(junctions: Junctions, which: Ints, load: Floats, ratios: Floats) -> None:
    """Webster's split, for signals at which every lane group has one stage."""
    for s in which:
        signal = junctions.signals[s]
        _flow_ratios(junctions, signal, load, ratios)
        share_green(junctions.stages[signal["first_stage"] : signal["last_stage"]], signal["cycle"], ratios)


@kernel
def webster_cycle(lost_time: float, ratio_sum: float) -> float:
    """The cycle of least delay. It is infinite when no cycle can serve the flows."""
    return (1.5 * lost_time + 5.0) / (1.0 - ratio_sum) if ratio_sum < 1.0 else math.inf


@kernel
def wanted_cycles(junctions: Junctions, which: Ints, load: Floats, ratios: Floats, cycles: Floats) -> None:
    """Webster's cycle for some signals. A stage of fixed length counts as lost time."""
    for at in range(len(which)):
        signal = junctions.signals[which[at]]
        _flow_ratios(junctions, signal, load, ratios)
        lost_time = ratio_sum = 0.0
        for k in range(signal["last_stage"] - signal["first_stage"]):
            stage = junctions.stages[signal["first_stage"] + k]
            lost_time += stage["lost_time"]
            if stage["min_green"] == stage["max_green"]:
                lost_time += stage["min_green"]
            else:
                ratio_sum += ratios[k]
        cycles[at] = webster_cycle(lost_time, ratio_sum)
