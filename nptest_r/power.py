"""Plan a study: power, smallest detectable effect and sample size, from the test's own law."""

from collections.abc import Callable, Sequence
from math import ceil, exp, sqrt
from typing import Any

import numpy as np
from scipy.optimize import brentq

from ._checks import generator, require_choice, require_count, require_positive, require_probability
from ._core.testing.null import Null
from ._core.testing.settings import Settings
from ._errors import InputError
from ._input import columns
from ._input.distributions import quantile_function
from ._input.nulls import DEGREES
from ._models.plan import TestPlan
from ._models.spline import SmoothingSpline
from ._report import plots
from ._types import Array, Axes, Figure
from .storage import Stored

__all__ = ["SplinePower"]

_LARGEST_NOBS = 10**7
_DRAWN_DESIGNS, _CANDIDATES, _CANDIDATE_VALUES = 16, 1024, 2 * 10**7


class SplinePower(Stored, kind="power plan"):
    """Power analysis for `SmoothingSpline.test` with Gaussian errors of one variance.

    The data are taken to be a null curve plus ``effect_size * alternative(x)`` plus noise.

    Parameters
    ----------
    alternative : callable
        The shape of the departure, in the units of y.
    design : array_like or scipy.stats distribution, optional
        Planned or pilot values of x; by default evenly spread over [0, 1]. For a given `nobs` the x
        are their evenly spaced quantiles, so levels are replicated. A distribution means that x will
        be drawn from it, and the power is then an average over drawn designs.
    sigma : float
        The error's standard deviation.
    known_sigma : bool
        Whether the analysis will be given `sigma`, not estimate it.
    null, h, m, periodic, domain, beta, radius
        As in the analysis. At "fs" or a number the power on one design is exact; otherwise it is simulated.
    n_simulations : int
        For simulated power, whose standard error is at most 0.5 / √n_simulations.
    rng : int

    Examples
    --------
    >>> from nptest_r.power import SplinePower
    >>> plan = SplinePower(lambda x: x**2, sigma=0.2, h="fs")
    >>> round(plan.power(effect_size=1, nobs=50), 3)
    0.72
    >>> plan.solve_power(effect_size=1, power=0.9)
    81
    """

    def __init__(
        self,
        alternative: Callable[[Array], Any],
        design: Any = None,
        *,
        sigma: float = 1.0,
        known_sigma: bool = False,
        null: Any = "linear",
        h: str | float = "adaptive",
        m: int = 2,
        periodic: bool = False,
        domain: Any = None,
        beta: float = 0.05,
        radius: float = 1.0,
        n_simulations: int = 20_000,
        rng: int = 0,
    ) -> None:
        if not callable(alternative):
            raise InputError("alternative must be a function of x, such as lambda x: x**2.")
        if design is not None and not quantile_function(design):
            design = np.sort(columns.to_floats(columns.single_column(design, "design"), "design"))
        self._alternative, self._design, self._null, self._h = alternative, design, null, h
        self._sigma = require_positive("sigma", sigma)
        self._model: dict[str, Any] = {"m": m, "periodic": periodic, "domain": domain}
        self._model["sigma"] = sigma if known_sigma else None
        if periodic and domain is None and design is None:
            self._model["domain"] = (0.0, 1.0)
        self._simulations = require_count("n_simulations", n_simulations, 100)
        require_count("rng", rng, 0)
        self._options: dict[str, Any] = {"beta": beta, "radius": radius, "rng": rng}
        Settings(**self._options)  # a mistake should show here

    def _stored(self) -> dict[str, Any]:
        return {name.lstrip("_"): value for name, value in vars(self).items()}

    def _restore(self, values: dict[str, Any]) -> None:
        vars(self).update({f"_{name}": value for name, value in values.items()})

    def _designs(self, nobs: int | None) -> list[Array]:
        if nobs is None:
            if not isinstance(self._design, np.ndarray):
                raise InputError("nobs is needed unless design is an array.")
            return [self._design]
        shares = (np.arange(require_count("nobs", nobs, 3)) + 0.5) / nobs
        if isinstance(self._design, np.ndarray):
            return [self._design[(shares * self._design.size).astype(np.intp)]]
        if self._design is None:
            return [shares]
        # Rank many drawn designs by how well they show the departure, and keep evenly spaced ones.
        count = min(_CANDIDATES, _CANDIDATE_VALUES // nobs)
        drawn = quantile_function(self._design)(
            generator(self._options["rng"]).random((nobs, count))
        ).T
        kept = min(_DRAWN_DESIGNS, count)
        order = np.argsort([self._departure_size(x) for x in drawn])
        return list(drawn[order[((np.arange(kept) + 0.5) * count / kept).astype(np.intp)]])

    def _departure_size(self, x: Array) -> float:
        """The departure's sum of squares about the null's polynomial. A formula counts as a line."""
        degree = DEGREES.get(self._null, 1) if isinstance(self._null, str) else -1
        shape = columns.called_at(self._alternative, x, "alternative")
        basis = np.linalg.qr(np.vander(x - x.mean(), degree + 1))[0]
        return float(np.sum((shape - basis @ (shape @ basis)) ** 2))

    def _curve(self, nobs: int | None, alpha: float) -> Callable[[float], float]:
        """Power as a function of the effect size."""
        designs = self._designs(nobs)
        streams = generator(self._options["rng"]).spawn(len(designs))
        count = ceil(self._simulations / len(designs))
        curves = [
            self._curve_on(*each, count, alpha) for each in zip(designs, streams, strict=True)
        ]
        return lambda effect: float(np.mean([curve(effect) for curve in curves]))

    def _curve_on(
        self, x: Array, rng: np.random.Generator, count: int, alpha: float
    ) -> Callable[[float], float]:
        model = SmoothingSpline(np.zeros(x.size), x, variance="assumed", **self._model)
        settings = model._settings(self._h, alpha=alpha, **self._options)
        plan = TestPlan(model._spec, self._null, settings)
        test, projection = plan.plain, plan.plain.projection
        shape = columns.called_at(self._alternative, x, "alternative")[:, None]
        u, rest = projection.coordinates(
            Null(plan.null.degree).departures(model._spec.design, shape)
        )
        u, beyond = u / self._sigma, sqrt(max(rest[0], 0.0)) / self._sigma
        if test.statistic.lams.size == 1:
            (law,) = test.statistic.laws(self._sigma)
            cutoff = law.isf(alpha)
            return lambda effect: exp(law.shifted_log_sf(cutoff, effect * u[:, 0], effect * beyond))

        # The same noise at every effect size keeps the curve smooth enough to solve.
        spare = projection.df_resid - projection.size
        noise = rng.standard_normal((u.size + 1, count))
        others = rng.chisquare(spare - 1, count) if spare > 1 else 0.0

        def simulated(effect: float) -> float:
            squares = (others + (noise[-1] + effect * beyond) ** 2) * (spare > 0)
            sample = projection.standardise(
                self._sigma * (noise[:-1] + effect * u), self._sigma**2 * squares
            )
            return float(np.mean(test.run(sample, polish=False).pvalue <= alpha))

        return simulated

    @staticmethod
    def _require_effect(effect_size: Any) -> None:
        if not columns.is_number(effect_size) or not np.isfinite(effect_size):
            raise InputError(f"effect_size must be one finite number; got {effect_size!r}.")

    def power(
        self, effect_size: float = 1.0, nobs: int | None = None, alpha: float = 0.05
    ) -> float:
        """The probability of rejecting. `nobs` defaults to the length of an array `design`."""
        self._require_effect(effect_size)
        return self._curve(nobs, alpha)(effect_size)

    def solve_power(
        self,
        effect_size: float | None = None,
        nobs: int | None = None,
        alpha: float | None = 0.05,
        power: float | None = None,
    ) -> Any:
        """Solve for the one argument that is None, as in statsmodels. `nobs` comes out whole."""
        unknown = sum(value is None for value in (effect_size, nobs, alpha, power))
        planned = nobs is None and isinstance(self._design, np.ndarray)
        if unknown != 1 and not (unknown == 2 and planned):
            raise InputError("Leave exactly one of effect_size, nobs, alpha and power as None.")
        if power is None:
            assert effect_size is not None and alpha is not None
            return self.power(effect_size, nobs, alpha)
        wanted = require_probability("power", power)
        if alpha is not None and wanted <= alpha:
            raise InputError("power must be above alpha, which is the power at no effect.")
        if effect_size is None:
            assert alpha is not None
            return _solve_effect(self._curve(nobs, alpha), wanted)
        if alpha is not None:
            self._require_effect(effect_size)
            return self._solve_nobs(effect_size, alpha, wanted)

        def excess(log_alpha: float) -> float:
            return self.power(effect_size, nobs, exp(log_alpha)) - wanted

        low, high = np.log(1e-3 if self._h in ("gcv", "gml") else 1e-12), np.log(0.999)
        if excess(low) > 0 or excess(high) < 0:
            raise InputError(
                f"No alpha between {exp(low):.0e} and 0.999 gives a power of {wanted}."
            )
        return exp(brentq(excess, low, high, xtol=1e-8))

    def _solve_nobs(self, effect_size: float, alpha: float, wanted: float) -> int:
        def too_few(nobs: int) -> bool:
            try:
                return self.power(effect_size, nobs, alpha) < wanted
            except InputError:
                # A small design can lose a rare level; at full size the error is real.
                if self._design is not None and nobs < getattr(self._design, "size", 500):
                    return True
                raise

        low, high = 7, 8  # fewer rows leave next to nothing to test with
        while too_few(high):
            if high == _LARGEST_NOBS:
                raise InputError(f"No nobs up to {high:,} gives a power of {wanted}. {_IN_NULL}")
            low, high = high, min(4 * high, _LARGEST_NOBS)
        while high - low > max(1, high // 2000):
            middle = (low + high) // 2
            low, high = (middle, high) if too_few(middle) else (low, middle)
        return high

    def plot_power(
        self,
        dep_var: str = "nobs",
        nobs: Sequence[int] | Array | int | None = None,
        effect_size: Sequence[float] | Array | float = 1.0,
        alpha: float = 0.05,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw power against `dep_var`, "nobs" or "effect_size", a line for each value of the other."""
        require_choice("dep_var", dep_var, ("nobs", "effect_size"))
        sizes = [self._designs(None)[0].size] if nobs is None else np.ravel(nobs).tolist()
        effects = np.ravel(effect_size).tolist()
        curves = (self._curve(size, alpha) for size in sizes)
        table = np.array([[curve(effect) for effect in effects] for curve in curves])
        figure, ax = plots.axes_or_new(ax)
        if dep_var == "nobs":
            ax.plot(
                sizes, table, marker=".", label=[f"effect size {effect:g}" for effect in effects]
            )
        else:
            ax.plot(effects, table.T, marker=".", label=[f"n = {size}" for size in sizes])
        ax.axhline(alpha, color="0.6", linestyle=":")
        ax.set_ylim(0, 1.02)
        name = "number of observations" if dep_var == "nobs" else "effect size"
        plots.finish(ax, name, "power", f"Power at level {alpha:g}")
        return figure


_IN_NULL = "The alternative may satisfy the null at these x."


def _solve_effect(curve: Callable[[float], float], wanted: float) -> float:
    high = 1e-9
    while curve(high) < wanted:
        high *= 30
        if high > 1e10:
            raise InputError(
                f"No effect size gives a power of {wanted}. {_IN_NULL} Or h is too large to see it."
            )
    return brentq(lambda effect: curve(effect) - wanted, 0.0, high, xtol=1e-9 * high)
