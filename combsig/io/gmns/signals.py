"""The GMNS signal tables as stages: one timing plan for each controller."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from combsig.io.cells import cell_fault
from combsig.io.gmns.rings import lay_out
from combsig.io.gmns.tables import STAGE_EXTRAS, Tables
from combsig.io.phasing import Service, Staging, stage_plan
from combsig.io.sources import Notes, stop_on
from combsig.model.faults import Fault, InputError
from combsig.model.labels import join_list
from combsig.model.wording import some


class Signals(NamedTuple):
    """The stages table, each timed node's controller, and `stage` and `yields` by mvmt_id."""

    stages: pd.DataFrame | None
    controllers: dict[str, str]
    green: dict[str, str]
    yields: dict[str, str]


def read_signals(tables: Tables, movements: pd.DataFrame, plan: str | None, notes: Notes) -> Signals:
    """Time the car `movements`. `plan` is a timing_plan_id or a time of day, for controllers that have several."""
    plans = tables["signal_timing_plan"].drop_duplicates("timing_plan_id").set_index("timing_plan_id", drop=False)
    if len(tables["signal_timing_phase"]):
        lacking = [f"{name}.csv" for name in ("signal_timing_plan", "signal_phase_mvmt") if tables[name].empty]
        notes.listing(lacking, "table", "The timing phases cannot be used for want of {}.")
    uses = _uses(tables, _choose_plans(tables, plans, plan, notes))
    on_red = uses["protection"] == "rtor"
    notes.listing(uses["node_id"][on_red].unique(), "signal", "Right turns on red are left out at {}.")
    cars, stages, faults = set(movements["mvmt_id"]), [], []
    signals = Signals(None, {}, {}, {})
    for plan_id, controller, phases, served in _controllers(tables, plans, uses[~on_red], notes):
        served = served[served["mvmt_id"].isin(cars) & ~served["node_id"].isin(signals.controllers)]
        if served.empty:
            continue
        services = {movement: _service(rows) for movement, rows in served.groupby("mvmt_id", sort=False)}
        try:
            _check_phases(tables, served, phases, plan_id)
            staging = _staging(phases, plans["cycle_length"][plan_id], list(services.values()), plan_id, notes)
        except InputError as error:
            faults += error.faults
            continue
        stages.append(staging.stages.assign(node_id=served["node_id"].iloc[0]))
        signals.controllers.update(dict.fromkeys(served["node_id"], controller))
        signals.green.update({movement: staging.green[service] for movement, service in services.items()})
        signals.yields.update({movement: staging.yields[service] for movement, service in services.items()})
    stop_on(faults)
    text = "The phases of {} are turned into stages. Clearance is the lost time; offsets and detectors are left out."
    notes.counting(len(stages), "timing plan", text)
    return signals._replace(stages=pd.concat(stages, ignore_index=True) if stages else None)


def _choose_plans(tables: Tables, plans: pd.DataFrame, wanted: str | None, notes: Notes) -> dict[str, str]:
    """Each controller's plan: the wanted one, else its first with a cycle. One with none may be coordinated by one."""
    asked = plans[["timing_plan_id", "time_day", "time_day_id", "timeday_id"]].eq(str(wanted)).any(axis=1)
    if wanted is not None and not asked.any():
        fix = f"Give one of: {some(plans.index, 12)}." if len(plans) else "Leave --timing-plan out."
        raise InputError(Fault(f"There is no timing plan {wanted}", fix, plans.attrs["file"]))
    columns = ["controller_id", "timing_plan_id"]
    owned = plans[columns].reset_index(drop=True)
    owned["controller_id"] = owned["controller_id"].mask(owned["controller_id"] == "", owned["timing_plan_id"])
    lent = tables["signal_coordination"][columns]
    lent = lent[~lent["controller_id"].isin(owned["controller_id"]) & lent["timing_plan_id"].isin(plans.index)]
    rank = 2 * asked + plans["cycle_length"].notna()
    choices = pd.concat([owned, lent]).groupby("controller_id", sort=False)["timing_plan_id"].agg(list)
    chosen = {controller: max(ids, key=rank.get) for controller, ids in choices.items()}
    several = [f"{controller}: plan {chosen[controller]}" for controller, ids in choices.items() if len(ids) > 1]
    notes.listing(several, "controller", "One of several timing plans is used for {}; --timing-plan chooses.")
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
        for row, value in uses[name][where].items()
    )
    uses = uses.assign(
        node_id=uses["mvmt_id"].map(nodes),
        plan=uses["timing_phase_id"].map(phases["timing_plan_id"]).where(by_phase, uses["controller_id"].map(chosen)),
        phase=uses["timing_phase_id"].map(phases["signal_phase_num"]).where(by_phase, uses["signal_phase_num"]),
        protection=uses["protection"].map(str.lower),
    )
    return uses[uses["plan"].isin(chosen.values())]


def _controllers(
    tables: Tables, plans: pd.DataFrame, uses: pd.DataFrame, notes: Notes
) -> Iterator[tuple[str, str, pd.DataFrame, pd.DataFrame]]:
    """Each plan's id, controller, phases and uses. A plan whose phase numbers start again holds several signals."""
    by_plan = dict(list(tables["signal_timing_phase"].groupby("timing_plan_id")))
    for plan, served in uses.groupby("plan", sort=False):
        if plan not in by_plan:
            continue
        sets = _phase_sets(by_plan[plan])
        if len(sets) > 1:
            notes.append(f"Timing plan {plan} repeats phase numbers, so it is read as {len(sets)} signals' plans.")
        best = {
            node: max(
                range(len(sets)), key=[own["signal_phase_num"].isin(rows["phase"]).sum() for own in sets].__getitem__
            )
            for node, rows in served.groupby("node_id")
        }
        controller = plans["controller_id"][plan] or plan
        for place, rows in served.groupby(served["node_id"].map(best)):
            yield plan, f"{controller}_{place + 1}" if place else controller, sets[place], rows


def _phase_sets(phases: pd.DataFrame) -> list[pd.DataFrame]:
    sets: list[dict[str, int]] = [{}]
    for row, number in phases["signal_phase_num"].items():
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
        for row, phase in served["phase"][~served["phase"].isin(phases["signal_phase_num"])].items()
    )


def _staging(phases: pd.DataFrame, cycle: float, services: list[Service], plan: str, notes: Notes) -> Staging:
    if (phases["opt_stage"] == "").any():
        return stage_plan(*lay_out(phases, cycle, plan, notes), services)
    # Our own export: each phase is a stage.
    stages = pd.DataFrame({name: phases[f"opt_{name}"] for name in STAGE_EXTRAS})
    label = dict(zip(phases["signal_phase_num"], phases["opt_stage"], strict=True))
    return Staging(
        stages.assign(green_s=phases["min_green"], lost_time=phases["clearance"], cycle_s=cycle),
        green={service: join_list(map(label.__getitem__, service.phases)) for service in services},
        yields={service: join_list(map(label.__getitem__, service.permitted)) for service in services},
    )
