"""One small trial, and the result that every file of it must give."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from samples import DATA

import nptest_r as npt

FORMULA = "größe ~ s(day) + dose + site"
FILES = DATA / "files"


def clean():
    rows = np.arange(24)
    return pd.DataFrame(
        {
            "day": pd.Timestamp("2024-01-03") + pd.to_timedelta(5 * rows, unit="D"),
            "dose": np.where(rows == 4, np.nan, rows * 7 % 11 + 0.25),
            "site": np.array(["Köln", "Graz", "Zürich"])[rows % 3],
            "größe": np.round(3000 * np.sin(rows**2) + 100 * rows, 2),
        }
    )


def csv(frame=None, **options):
    return (clean() if frame is None else frame).to_csv(
        **{"index": False, "lineterminator": "\n"} | options
    )


def assert_reads_as_clean(run, content, *options):
    status, out, err = run(content, "--json", "--h", "0.1", *options)
    assert status == 0, err
    found, expected = (
        json.loads(out),
        npt.SmoothingSpline.from_formula(FORMULA, clean()).test(h=0.1),
    )
    assert found.keys() == expected.to_dict().keys()
    assert found["pvalue"] == pytest.approx(expected.pvalue, rel=1e-9, abs=0)
    assert (found["nobs"], found["n_dropped"]) == (23, 1)


def saved(write, **options):
    buffer = io.BytesIO()
    write(buffer, **options)
    return buffer.getvalue()
