"""The paper's theory: eigensystems, constants, bounds and bandwidth rules.

Everything is for x on [0, 1] and errors of standard deviation one. docs/paper.md maps each
equation to its function, and lists where the paper cannot be taken as printed.

Examples
--------
>>> from nptest_r import theory
>>> system = theory.Eigensystem(m=2)
>>> system.rho(4).round(2).tolist()
[0.0, 0.0, 500.56, 3803.54]
>>> bounds = system.bounds(n=100, h=0.1)
>>> round(bounds.rho_K, 6), bounds.condition(M=5.7) <= 0.5
(0.604289, False)
"""

from dataclasses import replace
from math import ceil, exp, log, pi, sin, sqrt
from typing import Any

import numpy as np
from scipy.optimize import brentq

from ._checks import require_choice, require_count, require_positive, require_probability
from ._core.fit.design import Decomposition, Design
from ._core.linalg.search import global_minimum
from ._core.testing.distance import empirical_bounds
from ._core.theory import eigensystem as uniform
from ._core.theory.bandwidth import error_exponents, leading_separation, ridge_lam
from ._core.theory.bounds import Bounds
from ._errors import InputError
from ._input.columns import float_array
from ._models.spline import SmoothingSpline
from ._types import Array
from .storage import Stored

__all__ = ["Bounds", "Eigensystem", "exponents", "ridge_lambda", "ridge_separation"]


def exponents(alpha: float = 0.05, beta: float = 0.05, test: str = "simple") -> tuple[float, float]:
    """M and L that hold the two errors to `alpha` and `beta`.

    `test` is "first-order" (Corollary 3.3), "simple" (3.6) or "composite" (3.8).
    """
    require_choice("test", test, ("first-order", "simple", "composite"))
    alpha, beta = require_probability("alpha", alpha), require_probability("beta", beta)
    return error_exponents(alpha, beta, test == "composite", first_order=test == "first-order")


class Eigensystem(Stored, kind="eigensystem"):
    """The pairs (ρ, φ) that diagonalise V and J (Assumption A1), and what follows from them.

    Parameters
    ----------
    m : {1, 2, 3, 4}
    x : array_like, optional
        A design, whose distribution is then V. By default the uniform one, in closed form.
    periodic : bool
    domain : (low, high), optional
        For a design, the interval mapped to [0, 1]; by default its range.
    """

    def __init__(
        self, m: int = 2, x: Any = None, *, periodic: bool = False, domain: Any = None
    ) -> None:
        require_choice("m", m, (1, 2, 3, 4))
        self.m, self.periodic = m, periodic
        self._zeros = 1 if periodic else m
        self._design: Design | None = None
        if x is not None:
            model = SmoothingSpline(np.zeros(len(x)), x, m=m, periodic=periodic, domain=domain)
            self._design = model._spec.design
        elif domain is not None:
            raise InputError("domain goes with a design x; the uniform design is on [0, 1].")

    def _stored(self) -> dict[str, Any]:
        x, domain = (getattr(self._design and self._design.term, a, None) for a in ("x", "domain"))
        return {"m": self.m, "x": x, "periodic": self.periodic, "domain": domain}

    def _restore(self, values: dict[str, Any]) -> None:
        Eigensystem.__init__(self, **values)

    def _decomposed(self, count: int = 0) -> Decomposition:
        assert self._design is not None
        decomposed = self._design.decomposed(self._design.term.size_for(max(count / 2, 40)))
        available = self._zeros + decomposed.spectrum.eigenvalues.size
        if count > available:
            raise InputError(
                f"This design has only {available} eigenvalues; {count} were asked for."
            )
        return decomposed

    def rho(self, count: int) -> Array:
        """The first `count` eigenvalues, increasing from the zeros of the polynomials."""
        require_count("count", count)
        if self._design is None:
            positive = uniform.uniform_rho(self.m, count, self.periodic)
        else:
            positive = 1 / self._decomposed(count).spectrum.eigenvalues
        return np.append(np.zeros(self._zeros), positive)[:count]

    def functions(self, x: Any, count: int) -> Array:
        """The first `count` eigenfunctions at x, one to a column. Their signs are arbitrary."""
        x = float_array(x).ravel()
        waves = max(require_count("count", count) - self._zeros, 0)
        if self._design is None:
            if not self.periodic and not ((x >= 0) & (x <= 1)).all():
                raise InputError("x must lie in [0, 1] for the uniform design.")
            legendre = np.polynomial.legendre.legvander(2 * x - 1, self._zeros - 1)
            others = [
                uniform.uniform_function(self.m, j + 1, x, self.periodic) for j in range(waves)
            ]
            legendre *= np.sqrt(2 * np.arange(self._zeros) + 1)
            return np.column_stack([legendre, *others])[:, :count]
        decomposed = self._decomposed(count)
        spectrum, p = decomposed.spectrum, self._zeros
        gamma = spectrum.loadings[:, :waves] / np.sqrt(spectrum.eigenvalues[:waves])
        fixed = (
            sqrt(spectrum.n) * np.linalg.qr(spectrum.unpenalised.triangle)[0] @ np.eye(p, p + waves)
        )
        coefficients = spectrum.coefficients(fixed, np.pad(gamma, ((0, 0), (p, 0))))
        return decomposed.basis.evaluate(x, coefficients)[:, :count]

    def bounds(self, n: float, h: float, *, c0: float = 1.0) -> Bounds:
        """The constants c_K, ρ_K and ζ_K at h, and every bound that follows at sample size n."""
        n, h, c0 = require_positive("n", n), require_positive("h", h), require_positive("c0", c0)
        if self._design is not None:
            bounds = empirical_bounds(self._design, self._decomposed(), h ** (2 * self.m))
            return replace(bounds, n=n, h=h, c0=c0)
        trace, squares, peak = uniform.uniform_sums(self.m, h, self.periodic)
        return Bounds(n, h, self.m, sqrt(h * peak), sqrt(h * squares), float(trace), c0=c0)

    def _sum_of_squared_shrinkage(self, h: float) -> float:
        if self._design is None:
            return uniform.uniform_sums(self.m, h, self.periodic)[1]
        return self._zeros + float(
            np.sum(self._decomposed().spectrum.shrinkage(h ** (2 * self.m)) ** 2)
        )

    @staticmethod
    def _fixed_point(formula: Any) -> float:
        """Solve h = formula(h). The paper's formulas for h hold constants that depend on h."""
        try:
            return exp(brentq(lambda u: log(formula(exp(u))) - u, log(1e-7), log(1e4)))
        except ValueError:
            raise InputError("The formula has no solution between h = 1e-7 and 1e4.") from None

    def h_star(
        self, n: float, alpha: float = 0.05, beta: float = 0.05, *, printed: bool = True
    ) -> float:
        """h_* of (3.4), for the first-order test.

        The printed formula minimises 2hᵐ + ... as if c_K did not vary with h. With ``printed=False``
        this is the minimiser of the separation itself.
        """
        M, L = exponents(alpha, beta, "first-order")
        factor = (sqrt(M) + sqrt(L) + sqrt(2)) ** 2 / (8 * self.m**2) / require_positive("n", n)
        star = self._fixed_point(
            lambda h: (self.bounds(n, h).c_K ** 2 * factor) ** (1 / (2 * self.m + 1))
        )

        def separations(bandwidths: Array) -> Array:
            return np.array([self.bounds(n, h).first_order_separation(M, L) for h in bandwidths])

        return star if printed else global_minimum(separations, star / 30, 3 * star)

    def h_double_star(self, n: float, alpha: float = 0.05, *, composite: bool = False) -> float:
        """h_** of (3.12), which equates the two leading terms."""
        M = exponents(alpha, alpha, "composite" if composite else "simple")[0]
        factor = 16 * M / require_positive("n", n) ** 2
        return self._fixed_point(
            lambda h: (factor * h * self._sum_of_squared_shrinkage(h)) ** (1 / (4 * self.m + 1))
        )

    def separation(
        self,
        n: float,
        h: float,
        alpha: float = 0.05,
        beta: float = 0.05,
        *,
        composite: bool = False,
        full: bool = False,
        c0: float = 1.0,
    ) -> float:
        """The separation function (3.10) or (3.20): its leading terms or, with `full`, all of it."""
        M, L = exponents(alpha, beta, "composite" if composite else "simple")
        if full:
            return self.bounds(n, h, c0=c0).separation(M, L, composite)
        lam = np.array(require_positive("h", h) ** (2 * self.m))
        squares = np.array(self._sum_of_squared_shrinkage(h))
        return float(leading_separation(lam, squares, require_positive("n", n), (M, L), 1.0))

    def h_fs(self, n: float, alpha: float = 0.05, beta: float = 0.05, **options: Any) -> float:
        """h_FS, the minimiser of `separation`, whose options it takes."""

        def separations(bandwidths: Array) -> Array:
            return np.array([self.separation(n, h, alpha, beta, **options) for h in bandwidths])

        rate = require_positive("n", n) ** (-2 / (4 * self.m + 1))
        if not np.isfinite(separations(np.array([rate]))[0]):
            raise InputError(f"The composite remainders are infinite at n = {n}. Use full=False.")
        return global_minimum(separations, rate / 30, 10.0)

    def effective_sample_size(
        self,
        norm: float,
        alpha: float = 0.05,
        beta: float = 0.05,
        *,
        full: bool = False,
        c0: float = 1.0,
    ) -> int:
        """Remark 3.3: the n at which the theorem separates an f of this `norm` from zero.

        It solves (3.16), with ρ_K at its limit for small h, or with `full` (3.15). To plan a real
        study use `nptest_r.power`.
        """
        M, L = exponents(alpha, beta)
        power = 1 / (2 * self.m)
        rho_K = sqrt((1 - power) * power / sin(pi * power))
        if self._design is not None:
            rho_K = self.bounds(1.0, self.h_fs(self._design.n)).rho_K

        def separation(n: float) -> float:
            if full:
                return self.separation(
                    n, self.h_fs(n, alpha, beta, full=True, c0=c0), alpha, beta, full=True, c0=c0
                )
            bias = (4 * rho_K * sqrt(M) / n) ** (2 * self.m / (4 * self.m + 1))
            return bias + sqrt(2 * L / n) + sqrt(bias**2 + 2 * L / n)

        high = 1.0
        while separation(high) > require_positive("norm", norm):
            high *= 100
            if high > 1e18:
                raise InputError(f"No n below 1e18 separates a norm of {norm}.")
        if high == 1:
            return 1
        return ceil(exp(brentq(lambda u: separation(exp(u)) - norm, log(high / 100), log(high))))


def _kernel_eigenvalues(eigenvalues: Any) -> Array:
    values = float_array(eigenvalues).ravel()
    if (
        not np.isfinite(values).all()
        or values.max(initial=0) <= 0
        or values.min() < -1e-10 * values.max()
    ):
        raise InputError("eigenvalues must be finite, not negative and not all zero.")
    return values[values > 0]


def ridge_separation(
    eigenvalues: Any, n: float, lam: float, alpha: float = 0.05, zeta: float = 1.0
) -> float:
    """The leading term (4.3) for kernel ridge. `eigenvalues` are the kernel's, 1/ρ."""
    values = _kernel_eigenvalues(eigenvalues)
    squares = float(np.sum((values / (values + require_positive("lam", lam))) ** 2))
    noise = sqrt(4 * sqrt(squares * exponents(alpha)[0]) / require_positive("n", n))
    return sqrt(require_positive("zeta", zeta) * lam) + noise


def ridge_lambda(eigenvalues: Any, n: float, alpha: float = 0.05, zeta: float = 1.0) -> float:
    """λ* of (4.4), which equates the two terms of `ridge_separation`."""
    n, zeta = require_positive("n", n), require_positive("zeta", zeta)
    return ridge_lam(_kernel_eigenvalues(eigenvalues), n, exponents(alpha)[0], zeta)
