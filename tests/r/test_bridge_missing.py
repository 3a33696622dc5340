"""The bridge when R, rpy2 or a package is missing or mismatched. No R is needed."""

import os
import subprocess
import sys

import pytest
from samples import curved

import nptest_r as npt
from nptest_r._input.expressions import require_arithmetic
from nptest_r.r import _session

PROGRAM = """
import sys
import nptest_r as npt
assert not {"rpy2", "matplotlib"} & set(sys.modules)
model = npt.SmoothingSpline([1, 3, 2, 5, 4, 7], range(6))
print(npt.r.status())
try:
    npt.r.cross_check(model)
except npt.r.RError as error:
    print("refused:", error)
print("native:", model.test().nobs)
"""


@pytest.mark.parametrize(
    "variable, message", [("PATH", "refused: R was not found"), ("R_HOME", "refused: R_HOME=")]
)
def test_no_r_or_a_wrong_r_home(variable, message, tmp_path):
    environment = {k: v for k, v in os.environ.items() if k != "R_HOME"} | {variable: str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM], env=environment, capture_output=True, text=True
    )
    assert message in done.stdout and "native: 6" in done.stdout, done.stderr


@pytest.mark.parametrize(
    "r, rpy2, tried, mend",
    [
        ("4.2.2", "3.6.9", True, "rpy2==3.5.17"),
        ("4.2.2", None, False, "rpy2==3.5.17"),
        ("4.5.0", "3.5.17", True, "rpy2>=3.6.7"),
        ("4.6.0", "3.5.17", False, "rpy2>=3.6.7"),
        ("4.6.0", "3.6.6", False, "rpy2>=3.6.7"),
        ("4.6.0", "3.6.7", True, "rpy2>=3.6.7"),
        ("4.5.1", None, False, "rpy2>=3.6.7"),
    ],
)
def test_version_traps(r, rpy2, tried, mend, monkeypatch):
    """A pair that is known not to work is refused before rpy2 is loaded."""
    imported = []

    def fail(name):
        imported.append(name)
        raise type("error", (Exception,), {})("symbol 'R_getVar' not found")

    monkeypatch.setattr(_session, "_r_version", lambda: r)
    monkeypatch.setattr(_session, "_rpy2_version", lambda: rpy2)
    monkeypatch.setattr(_session, "import_module", fail)
    monkeypatch.setattr(_session, "_started", _session._start)
    with pytest.raises(npt.r.RError, match=mend):
        npt.r.bandwidth(npt.SmoothingSpline(*curved()[::-1]))
    assert mend in str(npt.r.status()) and not npt.r.status().available
    assert bool(imported) == tried


@pytest.mark.parametrize("package", ["gss", "assist"])
def test_a_missing_package(package, monkeypatch):
    real = _session.call
    monkeypatch.setattr(_session, "_started", lambda: (None, None))
    monkeypatch.setattr(_session, "call", lambda *_, **__: None)
    with pytest.raises(npt.r.RError, match=f'install.packages\\("{package}"\\)'):
        real("spline_kernel", needs=package)


@pytest.mark.parametrize(
    "text",
    ["y ~ open(x)", "y ~ np.save(x)", "y ~ x.tofile(1)", "y ~ I(x[0])", "y ~ {x}", "y ~ I('x')"],
)
def test_formulas_from_saved_fits_cannot_run_code(text):
    require_arithmetic("log(y) ~ I(x^2 - 1e-3) + `a b`", ["x", "y", "a b"])
    with pytest.raises(npt.InputError, match="not plain arithmetic"):
        require_arithmetic(text, ["x", "y", "open"])
