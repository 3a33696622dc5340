"""Past a limit the package refuses at once, before it allocates."""

import json
import re
import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import nptest_r as npt
from nptest_r._cli import main

X = np.linspace(0, 1, 300_000)
Y = np.sin(X * 1e6)
DATA = {"x": X, "y": Y}
FACTORS = DATA | {"a": np.arange(X.size) % 70, "b": np.arange(X.size) % 71}
WIDE = pd.DataFrame(
    np.random.default_rng(0).random((1000, 22)), columns=[*"xyabcdefghijklmnopqrst"]
)
F = npt.SmoothingSpline.from_formula


@pytest.mark.parametrize(
    "call, way_out",
    [
        (lambda: npt.assist.ssr("y ~ x", "cubic(x)", DATA), "SmoothingSpline"),
        (lambda: npt.gss.ssanova0("y ~ x", DATA), "nbasis"),
        (lambda: npt.gss.ssanova("y ~ x", DATA, nbasis=4000), "nbasis"),
        (lambda: npt.KernelRidge(Y, X, rank=6000), "rank="),
        (
            lambda: npt.KernelRidge(
                Y, np.broadcast_to(0.0, (X.size, X.size)), kernel="precomputed"
            ),
            "function",
        ),
        (lambda: npt.SmoothingSpline(Y, X).test(calibration="wild"), "n_resamples=6666"),
        (lambda: npt.SmoothingSpline(Y, X, errors="logistic").test(), "n_resamples=333"),
        (lambda: F("y ~ s(x) + C(id)", DATA | {"id": np.arange(X.size)}), "groups="),
        (lambda: npt.SmoothingSpline(Y, X, covariates=pd.Categorical(Y)), "groups="),
        (lambda: F("y ~ s(x) + C(a):C(b)", FACTORS), "fewer covariates"),
        (lambda: F("y ~ s(x) + " + "*".join(WIDE.columns[2:]), WIDE), "fewer interactions"),
        (lambda: F("y ~ s(x) + (. - x)^5", WIDE), "fewer interactions"),
        (lambda: npt.gss.ssanova("y ~ a*b*c*d", WIDE), "two-way"),
        (lambda: npt.r.cross_check(npt.SmoothingSpline(Y, X)), "sample of the rows"),
    ],
)
def test_refusal_names_the_way_out(call, way_out):
    tracemalloc.start()
    with pytest.raises(npt.InputError, match=f"above the limit.*{way_out}"):
        call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 60e6


def test_file_size(tmp_path, capsys):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(300_000_000)
    assert main(["test", file.name, "y ~ x"]) == 2
    assert "above the limit" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_covariates_are_limited_by_the_memory_that_the_process_may_use():
    script = """
import resource, numpy as np, nptest_r as npt
resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, 4 * 10**9))
x = np.linspace(0, 1, 200_000)
npt.SmoothingSpline(x, x, covariates=np.broadcast_to(x[:, None], (x.size, 500)))
"""
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    assert "100,000,000, above the limit of 20,000,000" in printed


@pytest.mark.parametrize("label, term", [("S{}", "id"), ("{}", "C(id)")])
def test_identifiers_in_a_file_are_refused(label, term, tmp_path, capsys):
    rows = (f"{label.format(j)},{j % 97},{j % 89}.5\n" for j in range(100_000))
    (tmp_path / "ids.csv").write_text("".join(["id,x,y\n", *rows]))
    assert main(["test", str(tmp_path / "ids.csv"), f"y ~ s(x) + {term}"]) == 2
    assert re.search(
        r"levels of (id|C\(id\)) is 100,000, above the limit.*groups=", capsys.readouterr().err
    )


def test_a_panel_sorted_by_time_is_not_taken_for_identifiers(tmp_path, capsys):
    rng = np.random.default_rng(0)
    panel = pd.DataFrame(rng.random((28_000, 2)), columns=["x", "y"])
    panel.assign(id=np.tile(np.arange(7000), 4)).to_csv(tmp_path / "panel.csv", index=False)
    assert main(["test", str(tmp_path / "panel.csv"), "y ~ s(x) + C(id)", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["nobs"] == 28_000
