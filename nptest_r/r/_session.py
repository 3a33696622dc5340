"""Start R safely, and call the functions in r_scripts/."""

import io
import locale
import os
import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr
from dataclasses import dataclass
from functools import cache
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

from .._errors import RError
from ..storage import Stored
from . import _convert
from ._installation import how_to_get_package, installed_r_version, rpy2_line, version_numbers

_SOURCED = ("baseline.R", "describe_fit.R", "session.R", "ssr.R")
_r_locale: str | None = None  # as R last left it


def scripts_folder() -> Path:
    """Inside the package in a wheel; beside it in a checkout."""
    here = Path(__file__).parent
    return here / "scripts" if (here / "scripts").is_dir() else here.parents[1] / "r_scripts"


@contextmanager
def _r_in_charge() -> Iterator[None]:
    """R runs in the locale that it chose; afterwards Python has its own, and its SIGINT handler."""
    global _r_locale
    own_locale, handler = locale.setlocale(locale.LC_ALL), signal.getsignal(signal.SIGINT)
    locale.setlocale(locale.LC_ALL, _r_locale)
    locale.setlocale(locale.LC_NUMERIC, "C")  # R cannot parse numbers in any other
    try:
        yield
    finally:
        _r_locale = locale.setlocale(locale.LC_ALL)
        locale.setlocale(locale.LC_ALL, own_locale)
        if handler is not None and signal.getsignal(signal.SIGINT) is not handler:
            signal.signal(signal.SIGINT, handler)


def _rpy2_version() -> str | None:
    try:
        return metadata.version("rpy2")
    except metadata.PackageNotFoundError:
        return None


@_r_in_charge()
def _start() -> tuple[Any, Any]:
    r_version, rpy2_version = installed_r_version(), _rpy2_version()
    mend = f"Run: {rpy2_line(r_version)}"
    if rpy2_version is None:
        raise RError(f"rpy2 is not installed. {mend}")
    if version_numbers(r_version) >= (4, 6) and version_numbers(rpy2_version) < (3, 6, 7):
        raise RError(f"rpy2 {rpy2_version} is too old for R {r_version}. {mend}")
    library_path = os.environ.get("LD_LIBRARY_PATH")
    try:
        with redirect_stderr(io.StringIO()):  # rpy2 logs its fallbacks; our error says what matters
            interface = import_module("rpy2.rinterface")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Environment variable")  # R resets PWD and the like
            interface.initr()
    except Exception as error:  # a mismatch raises cffi's own error, not ImportError
        raise RError(
            f"rpy2 {rpy2_version} does not load with R {r_version} ({error}). {mend}"
        ) from error
    finally:
        # rpy2 points this at R's libraries. Python processes started later, such as Dask's
        # workers, would then load the system's libpython in place of their own.
        os.environ.pop("LD_LIBRARY_PATH", None)
        if library_path is not None:
            os.environ["LD_LIBRARY_PATH"] = library_path
    scripts = interface.baseenv["new.env"](parent=interface.baseenv["asNamespace"]("stats"))
    for name in _SOURCED:
        interface.baseenv["sys.source"](str(scripts_folder() / name), envir=scripts)
    return interface, scripts


_started = cache(_start)


def call(function: str, *, needs: str | None = None, **arguments: Any) -> Any:
    """Call a function of r_scripts/. Arguments go to R as values, never as code."""
    if threading.current_thread() is not threading.main_thread():
        raise RError(
            "R can be called only from the main thread. Move the call there, or use processes "
            "(joblib's default backend) in place of threads."
        )
    interface, scripts = _started()
    if needs and call("package_version_of", package=needs) is None:
        raise RError(f"The R package {needs} is not installed. {how_to_get_package(needs)}")
    with _r_in_charge():
        reply = scripts["call_safely"](scripts[function], _convert.to_r(interface, arguments))
        outcome = _convert.from_r(interface, reply)
    if "error" in outcome:
        raise RError(f"R failed: {outcome['error'][0]}")
    return outcome.get("value")


def call_apart(function: str, *, needs: str, script: str = "baseline.R", **arguments: Any) -> Any:
    """`call` a function of one script in an R process of its own, so that a crash stays there."""
    path = str(scripts_folder() / script)
    return call("call_apart", needs=needs, script=path, name=function, arguments=arguments)


@dataclass(frozen=True)
class Status(Stored, kind="R status"):
    """What the bridge finds. ``print`` it.

    Attributes
    ----------
    r, rpy2, gss, assist : str or None
        Versions; None for what is missing or could not be checked.
    mends : tuple of str
        What to do about each thing that is missing.
    """

    r: str | None
    rpy2: str | None
    gss: str | None
    assist: str | None
    mends: tuple[str, ...]

    @property
    def available(self) -> bool:
        """Whether R runs with at least one of the two packages."""
        return bool(self.gss or self.assist)

    def to_dict(self) -> dict[str, Any]:
        """The report as built-in types."""
        return {**vars(self), "mends": list(self.mends), "available": self.available}

    def __str__(self) -> str:
        names = {"R": self.r, "rpy2": self.rpy2, "gss": self.gss, "assist": self.assist}
        lines = [f"{name:<7}{version or 'not available'}" for name, version in names.items()]
        return "\n".join([*lines, *(f"- {mend}" for mend in self.mends)])


def status() -> Status:
    """Report R, rpy2, gss and assist, with the mend for whatever is missing. It never raises."""
    r_version, rpy2_version, versions, mends = None, _rpy2_version(), {}, []
    try:
        r_version = installed_r_version()
        for package in ("gss", "assist"):
            found = call("package_version_of", package=package)
            if found is None:
                mends.append(
                    f"The R package {package} is not installed. {how_to_get_package(package)}"
                )
            else:
                versions[package] = str(found[0])
    except RError as error:
        mends.append(str(error))
    if r_version is None and rpy2_version is None:
        mends.append(f"rpy2 is not installed. Run: {rpy2_line(None)}")
    return Status(
        r_version, rpy2_version, versions.get("gss"), versions.get("assist"), tuple(mends)
    )
