"""What gss or assist computes for a SmoothingSpline, on this package's scale."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._checks import require_choice
from .._core.fit.design import Design
from .._core.linalg.subspaces import WholeSpace
from .._core.response.covariance import Covariance
from .._core.terms.kernel import positive_eigenpairs
from .._core.terms.spline import SplineTerm
from .._core.terms.term import Basis
from .._errors import InputError
from .._limits import DENSE_KERNEL, require_within
from .._models.curve_result import result_of
from .._models.result import TestResult
from .._models.spline import SmoothingSpline
from .._types import Array
from ..storage import Stored
from ._session import call

_LETTERS = {"gcv": "v", "gml": "m"}


def spline_term(model: Any, package: str) -> SplineTerm:
    """The model's term, if the package can fit it."""
    require_choice("package", package, ("gss", "assist"))
    if not isinstance(model, SmoothingSpline):
        raise InputError(f"The bridge needs a SmoothingSpline here; got {type(model).__name__}.")
    if model._spec.law is not None or model._spec.family is not None:
        raise InputError(
            "gss and assist fit Gaussian errors here. Build the model without errors=, family= "
            "and offset=, or check counts through npt.gss.gssanova."
        )
    if model._spec.errors.are_estimated or model._spec.correlation is not None:
        raise InputError(
            "gss and assist are compared here for independent errors of known weights. Build the model "
            "without variance='estimated', correlation= and groups=."
        )
    if not isinstance(term := model._spec.design.term, SplineTerm):
        raise InputError(
            "The bridge checks one curve. Check a sum of them through npt.gss.ssanova."
        )
    if package == "gss" and term.m > 2:
        raise InputError(f"gss has no spline of order m={term.m}. Use package='assist'.")
    if term.periodic and term.m != 2 and (package == "assist" or term.m > 2):
        raise InputError("R has periodic splines of order m=2, and in gss also of m=1.")
    way_out = "R builds that matrix whole, so compare on a sample of the rows."
    require_within(term.x.size, DENSE_KERNEL, "The number of rows", way_out)
    return term


def unit_points(term: SplineTerm) -> Array:
    u = (term.x - term.domain[0]) / term.span
    return u % 1.0 if term.periodic else u


def ask(function: str, model: Any, package: str, columns: Array | None = None, **more: Any) -> Any:
    """Call R on the model's problem, with x on [0, 1] and the weights at mean one."""
    term, design = spline_term(model, package), model._spec.design
    further = design.covariates if columns is None else np.hstack([design.covariates, columns])
    spline = {
        "package": package,
        "u": unit_points(term),
        "m": term.m,
        "periodic": term.periodic,
        "weights": design.covariance.row_weights(design.n),
        "covariates": further - further.mean(axis=0),
    }
    return call(function, needs=package, spline=spline, **more)


def r_fit(model: SmoothingSpline, package: str, criterion: str) -> dict[str, Array]:
    require_choice("criterion", criterion, _LETTERS)
    spline_term(model, package)
    y = model._spec.y
    fit = ask("spline_fit", model, package, y=y - y.mean(), method=_LETTERS[criterion])
    return fit | {"fitted": fit["fitted"] + y.mean()}


def kernel_matrix(model: SmoothingSpline, package: str = "gss") -> Array:
    """R's kernel matrix for J, at the model's rows with the domain mapped to [0, 1]."""
    return ask("spline_kernel", model, package)


@dataclass(frozen=True, eq=False)
class REigensystem(Stored, kind="R eigensystem"):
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
    return float(model._spec.smoother.bandwidth(lam))


@dataclass(frozen=True)
class RPlrt(Stored, kind="R plrt"):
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
    term, spec, design = spline_term(model, package), model._spec, model._spec.design
    parsed, _ = spec.read_null(null)
    if parsed.offset is not None and parsed.curve is None:
        raise InputError("The PLRT needs the null's roughness. Give the null as a function.")
    added = parsed.added_columns(term, design.x)
    found = ask(
        "spline_plrt",
        model,
        package,
        added[:, design.decomposed(None, added).kept],
        y=spec.y,
        method=_LETTERS[criterion],
        free=np.hstack([parsed.columns(term, design.x), design.covariates]),
        offset=0.0 if parsed.offset is None else parsed.offset,
        roughness=0.0 if parsed.curve is None else term.roughness(parsed.curve),
        sigma=spec.unit_sigma,
    )
    h = float(spec.smoother.bandwidth(found["lambda"][0]))
    return RPlrt(float(found["statistic"][0]), float(found["pvalue"][0]), h)


class _GivenKernel(SplineTerm):
    """A spline whose penalty comes from R's kernel matrix, and so is known only at the data."""

    def __init__(self, native: SplineTerm, matrix: Array) -> None:
        super().__init__(native.x, native.m, native.periodic, native.domain)
        self._matrix = matrix

    def basis(self, size: int, covariance: Covariance) -> Basis:
        values, vectors = positive_eigenpairs(self._matrix)
        columns = self.polynomials(self.x, self.order - 1), vectors * np.sqrt(values)
        built_in, features = map(covariance.whiten, columns)
        return Basis(WholeSpace(self.x.size), built_in, features, True)

    def quadrature(self, basis: Basis) -> tuple[Array, Array]:
        raise InputError("R's kernel matrix is known only at the data. Use norm='empirical'.")


def test(
    model: SmoothingSpline, null: Any = "linear", package: str = "gss", **options: Any
) -> TestResult:
    """A native test that takes its spectrum from R's kernel matrix.

    The options are those of `SmoothingSpline.test`.
    """
    native = model._spec.design
    term = _GivenKernel(spline_term(model, package), kernel_matrix(model, package))
    settings = model._settings(**options)
    if settings.calibration == "bound":
        raise InputError("R's kernel matrix is known only at the data. Use another calibration.")
    tested = replace(model._spec)
    tested.__dict__["design"] = Design(term, native.covariates, native.names, native.covariance)
    result = result_of(model, tested, null, settings)
    words = f"{result._model_words}; kernel matrix from R's {package}"
    return replace(result, _model_words=words, _spec=model._spec, _tested_size=0)


test.__test__ = False  # type: ignore[attr-defined]  # not for pytest to collect
