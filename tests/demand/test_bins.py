import datetime
import io
import os
import random
from contextlib import suppress

import pandas as pd
import pytest

import combsig
from combsig.demand.counts import locate_counts
from combsig.io.study_inputs import read_counts

# Link 1 alone peaks from 07:00, with 460. Together they peak from 07:15, with 400 + 260.
BINS = {1: [130, 120, 110, 100, 70, 10], 2: [10, 50, 60, 70, 80, 50]}
STARTS = [datetime.datetime(2024, 5, 14, 7) + datetime.timedelta(minutes=15 * n) for n in range(6)]
QUARTER = datetime.timedelta(minutes=15)
SPELT = {
    "07:15": lambda t: f"{t:%H:%M}",
    "7:15 AM": lambda t: f"{t.hour}:{t:%M} AM",
    "715": lambda t: int(f"{t:%H%M}"),
    "7.15": lambda t: float(f"{t:%H.%M}"),
    "07:15-07:30": lambda t: f"{t:%H:%M}-{t + QUARTER:%H:%M}",
    "0715 - 0729": lambda t: f"{t:%H%M} - {t + QUARTER * 14 / 15:%H%M}",
    "7:15-7:30 am": lambda t: f"{t.hour}:{t:%M}-{(t + QUARTER).hour}:{t + QUARTER:%M} am",
    "14/05/2024 07:15": lambda t: f"{t:%d/%m/%Y %H:%M}",
    "a time": lambda t: t.time(),
    "a moment": lambda t: t,
    "a share of a day": lambda t: (t.hour * 60 + t.minute) / 1440,
}


@pytest.fixture(scope="module")
def model():
    return combsig.read_example("paper")


def long(spelt=SPELT["07:15"]):
    rows = [(link, spelt(t), n) for link, counts in BINS.items() for t, n in zip(STARTS, counts, strict=True)]
    return pd.DataFrame(rows, columns=["link_id", "time", "count"])


def wide(spelt=SPELT["07:15"]):
    return pd.DataFrame([[link, *counts] for link, counts in BINS.items()], columns=["link_id", *map(spelt, STARTS)])


def hourly(source, model, **options):
    counts = locate_counts(read_counts(source), model, **options)
    return counts.table["count"].tolist(), " ".join(counts.notes)


@pytest.mark.parametrize("shape", [long, wide])
@pytest.mark.parametrize("way", SPELT)
def test_the_common_peak_hour_is_taken_and_named(tmp_path, model, shape, way):
    table = shape(SPELT[way])
    table.to_csv(saved := tmp_path / "c.csv", index=False, sep=";")
    if way.startswith("a "):
        table.to_excel(saved := tmp_path / "c.xlsx", index=False, startrow=2)
    for source in (table, saved):
        counts, notes = hourly(source, model)
        assert counts == [400, 260] and "from 07:15 to 08:15" in notes and "Warning" not in notes


def test_an_hour_can_be_chosen_in_both_commands(model):
    assert combsig.validate(combsig.solve(model), wide(), hour="7:00").counts["count"].tolist() == [460, 190]
    assert combsig.estimate(model, long(), hour="07:30", rounds=1).after.counts["count"].tolist() == [290, 260]


def test_times_that_end_their_bins_or_come_in_parts(model):
    ends = long(lambda t: f"{t + QUARTER:%H:%M}").rename(columns={"time": "Period ending"})
    parts = long(lambda t: t.hour).rename(columns={"time": "hour"}).assign(minute=[t.minute for t in STARTS] * 2)
    for table in (ends, ends.assign(start=long()["time"]), parts):
        assert hourly(table, model, hour="07:00")[0] == [460, 190]


def test_days_are_averaged_with_a_warning_or_chosen(model):
    days = pd.concat([long().assign(date="Tue"), long().assign(date="Wed", count=long()["count"] * 2)])
    counts, notes = hourly(days, model)
    assert counts == [600, 390] and "Warning: counts: the counts are from 2 days (Tue, Wed)" in notes
    assert hourly(days, model, day="wed")[0] == [800, 520]


def test_a_gap_moves_the_hour_or_loses_the_place_and_totals_are_not_bins(model):
    assert hourly(long().drop(10), model)[0] == [460, 190]
    counts, notes = hourly(long().drop(9), model, hour="07:15")
    assert counts == [400] and "left out 1 place with gaps in that hour (row 7)" in notes
    assert hourly(wide(SPELT["07:15-07:30"]).assign(**{"07:00-08:00": 999, "Total": 999}), model)[0] == [400, 260]
    total = pd.DataFrame({"link_id": [1, "Total"], "time": ["Hourly total", None], "count": 999})
    assert hourly(pd.concat([long(), total]), model)[0] == [400, 260]


def test_numbers_are_times_only_where_they_must_be(model):
    nodes = pd.DataFrame({"link_id": [1, 2], "from": [7, 8], "end_node": [715, 730], "interval": 15, "count": [5, 6]})
    counts, notes = hourly(nodes, model)
    assert counts == [5, 6] and "hour" not in notes
    night = pd.DataFrame({"link_id": 1, "time": [0, 15, 30, 45, 100], "count": [9, 1, 1, 1, 1]})
    assert hourly(night, model)[0] == [12]


def test_hourly_flows_that_give_their_time_stay_as_they_are(model):
    counts, notes = hourly(pd.DataFrame({"link_id": [1, 2], "time": ["08:00", "17:00"], "count": [5, 6]}), model)
    assert counts == [5, 6] and "they differ (08:00, 17:00)" in notes


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (pd.concat([long().assign(way="N"), long().assign(way="S")]), {}, "row 13.*overlaps one in row 1.*way is not"),
        (long().replace("07:45", "7:75"), {}, "row 4, column time.*not a time"),
        (wide().replace(60, -60), {}, "row 2, column 07:30.*-60"),
        (long().iloc[:3], {}, "a whole hour"),
        (long(), {"hour": "08:00"}, "start at 07:00, 07:15, 07:30"),
        (long(), {"hour": "noon"}, "--hour is 'noon'"),
        (long().assign(date="Tue"), {"day": "Wed"}, "written as: Tue"),
        (long().drop(columns="time"), {"hour": "08:00"}, "no times"),
        (pd.DataFrame({"link_id": [1], "time": "07:00-10:00", "count": 5}), {}, "180 minutes"),
    ],
)
def test_bins_that_make_no_hour_are_refused(model, table, options, message):
    with pytest.raises(combsig.InputError, match=message):
        hourly(table, model, **options)


def test_damaged_bins_are_read_or_refused(model):
    cells = [
        "",
        "x",
        "0",
        "-1",
        "24:00",
        "07:07",
        "7-7",
        "1e400",
        "Total",
        "2024-01-01",
        "date",
        "end",
        "count",
        "minute",
    ]
    for seed in range(int(os.environ.get("COMBSIG_FUZZ_SEEDS", 15))):
        draw = random.Random(seed)
        text = draw.choice([long, wide])(draw.choice(list(SPELT.values()))).to_csv(index=False)
        rows = [line.split(",") for line in text.splitlines()][: draw.choice([1, 2, 99, 99, 99])]
        for row in draw.choices(rows, k=draw.randint(1, 3)):
            row[draw.randrange(len(row))] = draw.choice(cells)
        table = pd.read_csv(io.StringIO("\n".join(map(",".join, rows))), dtype=draw.choice([None, str]))
        with suppress(combsig.InputError):
            assert min(hourly(table, model, hour=draw.choice([None, "07:15"]))[0]) >= 0


def test_demand_takes_the_peak_of_its_own_time_of_day_or_warns(model):
    evening = long(lambda t: f"{t.hour + 10}:{t:%M}").assign(count=lambda bins: 2 * bins["count"])
    day = pd.concat([long(), evening], ignore_index=True)
    assert hourly(day, model)[0] == hourly(day, model, time_of_day="evening")[0] == [800, 520]
    counts, notes = hourly(day, model, time_of_day="morning")
    assert counts == [400, 260] and "Warning" not in notes
    for table, options in [(evening, {}), (day, {"hour": "17:00"})]:
        assert "--time-of-day evening" in hourly(table, model, time_of_day="morning", **options)[1]
