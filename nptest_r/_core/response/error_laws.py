"""Smooth log-concave error laws, standardised to mean zero and variance one."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import pi, sqrt
from typing import Any

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline

from ..._errors import InputError
from ..._types import Array
from ...storage import Stored
from .family import Family


class ErrorLaw(Family):
    """The loss is divided by the information, so that λ smooths as much as for Gaussian errors."""

    name: str
    information: float  # Fisher's, for location

    @abstractmethod
    def sample(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array: ...


@dataclass(frozen=True)
class SechPower(ErrorLaw, Stored, kind="sech law"):
    """Density proportional to sech(rate·x)^power: the logistic law at 2, hyperbolic secant at 1."""

    name: str
    power: int
    rate: float
    information: float

    def loss(self, y: Array, eta: Array) -> Array:
        size = self.rate * np.abs(y - eta)
        return self.power / self.information * (size + np.log1p(np.exp(-2 * size)))

    def derivatives(self, y: Array, eta: Any) -> tuple[Array, Array]:
        tanh, slope = np.tanh(self.rate * (y - eta)), self.power * self.rate / self.information
        return slope * tanh, slope * self.rate * (1 - tanh * tanh)

    def sample(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        if self.power == 2:
            return rng.logistic(0.0, 0.5 / self.rate, shape)
        return np.log(np.abs(rng.standard_cauchy(shape))) / self.rate


BUILT_IN = {
    "logistic": SechPower("logistic", 2, pi / sqrt(12), pi**2 / 9),
    "hypsecant": SechPower("hyperbolic secant", 1, pi / 2, pi**2 / 8),
}


@dataclass(frozen=True, eq=False)
class TabulatedLaw(ErrorLaw, Stored, kind="tabulated law"):
    """A user's law, kept as a table so that results pickle and derivatives come cheaply.

    Beyond the table, where the density is below e⁻⁴⁰ of its peak, the loss continues as a parabola.
    """

    name: str
    information: float
    grid: Array
    losses: Array

    @cached_property
    def _cubics(self) -> Array:
        return CubicSpline(self.grid, self.losses).c / self.information

    def _expansion(self, residuals: Array) -> tuple[Array, Array, Array]:
        """The loss and two derivatives. The grid is even, so no search is needed."""
        inside = np.clip(residuals, self.grid[0], self.grid[-1])
        place = ((inside - self.grid[0]) / (self.grid[1] - self.grid[0])).astype(np.intp)
        np.minimum(place, self.grid.size - 2, out=place)
        a, b, c, d = (row.take(place) for row in self._cubics)
        t, beyond = inside - self.grid.take(place), residuals - inside
        a *= t
        slope, curvature = (3 * a + 2 * b) * t + c, np.maximum(6 * a + 2 * b, 0.0)
        loss = ((a + b) * t + c) * t + d
        if beyond.any():
            loss += beyond * (slope + beyond * curvature / 2)
            slope += beyond * curvature
        return loss, slope, curvature

    def loss(self, y: Array, eta: Array) -> Array:
        return self._expansion(y - eta)[0]

    def derivatives(self, y: Array, eta: Any) -> tuple[Array, Array]:
        return self._expansion(y - eta)[1:]

    def sample(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        shares = cumulative_trapezoid(np.exp(-self.losses), self.grid, initial=0.0)
        return np.interp(shares[-1] * rng.random(shape), shares, self.grid)


def tabulate(logpdf: Callable[[Array], Any], name: str) -> TabulatedLaw:
    def losses_at(points: Array) -> Array:
        with np.errstate(all="ignore"):
            values = -np.asarray(logpdf(points), dtype=float)
        if values.shape != points.shape or not np.isfinite(values).any():
            raise InputError("errors: the log density must return one finite value for each point.")
        return np.nan_to_num(values - np.nanmin(values), nan=np.inf, posinf=np.inf)

    reach = np.geomspace(1e-8, 1e8, 4000)
    grid = np.concatenate([-reach[::-1], reach])
    for _ in range(3):
        likely = np.flatnonzero(losses_at(grid) < 40)
        grid = np.linspace(
            grid[max(likely[0] - 1, 0)], grid[min(likely[-1] + 1, grid.size - 1)], 4001
        )
    losses = losses_at(grid)
    mean = np.average(grid, weights=np.exp(-losses))
    sd = sqrt(np.average((grid - mean) ** 2, weights=np.exp(-losses)))
    if not np.isfinite(losses).all() or min(losses[0], losses[-1]) < 39 or sd == 0:
        raise InputError(
            "errors: the law needs a positive density on the whole line, with light tails."
        )
    grid = (grid - mean) / sd
    curvature = CubicSpline(grid, losses)(grid, 2)
    if curvature.min() < -1e-4 * curvature.max():
        raise InputError(
            "errors: the log density must be smooth and concave, which rules out Laplace and "
            "Student's t. Use errors='logistic', or Gaussian errors with calibration='permutation'."
        )
    return TabulatedLaw(name, float(np.average(curvature, weights=np.exp(-losses))), grid, losses)


def read_law(errors: Any) -> ErrorLaw | None:
    """None stands for the Gaussian law."""
    if isinstance(errors, str) and (errors == "gaussian" or errors in BUILT_IN):
        return BUILT_IN.get(errors)
    if hasattr(errors, "logpdf"):
        return tabulate(
            errors.logpdf, getattr(getattr(errors, "dist", errors), "name", "user-given")
        )
    if callable(errors):
        return tabulate(errors, "user-given")
    raise InputError(
        f"errors must be 'gaussian', {', '.join(map(repr, BUILT_IN))}, a scipy.stats distribution "
        f"or a log density; got {errors!r}."
    )
