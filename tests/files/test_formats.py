"""Compressed files, standard input, and the formats that have typed columns."""

import bz2
import datetime
import gzip
import io
import lzma
import sys
import tarfile
import tracemalloc
import zipfile
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet
import pyreadstat
import pytest
from trial import FILES, assert_reads_as_clean, clean, csv, saved

import nptest_r as npt
from nptest_r import _cli
from nptest_r._files import guards

TEXT = csv().encode()
X = np.arange(1, 13)


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def tarred(buffer, content):
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        member = tarfile.TarInfo("./trial.csv")
        member.size = len(content)
        archive.addfile(member, io.BytesIO(content))


def arrow_stream(buffer, frame):
    table, options = pa.table(frame), pa.ipc.IpcWriteOptions(compression="zstd")
    with pa.ipc.new_stream(buffer, table.schema, options=options) as writer:
        writer.write(table)


@pytest.fixture
def readstat(tmp_path):
    def write(kind, frame, **options):
        getattr(pyreadstat, f"write_{kind}")(frame, tmp_path / "written", **options)
        return (tmp_path / "written").read_bytes()

    return write


PACKINGS = {
    "gz": gzip.compress,
    "gz in parts": lambda text: gzip.compress(text[:-9]) + gzip.compress(text[-9:]),
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zstd": lambda text: pa.compress(text, "zstd", asbytes=True),
    "zip": lambda text: zipped({"a/trial.csv": text, "__MACOSX/._trial.csv": "", "README": ""}),
    "tar.gz": lambda text: saved(tarred, content=text),
}
TABLES = {
    "parquet": lambda frame: saved(frame.to_parquet),
    "feather": lambda frame: saved(frame.to_feather),
    "polars parquet": lambda frame: saved(pl.from_pandas(frame).write_parquet),
    "polars feather": lambda frame: saved(pl.from_pandas(frame).write_ipc, compression="zstd"),
    "arrow stream": lambda frame: saved(arrow_stream, frame=frame),
}
CONTENTS = {
    **{name: pack(TEXT) for name, pack in PACKINGS.items()},
    **{name: write(clean()) for name, write in TABLES.items()},
    "parquet with an index": saved(clean().set_index("day").to_parquet),
    "parquet with delta text": saved(
        clean().to_parquet, use_dictionary=False, column_encoding={"site": "DELTA_BYTE_ARRAY"}
    ),
    "dta": saved(clean().to_stata, version=118, convert_dates={"day": "td"}),
    "xlsx in a zip": zipped({"book.xlsx": saved(clean().to_excel)}),
    "rds": (FILES / "trial.rds").read_bytes(),
}


@pytest.mark.parametrize("name", CONTENTS)
def test_a_format_is_known_by_its_content_and_a_cut_file_refused(run, name, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CONTENTS[name])))
    assert_reads_as_clean(run, Path("-"))
    status, out, err = run(CONTENTS[name][: len(CONTENTS[name]) * 3 // 4])
    assert (status, out) == (2, "") and ("not a readable" in err or "cut short" in err)


@pytest.mark.parametrize("options", [{}, {"compress": True}, {"row_compress": True}])
def test_spss(run, readstat, options):
    content = readstat("sav", clean(), **options)
    assert_reads_as_clean(run, content)
    assert "not a readable" in run(content[:-100])[2]


def test_a_header_that_starts_like_a_binary_format(read):
    for name in ("PAR1", "BZh9", "FEA1", "ARROW1", "X", "A"):
        assert read(f"{name},y\n1,2\n3,4\n", f"y ~ {name}")[0][name].tolist() == [1, 3]


def test_several_files_in_a_zip(run):
    content = zipped({"a/may.csv": TEXT, "a/june.csv": "x\n1"})
    assert "--table" in run(content)[2]
    assert_reads_as_clean(run, content, "--table", "may.csv")


@pytest.mark.parametrize("name, package", [("feather", "pyarrow"), ("dta", "pyreadstat")])
def test_a_missing_library_is_named(run, name, package, monkeypatch):
    monkeypatch.setitem(sys.modules, package, None)
    assert f"pip install {package}" in run(CONTENTS[name])[2]


def test_arrow_types(read):
    columns = {
        "y": [Decimal("1.25"), None, Decimal("3")],
        "clock": [datetime.time(8, 15), datetime.time(0, 0, 1), None],
        "wait": pa.array([90_000, 1, None], pa.duration("s")),
        "day": [datetime.date(2024, 2, 29), datetime.date(1500, 1, 1), None],
        "text": ["1,5", "2,25", None],
        "flag": [True, None, False],
        "nested": [[1], [2], []],
    }
    for content in (
        saved(lambda file: pa.parquet.write_table(pa.table(columns), file)),
        saved(arrow_stream, frame=columns),
    ):
        found, _ = read(content, "y ~ s(clock) + I(wait) + I(day) + text + flag")
        assert found.y.dropna().tolist() == [1.25, 3]
        assert found.clock.dt.total_seconds().dropna().tolist() == [29_700, 1]
        assert found.wait.dt.total_seconds().dropna().tolist() == [90_000, 1]
        assert found.day.dt.year.dropna().tolist() == [2024, 1500]
        assert found.text.dropna().tolist() == [1.5, 2.25]
        assert found.flag.dtype == "boolean"
        with pytest.raises(npt.InputError, match="lists or records"):
            read(content, "y ~ nested")


@pytest.mark.parametrize("name", ["parquet", "feather"])
def test_what_pandas_records(read, name):
    months = pd.period_range("2020-01", periods=12, freq="M")
    frame = pd.DataFrame({"month": months, "arm": pd.Categorical(X % 3), "y": np.sin(X)})
    frame.index = pd.RangeIndex(2000, 2012, name="year")
    found, _ = read(TABLES[name](frame), "y ~ s(month) + arm + year")
    assert found.month.tolist() == list(months.to_timestamp())
    assert found.arm.cat.categories.tolist() == [0, 1, 2]
    assert found.year.tolist() == list(range(2000, 2012))


@pytest.fixture(params=["sav", "dta", "rds"])
def survey(request, readstat):
    """The same columns as in survey.rds."""
    if request.param == "rds":
        return FILES / "survey.rds"
    frame = pd.DataFrame({"x": X, "region": [4, 1, 2, 3] * 3, "age": [*range(20, 31), 90]})
    regions = {1: "north", 2: "south", 3: "other", 4: "other"}
    if request.param == "sav":
        missing, declared = [99, -8, -9], {"missing_ranges": {"y": [99, {"lo": -9, "hi": -8}]}}
    else:
        missing, declared = ["a", "z", None], {"missing_user_values": {"y": ["a", "z"]}}
    frame["y"] = pd.Series([*np.sin(X[:9]).tolist(), *missing])
    labels = {"region": regions, "age": {90: "90 or more"}}
    return readstat(request.param, frame, variable_value_labels=labels, **declared)


def test_declared_missing_values_and_labels(read, survey):
    found, notes = read(survey, "y ~ s(x) + region + age")
    np.testing.assert_allclose(found.y, [*np.sin(X[:9]), *[np.nan] * 3])
    assert found.region.cat.categories.tolist() == ["north", "south", "other (3)", "other (4)"]
    assert found.region.cat.codes.tolist() == [3, 0, 1, 2] * 3
    assert found.age.tolist() == [*range(20, 31), 90]
    assert "I(region)" in notes and "90 = '90 or more'" in notes and "C(age)" in notes
    for formula in ("y ~ region", "region ~ x", "y ~ s(region) + x", "y ~ s(x) + I(region)"):
        found, notes = read(survey, formula)
        assert found.region.tolist() == [4, 1, 2, 3] * 3 and "used as numbers" in notes
    assert read(survey, "y ~ s(x) + C(age)")[0].age.tolist()[-2:] == ["30", "90 or more"]
    assert read(survey, "region ~ x", "--family", "binomial")[0].region.dtype == "category"


@pytest.mark.parametrize(
    "kind, display, stored, meant",
    [
        ("sav", "TIME8", 90_000, pd.Timedelta(hours=25)),
        ("sav", "MOYR8", 12_219_379_200, pd.Timestamp("1970-01-01")),
        ("dta", "%tm", 721, pd.Timestamp("2020-02-01")),
        ("dta", "%tq", -1, pd.Timestamp("1959-10-01")),
        ("dta", "%tdCCYY-NN-DD", 366, pd.Timestamp("1961-01-01")),
        ("dta", "%tc", 86_401_000, pd.Timestamp("1960-01-02 00:00:01")),
        ("dta", "%tcHH:MM", 29_700_000, pd.Timedelta("08:15:00")),
        ("dta", "%ty", 2020, 2020),
    ],
)
def test_times_of_spss_and_stata(read, readstat, kind, display, stored, meant):
    frame = pd.DataFrame({"x": [stored, np.nan], "y": [1.0, 2.0]})
    x = read(readstat(kind, frame, variable_format={"x": display}), "y ~ x")[0].x
    assert x[1] == meant and pd.isna(x[2])


def test_r_vectors(read):
    formula = "y ~ s(stamp) + arm + answer + town + C(code) + clock + wait + period + sorted"
    found, notes = read(FILES / "survey.rds", formula)
    assert found.arm.cat.categories.tolist() == ["a", "b"]
    assert found.answer.tolist()[:3] == ["a", "b", "<NA>"]
    assert found.town[1] == "Köln" and "Windows-1252" in notes
    assert found.code.tolist()[:2] == ["1", "0"]
    assert found.stamp[2] == pd.Timestamp("2020-02-18")
    expected = np.column_stack([5400 * X, X + 0.5, 3601 * X, X / 4])
    np.testing.assert_array_equal(found[["clock", "wait", "period", "sorted"]], expected)
    assert (
        read(FILES / "survey.rds", "y ~ s(x) + town", "--encoding", "cp1251")[0].town[1] == "Kцln"
    )


def test_r_integers_name_their_levels_without_a_point(read):
    assert [str(level) for level in read(FILES / "sequence.rds", "y ~ C(x)")[0].x[:2]] == ["1", "2"]


@pytest.mark.parametrize(
    "name, x, expected",
    [
        ("matrix", "x", X),
        ("sequence", "x", X),
        ("ts", "year", 2000 + X / 4),
        ("mts", "time", 2000 + X / 4),
        ("mts", "z", X),
    ],
)
def test_r_tables_that_are_not_data_frames(read, name, x, expected):
    found, _ = read(FILES / f"{name}.rds", f"y ~ {x}")
    np.testing.assert_allclose(found, np.column_stack([np.sin(X), expected]))


def assert_too_large(outcome):
    status, out, err = outcome
    assert (status, out) == (2, "") and "above the limit" in err and guards.WAY_OUT in err


@pytest.mark.parametrize("name", [*PACKINGS, *TABLES, "stdin", "zsav", "xlsx"])
def test_the_limit_is_on_the_unpacked_size(run, read, readstat, name, monkeypatch):
    frame = pd.DataFrame({"x": np.full(3000, 1.25), "y": 2.25})
    text = csv(frame).encode()
    content = {
        **{name: lambda pack=pack: pack(text) for name, pack in PACKINGS.items()},
        **{name: lambda write=write: write(frame) for name, write in TABLES.items()},
        "stdin": lambda: text,
        "zsav": lambda: readstat("sav", frame, compress=True),
        "xlsx": lambda: saved(frame[:500].to_excel),
    }[name]()
    assert read(content, "y ~ x")[0].x.iloc[-1] == 1.25
    monkeypatch.setattr(guards, "FILE_BYTES", 25_000)
    if name == "stdin":
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
        content = Path("-")
    else:
        assert len(content) < 25_000
    assert_too_large(run(content, formula="y ~ x"))


@pytest.mark.parametrize("name", ["feather", "arrow stream"])
def test_long_text_counts_toward_the_limit(run, name, monkeypatch):
    monkeypatch.setattr(guards, "FILE_BYTES", 25_000)
    frame = pd.DataFrame({"x": "a" * 9000, "y": X})
    assert_too_large(run(TABLES[name](frame), formula="y ~ x"))


@pytest.mark.parametrize("name", ["gz", "bz2", "xz", "zstd", "zip"])
def test_unpacking_stops_at_the_limit(run, name, monkeypatch):
    content = PACKINGS[name](bytes(20_000_000))
    monkeypatch.setattr(guards, "FILE_BYTES", 300_000)
    tracemalloc.start()
    outcome = run(content, formula="y ~ x")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_too_large(outcome)
    assert peak < 15e6  # xz takes 8 MB for its dictionary


@pytest.mark.parametrize("name", ["feather", "polars feather", "arrow stream"])
def test_a_large_arrow_batch_is_refused_before_it_is_unpacked(run, name, monkeypatch):
    content = TABLES[name](pd.DataFrame({"x": "a" * 1_000_000, "y": X}))
    monkeypatch.setattr(guards, "FILE_BYTES", 300_000)
    for opener in ("open_file", "open_stream"):
        monkeypatch.delattr(pa.ipc, opener)
    assert_too_large(run(content, formula="y ~ x"))


def test_a_compact_r_sequence_is_not_expanded(run):
    assert_too_large(run(FILES / "sequence.rds", formula="y ~ long"))


@pytest.mark.parametrize("owner, name", [(gzip.GzipFile, "read"), (_cli.SmoothingSpline, "test")])
def test_running_out_of_memory(run, owner, name, monkeypatch):
    monkeypatch.setattr(owner, name, lambda *_, **__: np.empty(2**57))
    status, _, err = run(CONTENTS["gz"])
    assert status == 2 and "not enough memory" in err


def test_a_column_that_is_compared_with_a_label_is_a_factor(read, readstat):
    frame = pd.DataFrame({"x": [1, 2], "y": [3, 4], "g": pd.Categorical(["b", "a"])})
    data, _ = read(saved(frame.to_stata), "y ~ s(x) + I(g == 'a')")
    assert data["g"].tolist() == ["b", "a"]
