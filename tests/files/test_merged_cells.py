"""Merged cells in a workbook."""

import io
import json
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from trial import saved

import nptest_r as npt
from nptest_r._files import guards

DOSES = pd.DataFrame({"dose": np.repeat(np.arange(12.0), 4), "rep": [1, 2, 3, 4] * 12})
DOSES["y"] = np.sin(DOSES.dose / 2) + np.sin(np.arange(48) ** 2)


def workbook(rows, *ranges):
    """The ranges are written into the XML, since openpyxl would build each of their cells."""
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    cells = "".join(f'<mergeCell ref="{each}"/>' for each in ranges)
    ending = f"</sheetData><mergeCells>{cells}</mergeCells>".encode()
    with zipfile.ZipFile(io.BytesIO(saved(book.save))) as old, zipfile.ZipFile(buffer, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"</sheetData>", ending))
    return buffer.getvalue()


def test_an_index_that_pandas_merged_keeps_every_row(run):
    content = saved(DOSES.set_index(["dose", "rep"]).to_excel)
    _, out, err = run(content, "--json", "--h", "0.1", formula="y ~ dose")
    expected = npt.SmoothingSpline(DOSES.y, DOSES.dose).test(h=0.1).pvalue
    assert json.loads(out)["pvalue"] == pytest.approx(expected, rel=1e-9, abs=0)
    assert json.loads(out)["nobs"] == 48 and "merged" in err


# Each has the columns x and y.
LAYOUTS = {
    "across": ([["x", "y"], [1], [2, 3]], ["A2:B2"], [[1, 1], [2, 3]]),
    "block": ([["k", "x", "y"], [1, 5], [2], [3, 6, 7]], ["B2:C3"], [[5, 5], [5, 5], [6, 7]]),
    "from another column": ([["k", "x", "y"], [4, None, 1]], ["A2:B2"], [[4, 1]]),
    "hidden value": ([["x", "y"], [1, 2], [9, 3]], ["A2:A3"], [[1, 2], [1, 3]]),
    "gap": ([["x", "y"], [1, 2], [None, 3], [None, 4]], ["A2:A3"], [[1, 2], [1, 3], [np.nan, 4]]),
    "tall rows": ([["x", "y"], [1, 2], [""], [3, 4]], ["A2:A3", "B2:B3"], [[1, 2], [3, 4]]),
    "wide columns": ([["x", None, "y"], [1, None, 2]], ["A1:B1", "A2:B2"], [[1, 2]]),
    "title": ([["y"], [], ["x", "y"], [1, 2]], ["A1:B2"], [[1, 2]]),
    "remark": ([["x", "y"], [1, 2], ["Source: our trial"]], ["A3:B3"], [[1, 2]]),
    "tall heading": (
        [["x", "Results"], [None, "z", "y"], [1, 2, 3]],
        ["A1:A2", "B1:C1"],
        [[1, 3]],
    ),
    "heading beside units": ([["x", "y"], [None, "(mg)"], [1, 2]], ["A1:A2"], [[1, 2]]),
    "to the sheet's end": ([["x", "y"], [1, 2], [None, 3]], ["A2:A1048576"], [[1, 2], [1, 3]]),
    "the whole sheet": ([["x", "y"], [1, 2], [3]], ["A3:XFD1048576"], [[1, 2], [3, 3]]),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_merged_value_fills_its_range(read, name):
    rows, ranges, expected = LAYOUTS[name]
    np.testing.assert_array_equal(read(workbook(rows, *ranges), "y ~ x")[0][["x", "y"]], expected)


@pytest.mark.parametrize("flatten", [False, True])
def test_headings_in_several_rows(read, flatten):
    summary = DOSES.groupby("dose").agg({"y": ["mean", "std"], "rep": ["mean", "max"]})
    content = saved((summary.reset_index() if flatten else summary).to_excel)
    found, _ = read(content, "y_mean ~ s(dose) + std + rep_mean")
    expected = summary.reset_index().to_numpy()[:, :4]
    np.testing.assert_allclose(found[["dose", "y_mean", "std", "rep_mean"]], expected)
    for name in ("y", "mean"):
        with pytest.raises(npt.InputError, match="does not pick out one column"):
            read(content, f"{name} ~ dose")


def test_merged_ranges_count_toward_the_limit(read, monkeypatch):
    monkeypatch.setattr(guards, "FILE_BYTES", 100_000)
    rows = [["x", "y"], *[[j, j] for j in range(100)]]
    assert len(read(workbook(rows, "A2:A101"), "y ~ x")[0]) == 100
    for content in (workbook(rows, *["A2:B101"] * 100), workbook([*rows, {200: 1}], "C1:XFD999")):
        with pytest.raises(npt.InputError, match="above the limit"):
            read(content, "y ~ x")
