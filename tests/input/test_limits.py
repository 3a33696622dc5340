"""Past a limit the package refuses at once, before it allocates."""

import tracemalloc

import numpy as np
import pytest

import nptest_r as npt
from nptest_r._cli import main

X = np.linspace(0, 1, 300_000)
Y = np.sin(X * 1e6)
DATA = {"x": X, "y": Y}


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
