"""The flows that lane groups are analysed for: the rate of the busiest quarter hour, spread over the lanes it may use.

They are a function of the hourly loads and the greens, which stay as they are.
"""

from combsig.arrays import Floats, Ints, Records
from combsig.junctions.capacity import THIN_FLOW, mix_turns
from combsig.junctions.delay import group_delay
from combsig.junctions.records import Junctions
from combsig.kernels import inlined, kernel

SETTLED = 1e-10  # cars per hour
MAX_SWEEPS = 100


@kernel
def peak_rates(junctions: Junctions, groups: Ints, load: Floats, rates: Floats) -> None:
    """Set some groups' rates, v = V / PHF, with every turn in its own lanes. Source: HCM chapters 19 to 22."""
    movements = junctions.movements
    for g in groups:
        group = junctions.groups[g]
        own = movements[group["first_movement"] : group["last_movement"]]
        for movement in own:
            movement["part"] = 1.0 - movement["guest"]
        mix_turns(group, movements, load)
        surge = 1.0
        for movement in own:
            surge += movement["share"] * (junctions.surge[movement["element"]] - 1.0)
        group["surge"], group["shift"], group["added"] = surge, 0.0, 0.0
        rates[group["element"]] = load[group["element"]] * surge


@inlined
def _weight(group: Records, movements: Records, m: int) -> float:
    """What one more car an hour of movement m adds to its group's saturation, with turns on red allowed for."""
    headway = 0.0
    for movement in movements[group["first_movement"] : group["last_movement"]]:
        headway += movement["share"] / movement["capacity"]
    return 1.0 / (movements[m]["capacity"] * headway * group["capacity"])  # type: ignore[no-any-return]


@inlined
def _even_out(junctions: Junctions, shares: Records, share: Records, rates: Floats) -> float:
    """Move one turn's drivers to or from the shared lane. Returns how many an hour."""
    movements, own, host = junctions.movements, junctions.groups[share["own"]], junctions.groups[share["host"]]
    turn, guest = movements[share["turn"]], movements[share["guest"]]
    flow = max(rates[turn["element"]], 0.0)
    leaving, joining = _weight(own, movements, share["turn"]), _weight(host, movements, share["guest"])
    filled = 0.0  # of the one lane that they may use
    for other in shares:
        if other["own"] == share["own"] and other["host"] == share["host"]:
            visitor = movements[other["guest"]]
            filled += (
                host["lanes"] * rates[visitor["element"]] * visitor["part"] * _weight(host, movements, other["guest"])
            )
    moved = min(
        (own["saturation"] - host["saturation"]) / (leaving + joining),
        (own["saturation"] - filled) / (leaving + host["lanes"] * joining),
    )
    moved = min(max(moved, -flow * guest["part"]), flow * turn["part"])
    if moved != 0.0:
        guest["part"] += moved / flow
        turn["part"] = 1.0 - guest["part"]
        for group, cars, weight in ((own, -moved, leaving), (host, moved, joining)):
            group["saturation"] += cars * weight
            group["shift"] += cars
            rates[group["element"]] += cars
    return abs(moved)  # type: ignore[no-any-return]


@kernel
def spread_turns(junctions: Junctions, shares: Records, rates: Floats) -> None:
    """Let turns take a shared lane until it is as saturated as their own, at the capacities last set.

    Under one green that is the equal flow ratios of HCM chapter 31.
    """
    groups, first = junctions.groups, 0
    while first < len(shares):
        last = first + 1
        while last < len(shares) and shares[last]["approach"] == shares[first]["approach"]:
            last += 1
        here, first = shares[first:last], last
        for share in here:
            for g in (share["own"], share["host"]):
                groups[g]["saturation"] = rates[groups[g]["element"]] / groups[g]["capacity"]
        for _ in range(MAX_SWEEPS):
            moved = 0.0
            for share in here:
                moved += _even_out(junctions, here, share, rates)
            if moved < SETTLED:
                break
        for share in here:
            for g in (share["own"], share["host"]):
                mix_turns(groups[g], junctions.movements, rates)


@inlined
def _delay(group: Records, rates: Floats) -> float:
    return group_delay(group, max(rates[group["element"]], 0.0), group["capacity"], group["green"])[0]


@kernel
def charge_guests(junctions: Junctions, shares: Records, rates: Floats) -> None:
    """A group's drivers pay one delay, so it is the mean over their own lanes and the shared one."""
    for share in shares:
        own, host = junctions.groups[share["own"]], junctions.groups[share["host"]]
        guest, everybody = junctions.movements[share["guest"]], rates[own["element"]] - own["shift"]
        part = min(rates[guest["element"]] * guest["part"] / max(everybody, THIN_FLOW), 1.0)
        own["added"] += part * (_delay(host, rates) - _delay(own, rates))
