"""The time that is modelled: which rows of the time-of-day tables hold then, and which of DTALite's periods it is."""

import re
from typing import NamedTuple

from combsig.errors import Fault, InputError
from combsig.formats._common import Notes, by_row, stop_on
from combsig.formats._fields import split
from combsig.formats.gmns.fields import TABLES
from combsig.formats.gmns.tables import Tables, first_text
from combsig.io.tables import cell_fault
from combsig.wording import quoted

_DAYS = ("sunday", "monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "holiday")
_USUAL_DAY = _DAYS.index("wednesday")
_DAY = 24 * 60  # minutes
_CLOCK = r"(\d\d?):?([0-5]\d)(?::\d\d)?"
_WINDOW = re.compile(rf"(?:([01]{{7,8}})_)?{_CLOCK}\s*[-_]\s*{_CLOCK}")
_KEYS = {"link": "link_id", "segment": "segment_id", "lane": "lane_id", "movement": "mvmt_id"}
_WHEN = ("time_day", "timeday_id", "time_day_id")


class Moment(NamedTuple):
    """A place in the list of days, and the minutes since its midnight."""

    day: int
    minute: int

    def __str__(self) -> str:
        return f"{_DAYS[self.day].title()} {self.minute // 60:02}:{self.minute % 60:02}"


class TimeWindow(NamedTuple):
    """A 1 or a 0 for each day on which it starts, and its start and length in minutes."""

    days: str
    start: int
    length: int

    def holds(self, moment: Moment | None) -> bool:
        """At no moment in particular, only a window that never closes holds."""
        if moment is None:
            return self.days.startswith("1" * 7) and self.length >= _DAY - 1
        overnight = moment.minute < self.start and _DAYS[moment.day] != "holiday"
        day = (moment.day - 1) % 7 if overnight else moment.day
        return self.days[day] == "1" and (moment.minute - self.start) % _DAY < self.length

    @property
    def middle(self) -> Moment:
        day = _USUAL_DAY if self.days[_USUAL_DAY] == "1" else max(self.days.find("1"), 0)
        later, minute = divmod(self.start + self.length // 2, _DAY)
        return Moment((day + later) % 7 if later else day, minute)


class DemandPeriod(NamedTuple):
    """One of DTALite's. Its `number` ends the names of its VDF columns."""

    number: str = "1"
    name: str = ""
    window: TimeWindow | None = None

    @property
    def hours(self) -> float:
        return self.window.length / 60 if self.window else 1.0


def _window(text: str) -> TimeWindow | None:
    if not (found := _WINDOW.fullmatch(text.strip())):
        return None
    start, end = (60 * int(found[at]) + int(found[at + 1]) for at in (2, 4))
    return TimeWindow((found[1] or "1" * 8).ljust(8, "0"), start % _DAY, (end - start) % _DAY or _DAY)


def windows(tables: Tables, name: str) -> dict[int, TimeWindow | None]:
    """When each row of a table holds, by its time_day or its set of times. None if that cannot be read."""
    sets = {}
    for _, row in tables["time_set_definitions"].iterrows():
        days = "".join("01"[row[day].lower() in ("1", "1.0", "true", "yes")] for day in _DAYS)
        sets[row["timeday_id"]] = f"{days}_{row['start_time']}_{row['end_time']}"
    return {row: _window(sets.get(text, text)) for row, text in by_row(first_text(tables[name], *_WHEN))}


def asked_moment(tables: Tables, time: str | None, plan: str | int | None) -> Moment | None:
    """The time that is given, else the middle of the hours of the plan that is."""
    if time is None:
        if plan is None:
            return None
        plans, when = tables["signal_timing_plan"], windows(tables, "signal_timing_plan")
        asked = plans.index[plans[["timing_plan_id", *_WHEN]].eq(str(plan)).any(axis=1)]
        return next((window.middle for row in asked if (window := when[row]) and not window.holds(None)), None)
    found = re.fullmatch(rf"(?:([a-z]{{3,}})\s+)?{_CLOCK}", time.strip().lower())
    days = [n for n, day in enumerate(_DAYS) if found and day.startswith(found[1] or _DAYS[_USUAL_DAY])]
    if not found or not days or int(found[2]) > 23:
        raise InputError(Fault(f"{quoted(time)} is not a time of day", 'Write it as 08:00 or "Sat 13:30".'))
    return Moment(days[0], 60 * int(found[2]) + int(found[3]))


def demand_period(tables: Tables, moment: Moment | None, notes: Notes) -> DemandPeriod:
    """The period that holds at the moment, else the first."""
    table, periods = tables["demand_period"], []
    ids, names = first_text(table, "demand_period_id", "period_id"), first_text(table, "demand_period", "period")
    for place, (number, name, text) in enumerate(zip(ids, names, table["time_period"], strict=True), start=1):
        if (window := _window(text)) is None:
            problem = f"{quoted(text)} is not a period"
            raise InputError(cell_fault(table, None, "time_period", problem, "Write it as 0700_0800."))
        periods.append(DemandPeriod(number or str(place), name, window))
    for start, end in tables["settings"][["demand_period_starting_hours", "demand_period_ending_hours"]].to_numpy():
        if 0 <= start < end <= start + 24 and not periods:
            periods.append(DemandPeriod(window=TimeWindow("1" * 8, round(60 * start), round(60 * (end - start)) or 1)))
    holding = [period for period in periods if moment and period.window and period.window.holds(moment)]
    chosen = next(iter(holding + periods), DemandPeriod())
    if periods and not holding and (moment or len(periods) > 1):
        text = f"Of {{}}, the first is used{f', as none holds on {moment}' if moment else '; --time-of-day chooses'}."
        notes.listing([period.name or period.number for period in periods], "demand period", text, warn=True)
    return chosen


def apply_time_of_day(tables: Tables, moment: Moment | None, notes: Notes) -> None:
    """Overwrite links, segments, lanes and movements with the rows of their _tod tables that hold."""
    for name, key in _KEYS.items():
        base, changes = tables[name], tables[f"{name}_tod"]
        if changes.empty:
            continue
        when, file = windows(tables, f"{name}_tod"), changes.attrs["file"]
        fix = "Write days and hours as 01111100_0700_0900, or give a timeday_id from time_set_definitions.csv."
        stop_on(cell_fault(changes, row, "time_day", "Its time cannot be read", fix) for row in when if not when[row])
        stop_on(
            cell_fault(
                changes, row, key, f"{base.attrs['file']} has no {key} {label}", "Correct it, or delete the row."
            )
            for row, label in by_row(changes[key][~changes[key].isin(base[key])])
        )
        holding = changes.loc[[row for row, window in when.items() if window and window.holds(moment)]]
        for column in (column for column in split(TABLES[f"{name}_tod"].read) if column not in (key, *_WHEN)):
            given = holding[holding[column].notna() & (holding[column] != "")].drop_duplicates(key, keep="last")
            if len(given):
                new = base[key].map(given.set_index(key)[column])
                base[column] = base[column].mask(new.notna(), new)
        notes.counting(len(holding), "row", f"{file} has {{}} for {moment or 'all times'}, in force here.")
        text = f"{file} is not applied in {{}} for certain hours. Give --time-of-day to model one of them."
        notes.counting(0 if moment else len(changes) - len(holding), "row", text, warn=True)
