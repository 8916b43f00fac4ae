"""The GMNS signal tables as stages: one timing plan for each controller."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from combsig.errors import Fault, InputError
from combsig.formats._common import Notes, by_row, stop_on
from combsig.formats._crossings import note_short_crossings, with_crossings
from combsig.formats._phasing import Phase, Service, Staging, stage_plan
from combsig.formats.gmns.coordination import Coordination
from combsig.formats.gmns.fields import STAGE_EXTRAS
from combsig.formats.gmns.periods import Moment, windows
from combsig.formats.gmns.tables import Tables
from combsig.io.tables import cell_fault
from combsig.model.labels import join_list
from combsig.model.schema import LONGEST_CYCLE
from combsig.wording import some

_ROUNDING = 0.5  # s a phase
_USUAL_CLEARANCE = 4.0
_USUAL_MIN_GREEN = 7.0


class GmnsSignals(NamedTuple):
    """The stages table, each timed node's controller, `stage` and `yields` by mvmt_id, and who may go on red."""

    stages: pd.DataFrame | None
    controllers: dict[str, str]
    green: dict[str, str]
    yields: dict[str, str]
    on_red: set[str]


def read_signals(
    tables: Tables, movements: pd.DataFrame, plan: str | int | None, moment: Moment | None, notes: Notes
) -> GmnsSignals:
    """Time the car `movements`. `plan`, a timing_plan_id or a time_day, and then `moment` choose among plans."""
    if plan is None and tables["signal_timing_phase"].empty and tables["signal_phase_mvmt"].empty:
        return GmnsSignals(None, {}, {}, {}, set())
    plans = tables["signal_timing_plan"].drop_duplicates("timing_plan_id").set_index("timing_plan_id", drop=False)
    if len(tables["signal_timing_phase"]):
        lacking = [f"{name}.csv" for name in ("signal_timing_plan", "signal_phase_mvmt") if tables[name].empty]
        notes.listing(lacking, "table", "The timing phases cannot be used for want of {}.", warn=True)
    chosen = _choose_plans(tables, plans, plan, moment, notes)
    uses, coordination = _uses(tables, chosen), Coordination(tables, chosen, notes)
    on_red = uses["protection"] == "rtor"
    unknown = ~uses["protection"].isin(["", "protected", "permitted", "rtor"])
    text = "The protection of {} is not protected, permitted or rtor, and is taken as protected."
    notes.listing(uses["mvmt_id"][unknown].unique(), "movement", text, warn=True)
    cars, stages, faults = set(movements["mvmt_id"]), [], []
    signals = GmnsSignals(None, {}, {}, {}, set(uses["mvmt_id"][on_red]))
    for plan_id, place, phases, served in _controllers(tables, uses[~on_red], notes):
        served = served[served["mvmt_id"].isin(cars) & ~served["node_id"].isin(signals.controllers)]
        if served.empty:
            continue
        services = {str(movement): _service(rows) for movement, rows in served.groupby("mvmt_id", sort=False)}
        owner = plans["controller_id"][plan_id]
        controller = f"{owner or plan_id}_{place + 1}" if place else owner or plan_id
        start = partial(coordination.plan_start, coordination.row_for(plan_id, owner, place, set(served["node_id"])))
        try:
            _check_phases(tables, served, phases, plan_id)
            staging = _staging(phases, plans["cycle_length"][plan_id], list(services.values()), start, plan_id, notes)
        except InputError as error:
            faults += error.faults
            continue
        stages.append(staging.stages.assign(node_id=served["node_id"].iloc[0]))
        signals.controllers.update(dict.fromkeys(served["node_id"], controller))
        signals.green.update({movement: staging.green[service] for movement, service in services.items()})
        signals.yields.update({movement: staging.yields[service] for movement, service in services.items()})
    stop_on(faults)
    phases = tables["signal_timing_phase"]
    phases = phases[phases["timing_plan_id"].isin(chosen.values())]
    actuated = phases["timing_plan_id"][(phases["max_green"] > phases["min_green"]) | (phases["extension"] > 0)]
    notes.listing(actuated.unique(), "actuated plan", "Fixed times stand in for {}.", warn=True)
    unstated = ~(phases["clearance"] >= 0) & phases["timing_phase_id"].isin(uses["timing_phase_id"])
    text = f"With no clearance, {{}} take their plan's usual one, else {_USUAL_CLEARANCE:g} s."
    notes.listing(phases["timing_phase_id"][unstated], "phase", text, warn=True)
    text = "The phases of {} are turned into stages. Clearance is the lost time."
    notes.counting(len(stages), "timing plan", text)
    return signals._replace(stages=pd.concat(stages, ignore_index=True) if stages else None)


def _choose_plans(
    tables: Tables, plans: pd.DataFrame, wanted: str | int | None, moment: Moment | None, notes: Notes
) -> dict[str, str]:
    """Each controller's plan: the wanted one, else that of the moment, else its first with a cycle.

    One with none may be coordinated by one.
    """
    asked = plans[["timing_plan_id", "time_day", "time_day_id", "timeday_id"]].eq(str(wanted)).any(axis=1)
    if wanted is not None and not asked.any():
        fix = f"Give one of: {some(plans.index, 12)}." if len(plans) else "Leave --timing-plan out."
        raise InputError(Fault(f"There is no timing plan {wanted}", fix, plans.attrs["file"]))
    columns = ["controller_id", "timing_plan_id"]
    owned = plans[columns].reset_index(drop=True)
    owned["controller_id"] = owned["controller_id"].mask(owned["controller_id"] == "", owned["timing_plan_id"])
    lent = tables["signal_coordination"][columns]
    lent = lent[~lent["controller_id"].isin(owned["controller_id"]) & lent["timing_plan_id"].isin(plans.index)]
    # A plan for certain hours beats one for all of them, and that one a plan for other hours.
    when = windows(tables, "signal_timing_plan")
    fits = {row: 1 if not window or window.holds(None) else 2 * window.holds(moment) for row, window in when.items()}
    timely = pd.Series(fits, dtype=int).groupby(tables["signal_timing_plan"]["timing_plan_id"]).first() * bool(moment)
    rank = 8 * asked + 2 * timely + plans["cycle_length"].notna()
    choices = pd.concat([owned, lent]).groupby("controller_id", sort=False)["timing_plan_id"].agg(list)
    chosen = {str(controller): max(ids, key=lambda plan: int(rank[plan])) for controller, ids in choices.items()}
    several = {f"{owner}: plan {plan}": rank[plan] < 2 for owner, plan in chosen.items() if len(choices[owner]) > 1}
    text = "One of several timing plans is used for {}; --timing-plan or --time-of-day chooses."
    notes.listing(several, "controller", text, warn=any(several.values()))
    untimely = [plan for plan in chosen.values() if moment and not timely[plan] and not asked[plan]]
    notes.listing(untimely, "timing plan", f"For want of one for {moment}, {{}} for other hours are used.", warn=True)
    return chosen


def _uses(tables: Tables, chosen: dict[str, str]) -> pd.DataFrame:
    """The rows of signal_phase_mvmt that belong to a chosen plan, with that plan, the phase's number and the node.

    They name a timing phase, or before version 0.95 a controller and a phase number.
    """
    table, phases = tables["signal_phase_mvmt"], tables["signal_timing_phase"]
    phases = phases.drop_duplicates("timing_phase_id").set_index("timing_phase_id")
    uses, nodes = table[table["mvmt_id"] != ""], tables["movement"].groupby("mvmt_id")["node_id"].first()
    by_phase = uses["timing_phase_id"] != ""
    unknown = {
        "mvmt_id": ~uses["mvmt_id"].isin(nodes.index),
        "timing_phase_id": by_phase & ~uses["timing_phase_id"].isin(phases.index),
    }
    fix = f"Add that table, or remove {table.attrs['file']} to have the stages guessed."
    stop_on(
        Fault(f"It names a {name}, but {source}.csv is missing or empty", fix, table.attrs["file"])
        for name, source in (("mvmt_id", "movement"), ("timing_phase_id", "signal_timing_phase"))
        if unknown[name].any() and tables[source].empty
    )
    stop_on(
        cell_fault(table, row, name, f"No table defines {name} {value}", "Correct it, or delete the row.")
        for name, where in unknown.items()
        for row, value in by_row(uses[name][where])
    )
    uses = uses.assign(
        node_id=uses["mvmt_id"].map(nodes),
        plan=uses["timing_phase_id"].map(phases["timing_plan_id"]).where(by_phase, uses["controller_id"].map(chosen)),
        phase=uses["timing_phase_id"].map(phases["signal_phase_num"]).where(by_phase, uses["signal_phase_num"]),
        protection=uses["protection"].map(str.lower),
    )
    return uses[uses["plan"].isin(chosen.values())]


def _controllers(
    tables: Tables, uses: pd.DataFrame, notes: Notes
) -> Iterator[tuple[str, int, pd.DataFrame, pd.DataFrame]]:
    """Each signal's plan, place in it, phases and uses. A plan whose phase numbers start again holds several."""
    by_plan = dict(list(tables["signal_timing_phase"].groupby("timing_plan_id")))
    for label, served in uses.groupby("plan", sort=False):
        if (plan := str(label)) not in by_plan:
            continue
        sets = _phase_sets(by_plan[plan])
        if len(sets) > 1:
            notes.warn(f"Timing plan {plan} repeats phase numbers, so it is read as {len(sets)} signals' plans.")
        best = {
            node: max(
                range(len(sets)), key=[own["signal_phase_num"].isin(rows["phase"]).sum() for own in sets].__getitem__
            )
            for node, rows in served.groupby("node_id")
        }
        places = served["node_id"].map(best)
        for place in sorted(set(places)):
            yield plan, place, sets[place], served[places == place]


def _phase_sets(phases: pd.DataFrame) -> list[pd.DataFrame]:
    sets: list[dict[str, int]] = [{}]
    for row, number in by_row(phases["signal_phase_num"]):
        if number in sets[-1]:
            sets.append({})
        sets[-1][number] = row
    return [phases.loc[list(rows.values())] for rows in sets]


def _service(rows: pd.DataFrame) -> Service:
    permitted = rows["protection"] == "permitted"
    return Service(tuple(sorted(set(rows["phase"][~permitted]))), tuple(sorted(set(rows["phase"][permitted]))))


def _check_phases(tables: Tables, served: pd.DataFrame, phases: pd.DataFrame, plan: str) -> None:
    stop_on(
        cell_fault(tables["signal_phase_mvmt"], row, "mvmt_id", f"Timing plan {plan} has no phase {phase}", "Add it.")
        for row, phase in by_row(served["phase"][~served["phase"].isin(phases["signal_phase_num"])])
    )


def _staging(
    phases: pd.DataFrame,
    cycle: float,
    services: list[Service],
    start: Callable[[dict[str, Phase]], float],
    plan: str,
    notes: Notes,
) -> Staging:
    if (phases["opt_stage"] == "").any():
        phases = _completed(phases, {number for service in services for number in service.phases})
        cycle, timed = _lay_out(phases, cycle, plan, notes)
        staging = stage_plan(cycle, timed, services, start(timed))
        stages, short = with_crossings(
            staging.stages, timed, dict(zip(phases["signal_phase_num"], _walking(phases), strict=True))
        )
        note_short_crossings([f"{name} of plan {plan}" for name in short], notes)
        return replace(staging, stages=stages)
    # Our own export: each phase is a stage. In release 1's, the clearance was the lost time.
    stages = pd.DataFrame({name: phases[f"opt_{name}"] for name in STAGE_EXTRAS})
    label = dict(zip(phases["signal_phase_num"], phases["opt_stage"], strict=True))
    split, lost = phases["min_green"] + phases["clearance"], phases["opt_lost_time"].fillna(phases["clearance"])
    ring = zip(phases["signal_phase_num"], split.cumsum() - split, split, phases["clearance"], strict=True)
    offset = start({number: Phase(begins, length, length, clearance) for number, begins, length, clearance in ring})
    green = phases["min_green"] + (phases["clearance"] - lost)
    return Staging(
        stages.assign(green_s=green, lost_time=lost, cycle_s=cycle, offset_s=offset),
        green={service: join_list(map(label.__getitem__, service.phases)) for service in services},
        yields={service: join_list(map(label.__getitem__, service.permitted)) for service in services},
    )


def _lay_out(phases: pd.DataFrame, cycle: float, plan: str, notes: Notes) -> tuple[float, dict[str, Phase]]:
    """The cycle and the phases by number. `cycle` is NaN if the plan states none. Clearances are the lost times."""
    if np.isnan(cycle):
        notes.warn(f"Timing plan {plan} has no cycle_length, so it runs every phase at its longest green.")
        cycle = _length(phases, phases["max_green"])
    elif not _fits(phases, cycle):
        standard = _standard_rings(phases)
        if standard is None or not _fits(standard, cycle):
            raise InputError(_misfit(phases, cycle, plan))
        notes.warn(
            f"By its rings and barriers, timing plan {plan} takes {_length(phases, phases['min_green']):g} s and not "
            f"its cycle of {cycle:g} s. The standard layout (1 2 | 3 4 over 5 6 | 7 8) does fit, and is used."
        )
        phases = standard
    if not 1 <= cycle <= LONGEST_CYCLE:
        raise InputError(_misfit(phases, cycle, plan))
    greens = _greens(phases, cycle)
    if abs(spare := cycle - _length(phases, greens)) > 0.01:
        notes.append(f"Timing plan {plan} is {abs(spare):.3g} s off its cycle, which its first phases make up.")
    return cycle, _timed(phases, greens, spare)


def _completed(phases: pd.DataFrame, driven: set[str]) -> pd.DataFrame:
    """GMNS requires no min_green. People's times then set it, or max_green does; a phase with none is not in use."""
    walking, on_foot = _walking(phases), ~phases["signal_phase_num"].isin(driven)
    least = np.minimum(walking.where(walking > 0, _USUAL_MIN_GREEN), phases["max_green"])
    least = walking.where((walking > 0) & (on_foot | phases["max_green"].isna()), least)
    by_walking = on_foot & (walking > 0) & (phases["min_green"].fillna(0) == 0)
    phases = phases.assign(
        min_green=phases["min_green"].mask(by_walking).fillna(least),
        clearance=phases["clearance"].mask(by_walking & phases["clearance"].isna(), 0),
    )
    phases = phases[phases["min_green"].notna() | ~on_foot]
    fix = "Give the phase its ring, barrier, position and green, in seconds."
    stop_on(
        cell_fault(phases, row, name, f"{name} is empty or negative", fix)
        for name in ("min_green", "ring", "barrier", "position")
        for row in phases.index[~(phases[name] >= 0)]
    )
    given = phases["clearance"].where(phases["clearance"] >= 0)
    return phases.assign(
        clearance=given.fillna(usual.median() if len(usual := given[~on_foot].dropna()) else _USUAL_CLEARANCE),
        max_green=np.fmax(phases["max_green"].fillna(phases["min_green"] + phases["extension"]), phases["min_green"]),
    )


def _barriers(phases: pd.DataFrame, greens: pd.Series) -> pd.Series:
    """The time between each barrier and the next, which the longest ring sets."""
    rings = (greens + phases["clearance"]).groupby([phases["barrier"], phases["ring"]]).sum()
    return rings.groupby(level=0).max()


def _length(phases: pd.DataFrame, greens: pd.Series) -> float:
    return float(_barriers(phases, greens).sum())


def _fits(phases: pd.DataFrame, cycle: float) -> bool:
    """An actuated plan hands unused time to its main phases, so it only has to be short enough."""
    spare = cycle - _length(phases, phases["min_green"])
    rounding = _ROUNDING * phases.groupby("ring").size().max()
    return bool(abs(spare) <= rounding or (spare > 0 and (phases["max_green"] > phases["min_green"]).any()))


def _standard_rings(phases: pd.DataFrame) -> pd.DataFrame | None:
    if not phases["signal_phase_num"].isin(list("12345678")).all():
        return None
    place = phases["signal_phase_num"].astype(int) - 1
    return phases.assign(ring=place // 4, barrier=place // 2 % 2, position=place % 2)


def _misfit(phases: pd.DataFrame, cycle: float, plan: str) -> Fault:
    parts = _barriers(phases, phases["min_green"])
    total = f"{' + '.join(f'{part:g}' for part in parts)} = {parts.sum():g} s, against a cycle of {cycle:g} s"
    fix = "Correct the phases or cycle_length, empty cycle_length to take the sum, or choose another --timing-plan."
    return cell_fault(phases, phases.index[0], "min_green", f"Timing plan {plan} does not add up: {total}", fix)


def _greens(phases: pd.DataFrame, cycle: float) -> pd.Series:
    """The greens between their limits that come nearest to filling the cycle."""
    low, room = phases["min_green"], phases["max_green"] - phases["min_green"]
    if _length(phases, low + room) <= cycle:
        return low + room
    share = 0.0
    for step in 0.5 ** np.arange(1, 21):
        share += step * (_length(phases, low + (share + step) * room) <= cycle)
    return pd.Series(np.floor((low + share * room) * 100 + 1e-6) / 100)


def _walking(phases: pd.DataFrame) -> pd.Series:
    return phases["walk_time"].fillna(0) + phases["ped_clearance"].fillna(0)


def _timed(phases: pd.DataFrame, greens: pd.Series, spare: float) -> dict[str, Phase]:
    barriers = _barriers(phases, greens)
    barriers.iloc[0] += spare
    ends, timed = barriers.cumsum(), {}
    actuated = phases["max_green"] > phases["min_green"]
    least = np.maximum(phases["min_green"].where(actuated, _USUAL_MIN_GREEN), _walking(phases))
    phases = phases.assign(green=greens, shortest=least + phases["clearance"])
    for _, ring in phases.sort_values("position", kind="stable").groupby(["barrier", "ring"]):
        barrier = ring["barrier"].iloc[0]
        start = ends[barrier] - barriers[barrier]
        for row, phase in ring.iterrows():
            split = ends[barrier] - start if row == ring.index[-1] else phase["green"] + phase["clearance"]
            timed[phase["signal_phase_num"]] = Phase(start, split, phase["shortest"], phase["clearance"])
            start += split
    return timed
