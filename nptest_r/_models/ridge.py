"""The kernel ridge model."""

from dataclasses import dataclass
from math import inf, sqrt
from typing import Any

import numpy as np

from .._checks import require_choice, require_count, require_positive
from .._core.terms import ridge_kernels as kernels
from .._core.terms.kernel import Kernel
from .._core.terms.ridge import ridge_term
from .._core.terms.term import Term
from .._core.testing.null import Null
from .._core.testing.settings import Settings
from .._errors import InputError
from .._input import dataset as datasets
from .._input import formula_data
from .._input.dataset import Dataset
from .._limits import DENSE_KERNEL, FEATURE_VALUES, require_within
from .._types import Array, Seed
from ..storage import Stored
from .curve_result import CurveTestResult, result_of
from .fit_result import SmoothFit
from .model import USUAL, Model
from .specification import Smoother

_DENSE_ROWS = 2000
_DEFAULT_RANK = 400
_OPTIONS = {
    "gaussian": ("gamma", "length_scale"),
    "matern": ("length_scale", "nu"),
    "polynomial": ("gamma", "degree", "coef0"),
    "sobolev": ("m",),
    "precomputed": (),
}


@dataclass(frozen=True, eq=False)
class Ridge(Smoother, Stored, kind="ridge"):
    kernel: Kernel
    rank: int
    words: str

    def term(self, x: Array) -> Term:
        return ridge_term(self.kernel, x, self.rank)

    def predictors(self, x: Array) -> Array:
        return x[:, :0] if isinstance(self.kernel, kernels.Precomputed) else x

    def accepted(self, null: Null) -> Null:
        if isinstance(self.kernel, kernels.Precomputed) and (null.degree > 0 or null.terms):
            raise InputError(
                "A precomputed kernel has no x to be linear in. Use null='constant', with the null's "
                "columns as covariates=."
            )
        return null


def _named_kernel(name: str, x: Array, options: dict[str, Any]) -> Kernel:
    spread, count = x.std(axis=0), x.shape[1]
    if not spread.all():
        raise InputError(f"exog is constant in column {int(spread.argmin())}. Remove that column.")
    if name == "sobolev":
        require_choice("m", options.get("m", 2), (1, 2, 3, 4))
        return kernels.Sobolev(x.min(axis=0), np.ptp(x, axis=0), options.get("m", 2))
    gamma = require_positive("gamma", options["gamma"]) if "gamma" in options else None
    if name == "polynomial":
        coef0, degree = options.get("coef0", 1.0), require_count("degree", options.get("degree", 3))
        coef0 = coef0 and require_positive("coef0", coef0)
        if gamma is None:
            return kernels.Polynomial(x.mean(axis=0), spread * sqrt(count), coef0, degree)
        return kernels.Polynomial(np.zeros(count), np.full(count, gamma**-0.5), coef0, degree)
    if gamma and "length_scale" in options:
        raise InputError("Give gamma or length_scale, not both.")
    default = (2 * gamma) ** -0.5 if gamma else spread * sqrt(count) / 2
    given = np.ravel(options.get("length_scale", default))
    lengths = np.array([require_positive("length_scale", length) for length in given])
    if lengths.size not in (1, count):
        raise InputError(
            f"length_scale must be one number, or one for each of the {count} columns."
        )
    nu = inf if name == "gaussian" else require_positive("nu", options.get("nu", 1.5))
    if 20 < nu < inf:
        raise InputError("nu above 20 cannot be told from kernel='gaussian'. Use that.")
    return kernels.Matern(lengths, nu)


def _ridge(dataset: Dataset, kernel: Any, rank: int | None, options: dict[str, Any]) -> Ridge:
    options = {name: value for name, value in options.items() if value is not None}
    used = np.ones(dataset.y.size, bool) if dataset.weights is None else dataset.weights > 0
    n, name = int(used.sum()), "user-given" if callable(kernel) else kernel
    if not callable(kernel):
        require_choice("kernel, if not a function,", kernel, _OPTIONS)
    for option in options.keys() - set(_OPTIONS.get(name, ())):
        raise InputError(f"The {name} kernel takes no argument {option!r}.")
    if name == "precomputed":
        if rank is not None or dataset.kept is not None:
            raise InputError("A precomputed kernel takes no rank= and no missing values.")
        kernels.require_symmetric(dataset.x, "exog, as a precomputed kernel,")
        precomputed = kernels.Precomputed(dataset.x, np.flatnonzero(used))
        return Ridge(precomputed, n, "kernel ridge, precomputed kernel")
    if rank is None:
        rank = n if n <= _DENSE_ROWS else max(min(_DEFAULT_RANK, FEATURE_VALUES // n), 50)
    words = f"kernel ridge, {name} kernel" + (
        f", rank up to {rank}" if require_count("rank", rank) < n else ""
    )
    if callable(kernel):
        return Ridge(kernels.FromFunction(kernel), rank, words)
    return Ridge(_named_kernel(name, dataset.x[used], options), rank, words)


class KernelRidge(Model, kind="ridge model"):
    """The model y = f(x) + covariates·β + error, with f in a reproducing kernel Hilbert space.

    A fit minimises (1/n) Σ w (y − f − zβ)² + λ‖f‖², which is scikit-learn's KernelRidge with
    ``alpha = n * lam``. As there, the constant is penalised too: for a free intercept pass a column
    of ones among the covariates. A test always leaves its null's terms unpenalised.

    Parameters
    ----------
    endog : array_like
    exog : array_like
        One or several columns; for "precomputed", the n × n kernel matrix.
    kernel : {"gaussian", "matern", "polynomial", "sobolev", "precomputed"} or callable
        A callable takes two tables A and B and returns the matrix K(Aᵢ, Bⱼ).
    rank : int, optional
        The most rows on which the kernel is centred. By default all up to n = 2,000, then 400.
    covariates, weights, sigma, errors, missing, variance, correlation, time, groups
        As for `SmoothingSpline`.
    **kernel_options
        As in scikit-learn: `gamma` or `length_scale` (Gaussian); `length_scale` and `nu` (Matérn);
        `gamma`, `degree` and `coef0` (polynomial); and `m` (Sobolev). Without a `gamma` or a
        `length_scale`, each column is scaled by its own spread, so its units do not matter.

    Examples
    --------
    >>> import numpy as np
    >>> import nptest_r as npt
    >>> rng = np.random.default_rng(0)
    >>> x = rng.random((200, 2))
    >>> y = 8 * x[:, 0] * x[:, 1] + rng.normal(size=200)
    >>> model = npt.KernelRidge(y, x, kernel="matern")
    >>> model.test("linear").reject, model.test("quadratic").reject
    (True, False)
    """

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        kernel: Any = "gaussian",
        rank: int | None = None,
        covariates: Any = None,
        weights: Any = None,
        sigma: float | None = None,
        errors: Any = "gaussian",
        missing: str = "raise",
        variance: str = "auto",
        correlation: Any = None,
        time: Any = None,
        groups: Any = None,
        **kernel_options: Any,
    ) -> None:
        if isinstance(kernel, str) and kernel == "precomputed":
            way_out = "Pass the kernel as a function, so that a low-rank basis can be used."
            require_within(len(exog), DENSE_KERNEL, "The side of the kernel matrix", way_out)
        per_row = {"weights": weights, "time": time, "groups": groups}
        dataset = datasets.from_arrays(endog, exog, covariates, per_row, missing, several=True)
        ridge = _ridge(dataset, kernel, rank, kernel_options)
        self._describe(dataset, ridge, sigma, errors, variance, correlation)
        self._check_errors()

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        kernel: Any = "gaussian",
        rank: int | None = None,
        weights: Any = None,
        sigma: float | None = None,
        errors: Any = "gaussian",
        missing: str = "drop",
        variance: str = "auto",
        correlation: Any = None,
        time: Any = None,
        groups: Any = None,
        **kernel_options: Any,
    ) -> "KernelRidge":
        """Build the model from ``"y ~ x1 + x2"``, or with covariates ``"y ~ s(x1, x2) + z"``."""
        model = cls.__new__(cls)
        per_row = {"weights": weights, "time": time, "groups": groups}
        dataset = formula_data.from_formula(formula, data, per_row, missing, None)[0]
        ridge = _ridge(dataset, kernel, rank, kernel_options)
        model._describe(dataset, ridge, sigma, errors, variance, correlation)
        return model

    def fit(self, lam: str | float = USUAL, *, df: float | None = None) -> SmoothFit:
        """Fit at `lam`: "gcv", "gml", "ubr", "fs" for (4.4), or a number. Or at `df`.

        With `correlation` or `groups` the default is "gml".
        """
        if df is not None and lam != "gcv":
            raise InputError("Give only one of lam and df.")
        return self._fit("lam", lam, df)

    def test(
        self,
        null: Any = "linear",
        *,
        method: str = "second-order",
        lam: str | float = "adaptive",
        calibration: str = "auto",
        alpha: float = 0.05,
        beta: float = 0.05,
        radius: float = 1.0,
        norm: str = "empirical",
        n_resamples: int = 9999,
        rng: Seed = 0,
    ) -> CurveTestResult:
        """As `SmoothingSpline.test`, with `lam` for `h`. "fs" solves (4.4), with ζ_K = radius².

        A polynomial null is in all the predictors together, and a function receives their table.
        """
        rule = lam if isinstance(lam, str) else require_positive("lam", lam)
        settings = Settings(
            rule, method, calibration, alpha, beta, radius, norm, n_resamples, rng, "lam"
        )
        return result_of(self, self._spec, null, settings)
