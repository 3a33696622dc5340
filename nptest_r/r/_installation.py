"""Find R where rpy2 will, and say how to install what is missing on this system."""

import os
import platform
import re
import shutil
import subprocess
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from .._errors import RError

# For each system: how to get R, and how to get what R needs to install a package.
_ADVICE = {
    "conda": (
        "conda install -c conda-forge r-base",
        "conda install -c conda-forge compilers make",
    ),
    "windows": (
        "winget install RProject.R, or CRAN's installer",
        "install Rtools from CRAN",
    ),
    "macos": (
        "brew install r, or CRAN's installer",
        "xcode-select --install, and gfortran from CRAN's tools page or brew install gcc",
    ),
    "debian": (
        "apt-get install r-base r-base-dev libtirpc-dev",
        "apt-get install r-base-dev",
    ),
    "fedora": (
        "dnf install R libtirpc-devel",
        "dnf install R-devel gcc-gfortran",
    ),
    "other": (
        "use your system's package manager, or see CRAN",
        "install gcc, gfortran and make",
    ),
}


def _system() -> str:
    if (Path(sys.prefix) / "conda-meta").is_dir():
        return "conda"
    if known := {"Windows": "windows", "Darwin": "macos"}.get(platform.system()):
        return known
    try:
        release = platform.freedesktop_os_release()
    except OSError:
        return "other"
    family = f"{release.get('ID')} {release.get('ID_LIKE')}".replace("ubuntu", "debian").split()
    return next((name for name in ("debian", "fedora") if name in family), "other")


def how_to_get_r() -> str:
    return f"Install R ({_ADVICE[_system()][0]}). If it is installed, put it on PATH or set R_HOME."


def how_to_get_package(package: str) -> str:
    system = _system()
    packaged = " Or: apt-get install r-cran-gss." if (system, package) == ("debian", "gss") else ""
    return (
        f'In R: install.packages("{package}"). If that asks for a compiler: '
        f"{_ADVICE[system][1]}.{packaged}"
    )


def version_numbers(version: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", version)[:3]))


def rpy2_line(r_version: str | None) -> str:
    """The install command that works with this R."""
    old, new = 'pip install "rpy2==3.5.17"', 'pip install "rpy2>=3.6.7"'
    if r_version is None:
        return f"{old} (R before 4.5) or {new} (R 4.5 and later)"
    return old if version_numbers(r_version) < (4, 5) else new


def _registered_home() -> str | None:
    """The newest R in the Windows registry, the user's before the machine's."""
    winreg = import_module("winreg")
    for hive in (winreg.HKEY_CURRENT_USER, winreg.HKEY_LOCAL_MACHINE):
        with suppress(OSError), winreg.OpenKeyEx(hive, r"Software\R-core\R") as key:
            names = (winreg.EnumKey(key, j) for j in range(winreg.QueryInfoKey(key)[0]))
            if versions := [name for name in names if re.fullmatch(r"[\d.]+", name)]:
                with winreg.OpenKeyEx(key, max(versions, key=version_numbers)) as newest:
                    home = winreg.QueryValueEx(newest, "InstallPath")[0]
                return home or winreg.QueryValueEx(key, "InstallPath")[0]
    return None


def _r_program() -> str | None:
    """In rpy2's order: R_HOME, PATH, and on Windows the registry."""
    home = os.environ.get("R_HOME")
    if home and not (Path(home) / "library" / "base").is_dir():
        raise RError(
            f"R_HOME={home!r} is not an R installation. Unset it, or use what `R RHOME` prints."
        )
    if not home and (program := shutil.which("R")):
        return program
    on_windows = platform.system() == "Windows"
    home = home or (_registered_home() if on_windows else None)
    places = ("bin/x64/R.exe", "bin/R.exe") if on_windows else ("bin/R",)
    programs = [Path(home, place) for place in places] if home else []
    return next((str(program) for program in programs if program.is_file()), None)


def installed_r_version() -> str:
    """R's version, asked in a separate process because a broken R would take this one down."""
    program = _r_program()
    if program is None:
        raise RError(f"R was not found. {how_to_get_r()}")
    try:
        printed = subprocess.run([program, "--version"], capture_output=True, timeout=60)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise RError(f"{program} does not run ({error}). {how_to_get_r()}") from None
    found = re.search(
        rb"R (?:version|Under development).*?(\d+\.\d+\.\d+)", printed.stdout + printed.stderr
    )
    if found is None:
        raise RError(f"{program} does not report a version. {how_to_get_r()}")
    return found[1].decode()
