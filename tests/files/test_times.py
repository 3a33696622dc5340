"""Dates written as numbers, clock times and durations."""

import datetime
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from trial import FILES, csv, saved

import nptest_r as npt

FORTNIGHTS = pd.date_range("2020-01-20", periods=60, freq="14D")
MONTHS = pd.date_range("2019-03-01", periods=60, freq="MS")
HOURS = pd.date_range("2020-01-20", periods=60, freq="7h")
MINUTES = pd.date_range("2020-01-20", periods=60, freq="47min")


def table(x):
    return pd.DataFrame({"x": x, "y": np.arange(len(x)) + np.sin(np.arange(len(x)) ** 2)})


def digits(times, layout):
    return table(pd.to_numeric(times.strftime(layout)))


def test_a_line_in_time_is_a_line_whatever_the_dates_look_like(run):
    frame = digits(FORTNIGHTS, "%Y%m%d")
    right = npt.SmoothingSpline(frame.y, table(FORTNIGHTS).x).test(h=0.02).pvalue
    wrong = npt.SmoothingSpline(frame.y, frame.x).test(h=0.02).pvalue
    assert wrong < 1e-6 and right > 0.05
    for options, expected in [([], right), (["--date-format", "none"], wrong)]:
        _, out, err = run(csv(frame), "--json", "--h", "0.02", *options, formula="y ~ x")
        assert json.loads(out)["pvalue"] == pytest.approx(expected, rel=1e-9, abs=0)
        assert ("--date-format" in err) == (not options)


@pytest.mark.parametrize(
    "times, layout",
    [
        (FORTNIGHTS, "%Y%m%d"),
        (FORTNIGHTS[:6], "%Y%m%d"),
        (MONTHS, "%Y%m%d"),
        (MONTHS, "%Y%m"),
        (HOURS, "%Y%m%d%H"),
        (HOURS, "%Y%m%d%H%M"),
        (MINUTES, "%Y%m%d%H%M"),
        (MINUTES, "%Y%m%d%H%M%S"),
    ],
)
def test_year_first_digits_are_dates(read, times, layout):
    frame = digits(times, layout)
    for content in (csv(frame), saved(frame.to_parquet), saved(frame.to_excel)):
        assert read(content, "y ~ x")[0].x.tolist() == list(times)


@pytest.mark.parametrize(
    "times, layout",
    [
        (FORTNIGHTS, "%y%m%d"),
        (FORTNIGHTS, "%d%m%Y"),
        (FORTNIGHTS, "%m%d%Y"),
        (FORTNIGHTS, "%Y%j"),
        (FORTNIGHTS, "%Y%V"),
        (MONTHS, "%Y.%m"),
        (pd.date_range("2000-01-01", periods=40, freq="QS"), "%Y%q"),
    ],
)
def test_other_digits_are_asked_about(read, times, layout):
    frame = table(10 * times.year + times.quarter) if "q" in layout else digits(times, layout)
    with pytest.raises(npt.InputError, match=f"--date-format {layout}.*--date-format none"):
        read(csv(frame), "y ~ x")
    assert read(csv(frame), "y ~ x", "--date-format", layout)[0].x.tolist() == list(times)


@pytest.mark.parametrize(
    "x",
    [
        np.arange(1950, 2020),
        np.arange(200_001, 200_061),
        np.arange(20_200_101, 20_200_131),
        np.arange(19_900_101, 20_200_101, 10_000),
        np.arange(190_000, 210_000, 500),
        np.arange(300),
        np.random.default_rng(0).integers(19_000_000, 21_000_000, 50),
    ],
)
def test_ordinary_numbers_stay_numbers(read, x):
    found, notes = read(csv(table(x)), "y ~ x")
    assert found.x.tolist() == list(x) and not notes


def test_only_a_plain_term_becomes_dates(read):
    frame = digits(FORTNIGHTS, "%Y%m%d")
    found, notes = read(csv(frame), "y ~ I(x // 100)")
    assert found.x.tolist() == frame.x.tolist() and "--date-format" in notes
    assert read(csv(frame), "x ~ y")[0].x.tolist() == frame.x.tolist()
    covariate = read(csv(frame.assign(z=frame.y)), "y ~ s(z) + x")[0].x
    assert covariate.tolist() == list(range(0, 840, 14))
    with pytest.raises(npt.InputError, match="line 3 has 99999999"):
        read(csv(frame.replace(20200203, 99999999)), "y ~ x")


def test_digits_that_may_be_a_clock(read):
    content = csv(digits(MINUTES[:30], "%H%M"))
    assert "--date-format %H%M" in read(content, "y ~ x")[1]
    found, _ = read(content, "y ~ x", "--date-format", "%H%M")
    assert found.x.tolist() == list(MINUTES[:30] - MINUTES[0])


@pytest.mark.parametrize(
    "cells, seconds",
    [
        (["08:15", "0:00", "25:30", "-1:30"], [29_700, 0, 91_800, -5400]),
        (["08:15:30", "09:00", "100:00:00.5"], [29_730, 32_400, 360_000.5]),
        (["12:05 AM", "12:05 pm", "1:00:01 p.m.", "8am"], [300, 43_500, 46_801, 28_800]),
        (["1:02.5", "59:00.0"], [62.5, 3540]),
        (["1 days 02:00:00", "2 days, 0:00:01", "PT1H30M"], [93_600, 172_801, 5400]),
    ],
)
def test_clock_times_and_durations(read, cells, seconds):
    x = read(csv(table([*cells, "NA"])), "y ~ x")[0].x
    np.testing.assert_array_equal(x.dt.total_seconds(), [*seconds, np.nan])


def test_doubtful_times(read):
    for cells, message in [(["59:30", "1:02:10"], "h:mm:ss"), (["8:15", "9:15", "9:75"], "line 4")]:
        with pytest.raises(npt.InputError, match=message):
            read(csv(table(cells)), "y ~ x")
    night = table([f"{hour % 24}:00" for hour in range(20, 30)])
    assert "passes midnight at line 6" in read(csv(night), "y ~ x")[1]
    shifts = table(range(6)).assign(shift=["06:00", "14:00", "22:00"] * 2)
    for formula in ("y ~ s(x) + shift", "y ~ s(x) + I(shift == '06:00')"):
        assert read(csv(shifts), formula)[0]["shift"].tolist() == shifts["shift"].tolist()


@pytest.mark.parametrize("display", ["[h]:mm:ss", "h:mm"])
def test_excel_durations(read, display):
    book, days = openpyxl.Workbook(), [0, 0.25, 1, 1.5, 2.75]
    book.active.append(["x", "y"])
    for line, day in enumerate(days, 2):
        book.active.append([day, line])
        book.active.cell(line, 1).number_format = display
    found, _ = read(saved(book.save), "y ~ x")
    assert found.x.tolist() == [datetime.timedelta(days=day) for day in days]
    assert read(saved(book.save), "x ~ y")[0].x.tolist() == days


def test_a_day_as_the_period(run):
    frame = table([f"{hour}:30" for hour in range(24)])
    model = npt.SmoothingSpline(frame.y, np.arange(24) + 0.5, periodic=True, domain=(0, 24))
    for domain in (["00:00", "24:00"], ["0", "1"]):
        options = ["--json", "--h", "0.1", "--null", "constant", "--periodic", "--domain", *domain]
        found = json.loads(run(csv(frame), *options, formula="y ~ x")[1])
        assert found["statistic"] == pytest.approx(model.test("constant", h=0.1).statistic)


@pytest.mark.parametrize(
    "offsets, hours", [(("-03:30", "-03:30"), [8, 8]), (("+01:00", "+02:00"), [7, 6])]
)
def test_the_hour_is_the_one_written_unless_offsets_differ(read, offsets, hours):
    rows = "".join(f"{j},{j},2020-01-0{j + 1} 08:00:00{each}\n" for j, each in enumerate(offsets))
    data, notes = read("x,y,t\n" + rows, "y ~ s(x) + t.dt.hour")
    assert data["t"].dt.hour.tolist() == hours
    assert ("gives UTC" in notes) == (hours != [8, 8])


ZONES = FILES / "zones.rda"
YORK_HOURS, UTC_HOURS = [0, 1, 3, 4, 0, 1, 1, 2], [5, 6, 7, 8, 4, 5, 6, 7]
YORK = pd.to_datetime(
    [start + 3600 * j for start in (1710046800, 1730606400) for j in range(4)], unit="s", utc=True
).tz_convert("America/New_York")


@pytest.mark.parametrize(
    "name, hours",
    [
        *[(name, YORK_HOURS) for name in ("york", "three", "fields", "parsed")],
        *[(name, UTC_HOURS) for name in ("utc", "empty", "bare")],
        ("posix", [2, 3, 4, 5, 1, 2, 3, 4]),
    ],
)
def test_r_times_keep_their_clock(read, name, hours):
    data, notes = read(ZONES, f"y ~ I({name}.dt.hour)")
    np.testing.assert_array_equal(data[name].dt.hour, [*hours, np.nan])
    assert ("no time zone" in notes) == (name in ("empty", "bare"))


def test_a_zone_that_is_unknown_gives_no_hours(read):
    with pytest.raises(npt.InputError, match="unknown time zone 'Mars/Olympus'.*tzone"):
        read(ZONES, "y ~ I(unknown.dt.hour)")
    assert read(ZONES, "y ~ unknown")[0].unknown.dt.hour.tolist()[:8] == UTC_HOURS


def test_every_format_gives_the_same_moments_and_hours(read):
    frame = pd.DataFrame({"y": range(8), "york": YORK})
    for content, name, options in [
        (saved(frame.to_parquet), "york", []),
        (saved(frame.to_feather), "york", []),
        (csv(frame), "york", []),
        (ZONES, "york", []),
        (ZONES, "fields", []),
        (ZONES, "york", ["--table", "series"]),
    ]:
        found = read(content, f"y ~ I({name}.dt.hour)", *options)[0][name][:8]
        assert found.tolist() == list(YORK) and found.dt.hour.tolist() == YORK_HOURS


def test_times_with_and_without_a_zone_can_be_subtracted(read):
    data, _ = read(ZONES, "y ~ I(york - day) + I(york - utc)")
    assert (data.york - data.day)[1] == pd.Timedelta(hours=5)
    assert (data.york - data.utc)[1] == pd.Timedelta(0)


def test_a_domain_is_read_in_the_zone_of_x(run):
    x = pd.date_range("2024-01-01", periods=24, freq="60min")
    options = [
        "--json",
        "--h",
        "0.1",
        "--null",
        "constant",
        "--periodic",
        "--domain",
        "2024-01-01",
        "2024-01-02",
    ]
    naive, zoned = (
        json.loads(run(saved(table(times).to_parquet), *options, formula="y ~ x")[1])["statistic"]
        for times in (x, x.tz_localize("Asia/Tokyo"))
    )
    assert zoned == pytest.approx(naive)
