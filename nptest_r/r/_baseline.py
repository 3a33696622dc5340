"""What gss or assist computes for a SmoothingSpline, on this package's scale."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core.given_kernel import GivenKernelDesign
from .._core.settings import require_choice
from .._core.splines import SplineDesign
from .._errors import InputError
from .._limits import DENSE_KERNEL, require_within
from .._models.curve_result import result_of
from .._models.outcome import TestResult
from .._models.spline import SmoothingSpline
from .._types import Array
from ._session import call

_LETTERS = {"gcv": "v", "gml": "m"}


def spline_design(model: Any, package: str) -> SplineDesign:
    """The model's design, if the package can fit it."""
    require_choice("package", package, ("gss", "assist"))
    if not isinstance(model, SmoothingSpline):
        raise InputError(f"The bridge needs a SmoothingSpline here; got {type(model).__name__}.")
    if model._problem.law is not None:
        raise InputError(
            "gss and assist fit Gaussian errors here. Build the model with errors='gaussian'."
        )
    design = model._problem.design
    assert isinstance(design, SplineDesign)
    if package == "gss" and design.m > 2:
        raise InputError(f"gss has no spline of order m={design.m}. Use package='assist'.")
    if design.periodic and design.m != 2 and (package == "assist" or design.m > 2):
        raise InputError("R has periodic splines of order m=2, and in gss also of m=1.")
    way_out = "R builds that matrix whole, so compare on a sample of the rows."
    require_within(design.n, DENSE_KERNEL, "The number of rows", way_out)
    return design


def unit_points(design: SplineDesign) -> Array:
    u = (design.x - design.domain[0]) / design.span
    return u % 1.0 if design.periodic else u


def ask(function: str, model: Any, package: str, columns: Array | None = None, **more: Any) -> Any:
    """Call R on the model's problem, with x on [0, 1] and the weights at mean one."""
    design = spline_design(model, package)
    further = design.covariates if columns is None else np.hstack([design.covariates, columns])
    spline = {
        "package": package,
        "u": unit_points(design),
        "m": design.m,
        "periodic": design.periodic,
        "weights": np.ones(design.n) if design.root_w is None else design.root_w**2,
        "covariates": further - further.mean(axis=0),
    }
    return call(function, needs=package, spline=spline, **more)


def r_fit(model: SmoothingSpline, package: str, criterion: str) -> dict[str, Array]:
    require_choice("criterion", criterion, _LETTERS)
    spline_design(model, package)
    y = model._problem.y
    fit = ask("spline_fit", model, package, y=y - y.mean(), method=_LETTERS[criterion])
    return fit | {"fitted": fit["fitted"] + y.mean()}


def kernel_matrix(model: SmoothingSpline, package: str = "gss") -> Array:
    """R's kernel matrix for J, at the model's rows with the domain mapped to [0, 1]."""
    return ask("spline_kernel", model, package)


@dataclass(frozen=True, eq=False)
class REigensystem:
    """Eigenpairs that diagonalise V and J on the design, from R's kernel matrix.

    Attributes
    ----------
    rho : ndarray
        The positive eigenvalues ρ, increasing, as far as rounding error lets R resolve them.
    functions : ndarray
        A column for each eigenfunction at the model's rows, with weighted mean square one.
    """

    rho: Array
    functions: Array


def eigensystem(model: SmoothingSpline, package: str = "gss") -> REigensystem:
    """The spectral decomposition of R's kernel matrix, computed in R."""
    return REigensystem(**ask("spline_eigensystem", model, package))


def bandwidth(model: SmoothingSpline, package: str = "gss", criterion: str = "gcv") -> float:
    """The h that R chooses by "gcv" or "gml", ready for ``model.fit(h=...)``.

    In ``model.test`` a number is taken as fixed in advance, which this h is not: the p-value is
    then too small. ``model.test(h="gcv")`` allows for the choice.
    """
    lam = r_fit(model, package, criterion)["lambda"][0]
    return float(model._problem.smoother.bandwidth(lam))


@dataclass(frozen=True)
class RPlrt:
    """The PLRT from R's own fit, with the asymptotic p-value that is the paper's baseline.

    Attributes
    ----------
    statistic, pvalue, h : float
        As from ``model.test(method="plrt", h=h, calibration="asymptotic")``.
    """

    statistic: float
    pvalue: float
    h: float


def plrt(
    model: SmoothingSpline, null: Any = "linear", package: str = "gss", criterion: str = "gcv"
) -> RPlrt:
    """The penalised likelihood ratio test at R's bandwidth, computed in R."""
    require_choice("criterion", criterion, _LETTERS)
    design, problem = spline_design(model, package), model._problem
    parsed, _ = problem.read_null(null)
    if parsed.offset is not None and parsed.curve is None:
        raise InputError("The PLRT needs the null's roughness. Give the null as a function.")
    added = parsed.added_columns(design, design.x)
    kept = design.decomposed(design.size_for(0.0), added, precise=True).spectrum.kept
    found = ask(
        "spline_plrt",
        model,
        package,
        added[:, kept[design.covariates.shape[1] :]],
        y=problem.y,
        method=_LETTERS[criterion],
        free=np.hstack([parsed.columns(design, design.x), design.covariates]),
        offset=0.0 if parsed.offset is None else parsed.offset,
        roughness=0.0 if parsed.curve is None else design.roughness(parsed.curve),
        sigma=problem.unit_sigma,
    )
    h = float(problem.smoother.bandwidth(found["lambda"][0]))
    return RPlrt(float(found["statistic"][0]), float(found["pvalue"][0]), h)


def test(
    model: SmoothingSpline, null: Any = "linear", package: str = "gss", **options: Any
) -> TestResult:
    """A native test that takes its spectrum from R's kernel matrix.

    The options are those of `SmoothingSpline.test`.
    """
    design = GivenKernelDesign(spline_design(model, package), kernel_matrix(model, package))
    settings = model._settings(**options)
    if settings.calibration == "bound":
        raise InputError("R's kernel matrix is known only at the data. Use another calibration.")
    tested = replace(model._problem)
    tested.__dict__["design"] = design  # in place of the cached native one
    result = result_of(model, model._problem, null, settings, tested)
    return replace(result, _model_words=f"{result._model_words}; kernel matrix from R's {package}")


test.__test__ = False  # type: ignore[attr-defined]  # not for pytest to collect
