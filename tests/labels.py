"""Every kind of pandas index, built alike under any supported pandas.

`python tests/labels.py write FILE` stores a fit with each kind, and `check FILE` opens them
under another pandas. .ci/installs does so in both directions.
"""

import datetime
import pickle
import sys
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas import offsets

import nptest_r as npt

N = 12
DAYS = pd.date_range("2020-03-01", periods=N).as_unit("ns")
WORDS = [*"abcdefghijk", None]
CLOCK = [offsets.Hour(), offsets.Minute(15), offsets.Second(), offsets.Milli(), offsets.Micro()]
PERIODS = [
    *CLOCK,
    *[offsets.Nano(), offsets.Day(2), offsets.Week(weekday=2), offsets.MonthEnd()],
    *[offsets.QuarterEnd(startingMonth=11), offsets.YearEnd(), offsets.YearEnd(2, month=6)],
]
NAMED = [
    *PERIODS,
    *[offsets.MonthBegin(), offsets.MonthEnd(3), offsets.YearBegin(), offsets.QuarterBegin()],
    *[offsets.BDay(), offsets.BusinessHour(), offsets.CustomBusinessHour(), offsets.BMonthEnd()],
    *[offsets.CBMonthEnd(), offsets.SemiMonthEnd(), offsets.BQuarterEnd(), offsets.BYearEnd()],
    *[offsets.BYearBegin(), offsets.WeekOfMonth(week=1, weekday=4)],
]


def dates(freq, **options):
    return pd.date_range("2020-03-01", periods=N, freq=freq, unit="ns", **options)


def periods(freq):
    return pd.period_range("2020-03-01", periods=N, freq=freq)


def label(freq):
    return f"{freq.n} {type(freq).__name__}"


YEARS, HOURS = periods(offsets.YearEnd()), periods(offsets.Hour())
ZONED = dates(offsets.Day(), tz="America/New_York")
INDEXES = {
    **{f"periods of {label(freq)}": periods(freq) for freq in PERIODS},
    **{f"dates by {label(freq)}": dates(freq) for freq in NAMED},
    **{f"waits of {label(f)}": pd.timedelta_range(0, periods=N, freq=f, unit="ns") for f in CLOCK},
    **{f"dates in {unit}": DAYS.as_unit(unit) for unit in ("s", "ms", "us")},
    **{f"dates in {tz}": dates(offsets.Hour(), tz=tz) for tz in ("UTC", "+05:30", "Asia/Tokyo")},
    **{f"text as {t}": pd.Index(WORDS, dtype=t) for t in ("object", "string", "utf8[pyarrow]")},
    **{
        f"numbers as {dtype}": pd.Index([*range(N - 1), None], dtype=dtype)
        for dtype in ("float32", "Int8", "UInt64", "Float64", "int64[pyarrow]", "double[pyarrow]")
    },
    "text": pd.Index([*WORDS[:-1], np.nan], name="id"),
    "truth": pd.Index([True, False, None] * 4, dtype="boolean"),
    "range": pd.RangeIndex(2 * N, 0, -2, name="row"),
    "zoned": ZONED,
    "zoned in s": ZONED.as_unit("s"),
    "waits in s": (DAYS - DAYS[0]).as_unit("s"),
    "missing period": YEARS[:-1].insert(3, pd.NaT),
    "missing date": ZONED[:-1].insert(3, pd.NaT),
    "arrow dates": pd.Index(DAYS.date, dtype="date32[pyarrow]"),
    "arrow zoned": ZONED.astype("timestamp[ns, tz=America/New_York][pyarrow]"),
    "arrow waits": (DAYS - DAYS[0]).astype("duration[ns][pyarrow]"),
    "intervals": pd.interval_range(0, N, closed="left"),
    "missing interval": pd.interval_range(0.0, N - 1).insert(3, np.nan),
    "zoned intervals": pd.IntervalIndex.from_arrays(ZONED, ZONED + pd.Timedelta(hours=1)),
    "text levels": pd.CategoricalIndex(WORDS, pd.Index(WORDS[-2::-1], object), ordered=True),
    "period levels": pd.CategoricalIndex(YEARS),
    "bins": pd.CategoricalIndex(pd.cut(range(N), 4)),
    "objects": pd.Index(
        [YEARS[0], HOURS[0], ZONED[0], None, pd.NA, pd.NaT, (1, YEARS[0]), pd.Interval(0, 1)]
        + [pd.Timedelta(1), Decimal("1.5"), datetime.date(2020, 1, 1), "a"],
        dtype=object,
    ),
    "several": pd.MultiIndex.from_arrays(
        [YEARS, HOURS, ZONED, pd.array(WORDS, "string"), pd.cut(range(N), 4)],
        names=["year", "hour", None, 3, "bin"],
    ),
}
# Not in the fixtures, which hold a frequency's name alone, and any zone of pytz as it came.
CUSTOM = {
    "holidays": dates(offsets.CDay(holidays=["2020-03-04"], weekmask="Mon Wed Thu")),
    "opening hours": dates(offsets.BusinessHour(start="08:30", end="12:30")),
    "every other month": dates(pd.DateOffset(months=2)),
    "offset read by arrow": pd.Index(pa.array(DAYS.tz_localize("+05:30")).to_pandas()),
}


def fitted(index):
    x = np.arange(N)
    return npt.SmoothingSpline(pd.Series(np.sin(x), index), pd.Series(x, index)).fit(df=4)


def assert_labelled(fit, kind):
    found, index = fit.resid.index, (INDEXES | CUSTOM)[kind]
    if kind == "text":  # its default type depends on the pandas that stored it
        found, index = found.astype(object), index.astype(object)
    if kind == "offset read by arrow":  # a zone of pytz opens as the standard library's
        index = index.tz_convert("+05:30")
    pd.testing.assert_index_equal(found, index, exact=True, obj=kind)
    assert getattr(found, "freq", None) == getattr(index, "freq", None), kind
    assert list(map(str, found)) == list(map(str, index)), kind
    np.testing.assert_allclose(fit.resid, fitted(index).resid, atol=1e-8, err_msg=kind)


def stored(indexes):
    return pickle.dumps({kind: fitted(index) for kind, index in indexes.items()}, protocol=4)


if __name__ == "__main__":
    action, path = sys.argv[1], Path(sys.argv[2])
    if action == "write":
        path.write_bytes(stored(INDEXES | CUSTOM))
    else:
        fits = pickle.loads(path.read_bytes())
        for kind in INDEXES | CUSTOM:
            assert_labelled(fits[kind], kind)
        print(f"{len(fits)} kinds of index open whole under pandas {pd.__version__}")
