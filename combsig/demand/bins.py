"""Counts in bins, such as quarters of an hour, as the flows of one hour.

A long table has a column of times, and a wide one has a column for each bin. Times are minutes from midnight.
"""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from combsig.errors import Fault, InputError
from combsig.model.checking import FaultLog, InputTable
from combsig.model.demand import TOTAL
from combsig.model.labels import as_labels, as_text
from combsig.model.schema import Table, column_for, plain
from combsig.options import TimeOfDay
from combsig.wording import WARNING, counted, listing, quoted, some

_HOUR, _DAY = 60, 24 * 60
_DATE = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d\d?[- ][a-z]{3,9}[- ]\d{2,4}"
_CLOCK = re.compile(r"(\d\d?)(?:([:.h]?)(\d\d))?(?::(\d\d(?:\.\d+)?))? ?(?:([ap])\.?m\.?)?(?:z|\+\d\d:\d\d)?")
_TIME_WORD = "time|start(ing)?|begin(ning)?|end(ing)?|interval|bin|period|hour|datetime|timestamp|uhrzeit|zeit"
_TIME_HEADING = re.compile(rf"((count|survey|from|to)_)?(({_TIME_WORD})_?){{1,3}}(of_day|from|to)?")
_END_HEADING = re.compile(r"(.*_)?(end|ending|endtime|to|bis)(_.*)?")
_DAY_HEADING = re.compile(r"(.*_)?(date|day|weekday|datum)(_of_week)?")
_TOTAL = r"(?i)^(?:(?:hourly|hour|grand|sub|daily) ?)?(?:total|sum)s?\W*$"
_NOT_A_PLACE = ("count", "screenline", "held_out")
# From when, and until when, an hour of each time of day may start.
_STARTS = {
    "morning": (5 * _HOUR, 9.5 * _HOUR),
    "off-peak": (9.5 * _HOUR, 14.5 * _HOUR),
    "evening": (14.5 * _HOUR, 19 * _HOUR),
}


class _Bin(NamedTuple):
    day: str
    start: float
    length: float  # NaN unless the end is written too


def bin_headings(frame: pd.DataFrame, table: Table) -> list[Any]:
    """The columns of a wide table that are headed by times. It has no column of counts."""
    if any(column_for(heading, table) == "count" for heading in frame.columns):
        return []
    bins = _bins(map(as_text, frame.columns), loosely=True)
    found = [heading for heading in frame.columns if (parsed := bins[as_text(heading)]) and parsed.start % 5 == 0]
    return found if len(found) > 1 else []


def hourly_counts(
    frame: pd.DataFrame, table: Table, hour: str | None, day: str | None, time_of_day: TimeOfDay | None
) -> pd.DataFrame:
    """One row for each place, with its count in the hour, and notes in `attrs`. Hourly flows stay as they are."""
    file = frame.attrs.get("file", table.name)
    frame = frame if frame.attrs.get("rows") == "index" else frame.set_axis(range(1, len(frame) + 1))
    notes: list[str] = []
    if frame.empty or not frame.columns.is_unique or not frame.index.is_unique:
        return frame
    given, keys = frame, [name for name in frame.columns if column_for(name, table) not in (None, *_NOT_A_PLACE)]
    labels = [name for name in frame.columns if name in keys or _TIME_HEADING.fullmatch(plain(name))]
    if (
        labels
        and (totals := frame[labels].apply(lambda cells: as_labels(cells).str.contains(_TOTAL)).any(axis=1)).any()
    ):
        notes.append(f"{file}: {counted(totals.sum(), 'row')} labelled as a total left out.")
        frame = frame[~totals]
    found = _wide(frame, table, file) if bin_headings(frame, table) else _long(frame, table, file)
    if found is None:
        if hour or day:
            problem = f"--{'hour' if hour else 'day'} chooses among bins, and these counts have no times"
            raise InputError(Fault(problem, "Add a column time, or leave the option out.", file))
        return given
    bins, used = found
    days = [name for name in frame.columns if _DAY_HEADING.fullmatch(plain(name)) and name not in used]
    for name in days:
        dates = as_labels(frame[name]).str.removesuffix(" 00:00:00")
        bins["day"] = (bins["day"] + " " + dates[bins["row"]].to_numpy(dtype=object)).str.strip()
    if not keys or bins.empty:
        return given
    place = frame[keys].apply(as_labels).groupby(keys, sort=False).ngroup()
    bins["place"] = place[bins["row"]].to_numpy()
    bins = _of_one_length(_on_day(bins, day, file), file, notes)
    rest = frame.drop(columns=[*used, *days])
    if bins["length"].isna().all():
        counts = _already_hourly(bins, hour, file, notes)
    else:
        _refuse_overlaps(bins, rest.drop(columns=keys), file)
        counts = _in_one_hour(bins, hour, time_of_day, file, notes)
    hourly = rest.loc[counts.index].assign(count=counts)
    hourly.attrs = frame.attrs | {"rows": "index", "notes": [*frame.attrs.get("notes", ()), *notes]}
    return hourly


# Reading the times


def _bins(texts: Iterable[str], *, loosely: bool, hours: bool = False) -> dict[str, _Bin | None]:
    """Beside `715`, `15` is a quarter past midnight. Otherwise it is a time only among `hours`: it may number a bin."""
    found: dict[str, _Bin | None] = dict.fromkeys(texts)
    military = any(text.isdigit() and len(text) > 2 for text in found)
    hours = hours or any(re.fullmatch(r"\d\d?\.\d\d?", text) for text in found)
    for text in found:
        if military or hours or not text.isdigit():
            found[text] = _bin(text.zfill(4) if military and text.isdigit() else text, loosely=loosely)
    return found


def _bin(text: str, *, loosely: bool) -> _Bin | None:
    """`07:15`, `7:15 PM`, `2024-05-14 07:15` or `07:15-07:30`. `loosely`, also `0715`, `7.15`, `7` and `0.3125`."""
    parts = re.fullmatch(rf"(?:({_DATE})(?:[ t]+|$))?(.*)", text[:80].lower(), re.S)
    assert parts
    day, clocks = parts[1] or "", re.split(r" ?(?:-|–|to|bis) ?", parts[2])
    if day and not parts[2]:
        return _Bin(day, 0, np.nan)  # a spreadsheet's midnight
    if len(clocks) == 2 and (half := re.search("[ap]m", clocks[1])) and "m" not in clocks[0]:
        start, end = _minutes(clocks[0] + half[0], loosely), _minutes(clocks[1], loosely)
        return (
            None if start is None or end is None else _Bin(day, (end - (end - start) % 720) % _DAY, (end - start) % 720)
        )
    times = [time for clock in clocks if (time := _minutes(clock, loosely)) is not None]
    if len(times) != len(clocks) or len(times) > 2:
        return None
    return _Bin(day, times[0], _between(*times) if len(times) == 2 else np.nan)


def _between(start: Any, end: Any) -> Any:
    """A bin may end on its last minute, as `07:00-07:14`."""
    length = (end - start) % _DAY
    return length + (length % 5 == 4)


def _minutes(text: str, loosely: bool) -> int | None:
    if loosely and re.fullmatch(r"0\.\d{3,}|0\.(25|5|75)", text):
        return round(float(text) * _DAY)
    clock = _CLOCK.fullmatch(re.sub(r"^(\d\d?\.\d)$", r"\g<1>0", text))
    if not clock or not (loosely or clock[2] == ":" or clock[5]):
        return None
    hours, minutes = int(clock[1]), int(clock[3] or 0) + round(float(clock[4] or 0) / 60)
    hours = hours % 12 + 12 * (clock[5] == "p") if clock[5] else hours
    return hours * _HOUR + minutes if hours * _HOUR + minutes <= _DAY and int(clock[3] or 0) < _HOUR else None


def _clock(minutes: float) -> str:
    return "{:02d}:{:02d}".format(*divmod(int(minutes), _HOUR))


def _numbers(frame: pd.DataFrame, headings: Iterable[Any], table: Table, file: str) -> list[Any]:
    """Each of these columns as counts, checked as any count is."""
    log, columns = FaultLog(), []
    for heading in headings:
        cells = pd.DataFrame({"count": frame[heading]})
        cells.attrs = {"file": file, "rows": "index"}
        rows = InputTable(table, cells, log)
        rows.check_limits()
        log.faults = [
            Fault(f.problem, f.fix, f.file, f.row, str(heading)) if f.column == "count" else f for f in log.faults
        ]
        columns.append(rows["count"])
    if log.faults:
        raise InputError(log.faults)
    return columns


def _wide(frame: pd.DataFrame, table: Table, file: str) -> tuple[pd.DataFrame, list[Any]]:
    """A row for each bin, with its `row` in the file; and the headings that were read."""
    headings = bin_headings(frame, table)
    parsed = _bins(map(as_text, headings), loosely=True)
    times = pd.DataFrame([parsed[as_text(heading)] for heading in headings])
    bins = times.iloc[np.repeat(times.index, len(frame))].reset_index(drop=True)
    counts = np.concatenate(_numbers(frame, headings, table, file))
    totals = [heading for heading in frame.columns if TOTAL.fullmatch(str(heading))]
    return bins.assign(row=np.tile(frame.index, len(headings)), count=counts), [*headings, *totals]


def _long(frame: pd.DataFrame, table: Table, file: str) -> tuple[pd.DataFrame, list[Any]] | None:
    """The same for a table with a column of times; None if it has none."""
    counts = [heading for heading in frame.columns if column_for(heading, table) == "count"]
    spare = [heading for heading in frame.columns if not column_for(heading, table) and heading != "geometry"]
    timed = {heading: times for heading in spare if (times := _times(as_labels(frame[heading]), heading)) is not None}
    if not timed or len(counts) != 1:
        return None
    ends = [heading for heading in timed if _END_HEADING.fullmatch(plain(heading))]
    # Of `hour` and `time`, the finer is the bin's.
    first = max(
        [heading for heading in timed if heading not in ends] or ends, key=lambda h: timed[h]["start"].nunique()
    )
    bins, cells = timed[first], as_labels(frame[first])
    used = [first, *ends[:1], *counts]
    if minute := next((heading for heading in spare if plain(heading) in ("minute", "min")), None):
        bins["start"] += pd.to_numeric(frame[minute], errors="coerce").astype(float) - bins["start"] % _HOUR
        used.append(minute)
    if ends and first not in ends:
        bins["length"] = _between(bins["start"], timed[ends[0]]["start"])
    bins = bins.assign(row=frame.index, count=_numbers(frame, counts, table, file)[0], is_end=first in ends)
    if len(wrong := cells[bins["start"].isna() & bins["count"].notna()]):
        fix = "Write the time at which the bin starts, as 07:15."
        told = zip(wrong.index[:20], wrong, strict=False)
        raise InputError(Fault(f"{quoted(cell)} is not a time", fix, file, row, str(first)) for row, cell in told)
    return bins[bins["start"].notna()].reset_index(drop=True), list(dict.fromkeys(used))


def _times(cells: pd.Series, heading: Any) -> pd.DataFrame | None:
    """The column's bins, if most of its cells are times. Only a heading such as `time` can make one of `715`."""
    word = plain(re.split(r"[(\[]", str(heading))[0])
    parsed = _bins(cells.unique(), loosely=bool(_TIME_HEADING.fullmatch(word)), hours="hour" in word)
    clocks = [text for text, found in parsed.items() if found and not re.fullmatch(_DATE, text, re.I)]
    if not clocks or 2 * cells.isin(clocks).sum() < (cells != "").sum():
        return None
    unread = _Bin("", np.nan, np.nan)
    return pd.DataFrame([parsed[text] or unread for text in cells], cells.index).astype({"start": float})


# From bins to an hour


def _on_day(bins: pd.DataFrame, day: str | None, file: str) -> pd.DataFrame:
    if not day:
        return bins
    chosen = bins[(" " + bins["day"].str.lower() + " ").str.contains(f" {day.strip().lower()} ", regex=False)]
    if chosen.empty:
        fix = f"Its days are written as: {some(filter(None, bins['day']), 10) or '(it has none)'}."
        raise InputError(Fault(f"There are no counts on {quoted(day)}", fix, file))
    return chosen


def _of_one_length(bins: pd.DataFrame, file: str, notes: list[str]) -> pd.DataFrame:
    """The bins with their length, which is NaN if the times are too far apart to be those of bins."""
    bins = bins.sort_values(["place", "day", "start"], kind="stable")
    steps = bins.groupby(["place", "day"])["start"].diff()
    known = bins["length"].dropna() if bins["length"].notna().any() else steps[(steps > 0) & (steps <= _HOUR)]
    if known.empty:
        return bins
    length = float(known.mode().min())
    if not length or _HOUR % length:
        fix = "Give bins of 5, 15, 30 or 60 minutes, or hourly flows with no times."
        raise InputError(Fault(f"The bins are {length:g} minutes long, and do not make up an hour", fix, file))
    if (other := bins["length"].notna() & (bins["length"] != length)).any():
        notes.append(f"{WARNING}{file}: {counted(other.sum(), 'bin')} not {length:g} minutes long left out.")
    bins = bins[~other].assign(length=length)
    if "is_end" in bins and bins["is_end"].any():
        bins["start"] = (bins["start"] - length) % _DAY
    return bins


def _refuse_overlaps(bins: pd.DataFrame, others: pd.DataFrame, file: str) -> None:
    """Two rows for one place and time may be two lanes, two directions or two surveys, and only the user knows."""
    bins = bins[bins["count"].notna()].sort_values(["place", "day", "start"], kind="stable")
    clash = np.flatnonzero(bins.groupby(["place", "day"])["start"].diff() < bins["length"])
    if len(clash):
        one, other = (int(bins["row"].iloc[at]) for at in (clash[0] - 1, clash[0]))
        differ = [name for name in others.columns if others[name].loc[[one, other]].astype(str).nunique() > 1]
        problem = f"The bin at {_clock(bins['start'].iloc[clash[0]])} overlaps one in row {one}, for the same place"
        problem += f", though {some(differ)} is not the same" if differ else ""
        fix = "Tell them apart by from_node, vehicle_class or date, or add them up."
        raise InputError(Fault(f"{problem} ({counted(len(clash), 'such bin')})", fix, file, other))


def _asked(hour: str) -> int:
    if not (asked := _bin(hour.strip(), loosely=True)) or asked.day or asked.length < _HOUR or asked.length > _HOUR:
        raise InputError(Fault(f"--hour is {quoted(hour)}", "Give the time at which the hour starts, as 07:45."))
    return int(asked.start)


def _already_hourly(bins: pd.DataFrame, hour: str | None, file: str, notes: list[str]) -> pd.Series:
    """No place has times that follow each other, so each row is taken as an hour's flow."""
    times = some(map(_clock, sorted(bins["start"])))
    if hour and (bins := bins[bins["start"] == _asked(hour)]).empty:
        raise InputError(Fault(f"No count starts at {hour}", f"Their times are {times}.", file))
    if not bins["row"].is_unique:
        raise InputError(Fault(f"The columns are for separate hours ({times})", "Choose one with --hour.", file))
    said = "the times show no bins, so each row is taken as an hour's flow"
    if bins["start"].nunique() > 1:
        notes.append(f"{WARNING}{file}: {said}, though they differ ({times}); --hour chooses one.")
    else:
        notes.append(f"{file}: {said}, at {some(map(_clock, bins['start']))}.")
    return bins.set_index("row")["count"].sort_index().rename_axis(None)


def _time_of_day(start: float) -> str:
    return next((name for name, (first, last) in _STARTS.items() if first <= start < last), "off-peak")


def _in_one_hour(
    bins: pd.DataFrame, hour: str | None, time_of_day: TimeOfDay | None, file: str, notes: list[str]
) -> pd.Series:
    """Each place's count in one hour, as the mean over the days on which it has every bin, by its first row."""
    length, first_rows = int(bins["length"].iloc[0]), bins.groupby("place")["row"].min()
    grid: Any = bins.dropna(subset="count").pivot(index=["place", "day"], columns="start", values="count")
    sums = {
        start: grid.reindex(columns=start + np.arange(0, _HOUR, length)).sum(axis=1, skipna=False)
        for start in grid.columns
    }
    by_day: Any = pd.DataFrame(sums, grid.index).dropna(axis="columns", how="all")
    start: Any = _asked(hour) if hour else None
    if by_day.columns.empty or (hour and start not in by_day.columns):
        problem = f"No place has {length}-minute counts for {f'all the hour from {hour}' if hour else 'a whole hour'}"
        fix = f"Whole hours start at {some(map(_clock, by_day.columns), 24)}." if len(by_day.columns) else ""
        raise InputError(Fault(problem, fix or "Fill in the bins, or give hourly flows with no times.", file))
    flows = by_day.groupby("place").mean()
    first, last = _STARTS[time_of_day] if time_of_day else (0, 0)
    fitting = [each for each in flows.columns if first <= each < last]
    if start is None:
        among = flows[fitting] if fitting else flows
        start = among.loc[:, among.count() == among.count().max()].sum().idxmax()
    busiest = f"the busiest {time_of_day} hour" if fitting else "the busiest"
    why = "as asked" if hour else f"{busiest} that is common to the counts (--hour chooses another)"
    if time_of_day and (own := _time_of_day(start)) != time_of_day:
        notes.append(
            f"{WARNING}{file}: the counts are from {_clock(start)}, but the trips are made for the {time_of_day} hour. "
            f"Give --time-of-day {own}."
        )
    notes.append(
        f"{file}: the {length}-minute bins from {_clock(start)} to {_clock(start + _HOUR)} are added up, {why}."
    )
    counted_on = by_day[start].dropna().index.get_level_values("day").unique()
    if len(counted_on) > 1:
        said = f"the counts are from {listing(counted_on, 'day')}, and each place has the mean of its own"
        notes.append(f"{WARNING}{file}: {said}; --day chooses one.")
    counts = flows[start].dropna()
    if len(lost := first_rows.drop(counts.index)):
        notes.append(
            f"{WARNING}{file}: left out {counted(len(lost), 'place')} with gaps in that hour (row {some(lost)})."
        )
    return pd.Series(counts.to_numpy(), first_rows[counts.index].to_numpy()).sort_index()
