"""A pair of equilibria, without a scheme and with it, that differ as far as possible only by the scheme.

Any change shakes the network, and it may settle into a better or a worse equilibrium for reasons that have nothing to
do with the change. So each side is given every chance that the other had, and keeps the best that it reaches. A gain
that can be had without the scheme is then not credited to it, nor a loss that can be avoided charged to it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from combsig.arrays import Ints
from combsig.equilibria.districts import Districts
from combsig.equilibria.settling import Equilibrium, by_steadier_policies, settle, steadied
from combsig.junctions.records import Junctions
from combsig.model.editing import find_rows
from combsig.solver.problem import Problem, State
from combsig.solver.start import cold_start, start_from_routes
from combsig.solver.tables import route_flows
from combsig.workers import Check

BASE, SCHEME = 0, 1
KEPT, FEWEST_PAIRS = 3 / 8, 4  # the share of the starts that each side keeps
MAX_CROSSINGS, DISTRICT_MOVES = 4, 6
WORTH_PASSING_ON = 5e-4  # the share of total time that a side must gain for the other to start from it again


class Pair(NamedTuple):
    base: Equilibrium
    scheme: Equilibrium


def from_one_start(base: Problem, scheme: Problem, start: str, rng: np.random.Generator, check: Check) -> Pair:
    """Each side's equilibrium by the same way, from the same routes."""
    way = by_steadier_policies(base, cold_start(base, start, rng), rng, check)
    scheme_way = by_steadier_policies(scheme, _carried(way[0].state, base, scheme), rng, check)
    return Pair(steadied(base, way[-1], check), steadied(scheme, scheme_way[-1], check))


def best_of(found: Sequence[Pair]) -> list[Pair]:
    """The better bases with the better schemes. They pair in the order found: by rank, they would agree too well."""
    count = max(round(KEPT * len(found)), FEWEST_PAIRS)

    def better(side: Sequence[Equilibrium]) -> list[Equilibrium]:
        return [side[at] for at in sorted(sorted(range(len(side)), key=lambda at: side[at].rank)[:count])]

    return list(map(Pair, *map(better, zip(*found, strict=True))))


def matched(base: Problem, scheme: Problem, pair: Pair, rng: np.random.Generator, check: Check) -> Pair:
    """Each side starts again from the other's routes, then tries the other's greens in places."""
    problems, best = (base, scheme), list(pair)

    def offer(side: int, found: Equilibrium) -> None:
        best[side] = min(best[side], steadied(problems[side], found, check), key=lambda each: each.rank)

    unseen = [BASE, SCHEME]
    for _ in range(MAX_CROSSINGS):
        if not unseen:
            break
        giver = unseen.pop(0)
        taker, before = 1 - giver, best[1 - giver]
        offer(taker, settle(problems[taker], _carried(best[giver].state, problems[giver], problems[taker]), rng, check))
        if best[taker].hours < (1 - WORTH_PASSING_ON) * before.hours and taker not in unseen:
            unseen.append(taker)

    districts = [Districts(problem) for problem in problems]
    stages = [_shared_stages(base, scheme), _shared_stages(scheme, base)]
    for taker in [SCHEME, BASE] * (DISTRICT_MOVES // 2):
        own, near = best[taker], districts[taker]
        plan = _with_greens_of(best[1 - taker].plan, own.plan, stages[taker])
        if not near.agree(own.plan, plan):
            offer(taker, near.moved(problems[taker], own, near.draw(own.plan, plan, rng), plan, 0.0, check))
    return Pair(*best)


def _carried(state: State, source: Problem, target: Problem) -> State:
    return start_from_routes(target, source.network.model, route_flows(source, state))


def _shared_stages(own: Problem, other: Problem) -> Ints:
    """Where each of a problem's stages is among another's, or -1."""
    mine, theirs = ([each.network.model.stages[key] for key in ("node_id", "stage")] for each in (own, other))
    found = np.full(len(own.network.junctions.stages), -1)
    found[own.network.signals.stage_at] = np.append(other.network.signals.stage_at, -1)[find_rows(mine, theirs)]
    return found


def _with_greens_of(other: Junctions, own: Junctions, at: Ints) -> Junctions:
    """A plan with another's greens at every signal where they fill its own cycle."""
    plan, greens, signal = own.copy(), np.append(other.stages["green"], np.nan)[at], own.stages["signal"]
    fits = np.abs(np.bincount(signal, greens - own.stages["green"])) < 1e-6
    plan.stages["green"] = np.where(fits[signal], greens, own.stages["green"])
    return plan
