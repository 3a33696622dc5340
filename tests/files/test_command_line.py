"""The nptest-r command, on files as people save them."""

import json
import os
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
from live import require
from samples import DATA
from trial import FILES, assert_reads_as_clean, clean, csv

import nptest_r as npt
from nptest_r._cli import main


def grouped(thousands, decimal):
    marks = str.maketrans(",.", thousands + decimal)
    return clean().assign(größe=clean().größe.map(lambda value: f"{value:,.2f}".translate(marks)))


SAME = {
    "plain": csv(),
    **{
        name: csv().encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "one accent decomposed": csv().replace("Köln", "Ko\u0308ln", 1),
    "a stray byte": b"Caf\xe9 trial\n" + csv().encode(),
    "a Markdown fence": "```csv\n" + csv() + "```\n",
    "full-width digits": csv().replace("7.25", "７．２５"),
    "tabs and CR": csv(sep="\t", lineterminator="\r"),
    "write.csv2": csv(sep=";", decimal=",", index=True, na_rep="NA"),
    "write.table": csv(sep=" ", index=True, index_label=False, na_rep="NA"),
    "title": "größe, day, dose, site\n\nTrial of May\n" + csv(),
    "empty rows": csv().replace("\n", "\n,,,\n\n", 3),
    "trailing delimiter": csv().replace("\n", ",\n").replace(",\n", "\n", 1),
    "header case": csv(clean().rename(columns=lambda name: f" {name.title()} ")),
    "remark": csv() + "\nSource: our own lab\n",
    "units": csv().replace("\n", "\n-,(mg),,[mm]\n", 1),
    "bare units": csv().replace("\n", "\ndate,mg/L,,10^3/µL\n", 1),
    "two rows of units": csv().replace("\n", "\nyyyy-mm-dd,%,name,m3\n,Avg,,1/s\n", 1),
    **{f"NA as {word}": csv(na_rep=word) for word in ("N/A", "#N/A", ".", "NaN", "NULL", "-")},
    "thousands": csv(grouped(",", ".")),
    "German thousands": csv(grouped(".", ","), sep=";", decimal=",", date_format="%d.%m.%Y"),
    "French thousands": csv(grouped("\u202f", ","), sep=";", decimal=",", date_format="%d/%m/%Y"),
    "US dates": csv(date_format="%m/%d/%Y"),
    "named months": csv(date_format="%d-%b-%y"),
}


@pytest.mark.parametrize("name", SAME)
def test_variants_give_the_clean_result(run, name):
    assert_reads_as_clean(run, SAME[name])


@pytest.mark.parametrize("name", ["trial.rds", "trial.rda"])
def test_r_files(run, name):
    assert_reads_as_clean(run, FILES / name)


def test_awkward_columns_in_an_r_workspace(run):
    path, x = FILES / "workspace.rda", np.arange(1, 13)
    formula = "y ~ s(scaled) + region + C(code)"
    found = json.loads(run(path, "--json", "--df", "6", formula=formula, command="fit")[1])
    columns = np.column_stack([x % 2 == 1, x % 3 == 2, x % 3 == 0])
    expected = npt.SmoothingSpline(np.sin(x**2), x, covariates=columns).fit(df=6)
    assert list(found["params"].values()) == pytest.approx(expected.params)
    assert json.loads(run(path, "--json", formula="y ~ count")[1])["n_dropped"] == 1
    assert "Convert it" in run(path, formula="y ~ pair")[2]


def test_workbooks(run, tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as writer:
        pd.DataFrame({"about": ["a trial"]}).to_excel(writer, sheet_name="notes")
        clean().to_excel(writer, sheet_name="May", startrow=2, startcol=1)
    assert_reads_as_clean(run, path)
    book = openpyxl.load_workbook(path)
    book.copy_worksheet(book["May"])["D5"] = "=1+1"
    book.save(path)
    assert "--table" in run(path)[2]
    assert "no saved value" in run(path, "--table", "May Copy")[2]
    assert_reads_as_clean(run, path, "--table", "May")


def test_ambiguity_is_settled_by_an_option(run):
    text = "x;y\n" + "".join(f"0{j}/01/2024;{j},{j * 137 % 900 + 100}\n" for j in range(1, 10))
    assert "--decimal" in run(text, formula="y ~ x")[2]
    assert "--date-format" in run(text, "--decimal", ",", formula="y ~ x")[2]
    status, out, _ = run(
        text, "--decimal", ",", "--date-format", "%d/%m/%Y", "--json", formula="y ~ x"
    )
    x = np.arange(1, 10)
    expected = npt.SmoothingSpline(x + (x * 137 % 900 + 100) / 1000, x).test()
    assert json.loads(out)["sigma"] == pytest.approx(expected.sigma)
    cyrillic = csv(clean().drop(columns="site").rename(columns={"größe": "рост"})).encode("cp1251")
    assert "--encoding" in run(cyrillic, formula="рост ~ day")[2]
    assert run(cyrillic, "--encoding", "cp1251", formula="рост ~ day")[0] == 0


@pytest.mark.parametrize(
    "content, options, message",
    [
        (csv().replace("7.25", "n.d.", 1), [], "line 3 has 'n.d.'"),
        (csv().replace("0.25", "n.d.", 1), [], "line 2 has 'n.d.'"),
        (csv().replace(".25", ".25%"), [], "'0.25%'"),
        (csv().replace("7.25", "7,25", 1), [], "Line 3 has 5 fields"),
        (csv().replace("7.25", '"7,25"', 1), [], "decimal mark"),
        (csv().replace("2024-01-08", "2024-13-08"), [], "dates, but line 3"),
        (csv().replace("Graz", '"Graz', 1), [], "quote opened on line 3"),
        (csv() + ",1,Total,2\n", [], "totals"),
        (csv().replace("site", "dose"), [], "one column of its own"),
        (csv().replace("site", "place"), [], "no column 'site'"),
        (csv()[:-12], [], "Line 25"),
        ("", [], "empty"),
        (b"\x89PNG\r\n\x1a\n\x00IHDR", [], "NUL"),
        (b"PK\x03\x04 broken", [], "not a readable xlsx"),
        (DATA / "absent.csv", [], "No such file"),
        (csv(), ["--h", "wide"], "'adaptive'"),
        (csv(), ["--alpha", "high"], "--alpha"),
        (csv(), ["--plot", "out.doc"], ".png"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_a_mistake_gets_one_line(run, content, options, message):
    status, out, err = run(content, *options)
    assert (status, out, len(err.splitlines())) == (2, "", 1)
    assert message in err


def test_text_in_a_file_is_never_run(run, tmp_path):
    code = f"__import__('os').mkdir('{tmp_path}/ran')"
    frame = clean().assign(site=lambda d: d.site.replace("Graz", code), **{code: 1})
    assert run(csv(frame), command="fit")[0] == 0
    assert not (tmp_path / "ran").exists()


def test_a_declared_factor_may_mix_numbers_and_words(run):
    text = csv(clean().assign(site=["1", "2", "control"] * 8))
    assert run(text)[0] == 2
    status, out, _ = run(
        text, "--json", "--df", "6", formula="größe ~ s(day) + C(site)", command="fit"
    )
    assert list(json.loads(out)["params"]) == ["C(site)[T.2]", "C(site)[T.control]"]


def test_the_program_prints_a_summary_and_saves_a_plot_in_an_ascii_locale(tmp_path):
    command = [sys.executable, "-m", "nptest_r", "fit", FILES / "trial.rds", "dose ~ s(day) + site"]
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = subprocess.run(
        [*command, "--plot", tmp_path / "a.png"], capture_output=True, env=environment
    )
    assert done.returncode == 0 and b"Effective df" in done.stdout
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_status_and_cross_check(run, capsys):
    assert main(["status", "--json"]) == 0
    assert {"r", "rpy2", "gss", "assist", "mends"} <= json.loads(capsys.readouterr().out).keys()
    require("gss")
    status, out, _ = run(csv(), "--json", command="cross-check")
    assert status == 0 and json.loads(out)["passed"]


def test_identifiers_keep_every_digit(read):
    rows = "".join(f"{j},{j},{10**17 + j % 3},1.1{'0' * (j % 2)}\n" for j in range(12))
    data, notes = read("x,y,id,version\n" + rows, "y ~ s(x) + C(version)", "--groups", "id")
    assert data["id"].nunique() == 3
    assert "'1.1' and '1.10' are one number" in notes


def test_columns_named_as_the_formulas_constants(run):
    renamed = clean().rename(columns={"site": "Treatment", "dose": "int.rate"})
    found = run(csv(renamed), "--json", formula="größe ~ s(day) + int.rate + Treatment")
    assert json.loads(found[1])["pvalue"] == json.loads(run(csv(), "--json")[1])["pvalue"]


def test_a_unit_of_one(read):
    data, notes = read("x,y\n[s],[1]\n1,2\n3,4\n", "y ~ x")
    assert data["y"].tolist() == [2, 4] and "units" in notes


def test_an_unknown_binary_file_is_not_blamed_on_its_encoding(run):
    status, _, err = run(b"\0\0\xd8\xd8" * 100)
    assert status == 2 and "not delimited text" in err


def test_a_sum_of_curves(run):
    rng = np.random.default_rng(0)
    d = pd.DataFrame({"x": rng.random(90), "arm": ["a", "b"] * 45, "hour": 24 * rng.random(90)})
    d["y"] = np.sin(6 * d.x) * (d.arm == "b") + np.cos(d.hour / 3.82) + 0.3 * rng.normal(size=90)
    formula = "y ~ s(x, by=arm) + s(hour, periodic=TRUE, domain=c(0, 24))"
    model, text = npt.SmoothingSpline.from_formula(formula, d), d.to_csv(index=False)
    rows = json.loads(run(text, "--json", formula=formula, command="fit")[1])["term_table"]
    assert [row["edf"] for row in rows] == pytest.approx(list(model.fit().term_table.edf))
    found = json.loads(run(text, "--json", "--term", "x:arm[b]", formula=formula)[1])
    assert found["pvalue"] == pytest.approx(model.test(term="x:arm[b]").pvalue, rel=1e-6, abs=0)


def test_effects_trends_and_pairs_are_the_librarys(run, tmp_path):
    rng, x, g = np.random.default_rng(0), np.linspace(1, 9, 240), np.arange(240) % 3
    data = pd.DataFrame({"x": x, "g": g, "y": rng.poisson(np.exp(np.sin(x / 2) + g))})
    text, figure = data.to_csv(index=False), tmp_path / "effect.svg"
    model = npt.SmoothingSpline.from_formula("y ~ s(x) + g", data, family="poisson")
    flags = [
        "--family",
        "poisson",
        "--at",
        "3",
        "8",
        "--reference",
        "2",
        "--exponentiate",
        "--trends",
    ]
    for command, result in (("fit", model.fit()), ("test", model.test())):
        given = {"formula": "y ~ s(x) + g", "command": command}
        found = json.loads(run(text, *flags, "--json", "--plot", str(figure), **given)[1])
        expected = result.effect(at=[3, 8], reference=2, exponentiate=True)
        np.testing.assert_allclose(pd.DataFrame(found["effect"]), expected)
        np.testing.assert_allclose(pd.DataFrame(found["trends"]), result.trends())
        assert "rate ratio" in figure.read_text() and "Trends:" in run(text, *flags, **given)[1]
    flags = ["--by", "g", "--reference", "2", "--pairs", "--at", "5", "--json"]
    found = json.loads(run(text, *flags, formula="y ~ x", command="compare")[1])
    expected = npt.compare_curves("y ~ x", data, "g", reference=2)
    np.testing.assert_allclose(pd.DataFrame(found["pairs"]).pvalue, expected.pairs.pvalue)
    assert found["departure"][0]["estimate"] == pytest.approx(expected.departure([5]).estimate[0])
