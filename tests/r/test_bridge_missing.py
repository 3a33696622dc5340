"""The bridge when R, rpy2 or a package is missing or mismatched. No R is needed."""

import os
import platform
import subprocess
import sys
from contextlib import nullcontext
from types import SimpleNamespace

import pytest
from samples import curved

import nptest_r as npt
from nptest_r._input.expressions import require_arithmetic
from nptest_r.r import _installation, _session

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

    monkeypatch.setattr(_session, "installed_r_version", lambda: r)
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


def registry(user, machine):
    """Stands in for winreg. Each hive maps R's versions to their folders."""

    def open_key(key, name):
        if name not in key:
            raise FileNotFoundError(name)
        return nullcontext(key[name])

    def hive(versions):
        return {r"Software\R-core\R": versions} if versions else {}

    return SimpleNamespace(
        HKEY_CURRENT_USER=hive(user),
        HKEY_LOCAL_MACHINE=hive(machine),
        OpenKeyEx=open_key,
        QueryInfoKey=lambda key: (len(key), 0, 0),
        EnumKey=lambda key, place: list(key)[place],
        QueryValueEx=lambda key, name: ({"InstallPath": str(key)}[name], 1),
    )


@pytest.mark.skipif(os.name == "nt", reason="the stand-ins for R are shell scripts")
def test_r_is_found_in_the_order_of_rpy2_on_windows(tmp_path, monkeypatch):
    def install(version, program="bin/x64/R.exe"):
        home = tmp_path / version
        (home / "library" / "base").mkdir(parents=True)
        (home / program).parent.mkdir(parents=True)
        (home / program).write_text(f"#!/bin/sh\necho 'R version {version} (ucrt)' >&2\n")
        (home / program).chmod(0o755)
        return home

    def found(user, machine):
        monkeypatch.setitem(sys.modules, "winreg", registry(user, machine))
        return _installation.installed_r_version()

    monkeypatch.setattr(platform, "system", lambda: "Windows")
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("R_HOME", raising=False)
    machine = {version: install(version) for version in ("4.9.1", "4.10.0", "4.2.0")}
    user = {"4.1.3": install("4.1.3", "bin/R.exe")}
    with pytest.raises(npt.r.RError, match="R was not found"):
        found({}, {})
    assert found({}, machine) == "4.10.0"
    assert found(user, machine) == "4.1.3"
    monkeypatch.setenv("PATH", str(install("4.3.3", "bin/R") / "bin"))
    assert found(user, machine) == "4.3.3"
    monkeypatch.setenv("R_HOME", str(machine["4.2.0"]))
    assert found(user, machine) == "4.2.0"


@pytest.mark.parametrize(
    "system, release, for_r, for_package",
    [
        ("Windows", {}, "winget", "Rtools"),
        ("Darwin", {}, "brew install r", "xcode-select"),
        ("Linux", {"ID": "debian"}, "apt-get", "r-cran-gss"),
        ("Linux", {"ID": "linuxmint", "ID_LIKE": "ubuntu"}, "apt-get", "r-cran-gss"),
        ("Linux", {"ID": "rocky", "ID_LIKE": "rhel centos fedora"}, "dnf", "gcc-gfortran"),
        ("Linux", {"ID": "arch"}, "package manager", "gfortran"),
        ("conda", {"ID": "debian"}, "conda-forge r-base", "conda-forge compilers"),
    ],
)
def test_advice_fits_the_system(system, release, for_r, for_package, tmp_path, monkeypatch):
    (tmp_path / f"{system}-meta").mkdir()
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    monkeypatch.setattr(platform, "system", lambda: system)
    monkeypatch.setattr(platform, "freedesktop_os_release", lambda: release)
    monkeypatch.setattr(_installation, "_r_program", lambda: None)
    advice = npt.r.status().mends[0], _installation.how_to_get_package("gss")
    assert for_r in advice[0] and for_package in advice[1]
    assert ("apt-get" in " ".join(advice)) == (for_r == "apt-get")


@pytest.mark.parametrize(
    "text",
    ["y ~ open(x)", "y ~ np.save(x)", "y ~ x.tofile(1)", "y ~ I(x[0])", "y ~ {x}", "y ~ I('x')"],
)
def test_formulas_from_saved_fits_cannot_run_code(text):
    require_arithmetic("log(y) ~ I(x^2 - 1e-3) + `a b`", ["x", "y", "a b"])
    with pytest.raises(npt.InputError, match="not plain arithmetic"):
        require_arithmetic(text, ["x", "y", "open"])
