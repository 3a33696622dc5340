"""The local search of ssanova and gssanova (Kim and Gu 2004; Gu 2013, section 3.5.3).

Its path depends on how the parameters are scaled, so it works on gss's scale: log₁₀ nλ, log₁₀ θ, and
any extra parameters as the target defines them.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from math import exp, log

import numpy as np

from .._core.fit.criteria import Criterion
from .._core.fit.design import Design
from .._core.fit.fit import Fit
from .._errors import AccuracyWarning, warn
from .._mirrors.additive import balance, fit_at, kernel_term, neutral_nlambda, penalties
from .._mirrors.descent import Objective, quasi_newton, walk_downhill
from .._mirrors.kernel_weights import GaussianScore, in_proportion
from .._types import Array

LN10 = log(10)
# In decades from the neutral λ. Over the last one on the rough side, alpha rises to its ceiling.
_REACH, _ALPHA_CEILING = 6.0, 3.0
_RESTARTS = 5


@dataclass(frozen=True)
class Solution:
    """The fit at given smoothing parameters, with what gss reports of it."""

    fit: Fit
    score: float
    variance: float
    trace: float  # of the smoother, with any random effects


class Target(ABC):
    """A score to minimise. A point is u = log(θ/nλ) for each kernel, then any extra parameters."""

    design: Design  # weighted as gss weights the rows when it scales the kernels
    alpha: float
    extra: Array = np.zeros(0)  # where the extra parameters start
    alpha_rises_with_theta = True
    blur = 0.0  # the error of gss's numerical gradient
    trace = 0.0  # of the smoother at the latest score, if the target knows it
    has_gradient = False
    _penalties: Array  # at the latest score

    @abstractmethod
    def score(self, point: Array, alpha: float, gradient: bool) -> tuple[float, Array]:
        """The score as gss reports it. The gradient may leave off the extra parameters."""

    def penalties(self, point: Array) -> Array:
        """Each kernel's part of the fit's penalty."""
        self.score(point, self.alpha, False)
        return self._penalties

    @abstractmethod
    def solution(self, point: Array) -> Solution: ...

    def second_extra(self, found: Array) -> Array:
        """Where the extra parameters start in the second pass, given where the first ended."""
        return self.extra

    def profile(self, u: Array) -> Callable[[float, float], float]:
        """With no extra parameters, the score by a common shift of u and by alpha."""
        return lambda shift, alpha: self.score(u + shift, alpha, False)[0]


class GaussianTarget(Target):
    """The score of ssanova with independent errors."""

    has_gradient = True

    def __init__(self, design: Design, y: Array, criterion: Criterion) -> None:
        self.design, self.alpha, self._y, self._criterion = design, criterion.alpha, y, criterion

    @cached_property
    def _score(self) -> GaussianScore:
        return GaussianScore(self.design, self._y, self._criterion)

    def score(self, point: Array, alpha: float, gradient: bool) -> tuple[float, Array]:
        value, slope = self._score(point, gradient, alpha)
        score = exp(value / self.design.n)
        return score, slope * score / self.design.n

    def _fit(self, u: Array) -> Fit:
        return fit_at(self.design, self._y, np.exp(u))

    def penalties(self, point: Array) -> Array:
        return penalties(self._fit(point))

    def solution(self, point: Array) -> Solution:
        fit, criterion = self._fit(point), self._criterion
        return Solution(fit, fit.score(criterion), fit.error_variance(criterion), fit.edf)

    def profile(self, u: Array) -> Callable[[float, float], float]:
        fit = self._fit(u)
        e, z, rest = fit.spectrum.eigenvalues / fit.lam, fit.rotated.z, fit.rotated.rest

        def score(shift: float, alpha: float) -> float:
            rule = self._criterion if alpha == self.alpha else replace(self._criterion, alpha=alpha)
            return rule.scores(e, z, rest, np.array([exp(-shift)])).item()

        return score


@dataclass(frozen=True)
class ChosenRows:
    """log₁₀ nλ, log₁₀ θ and the extra parameters."""

    nlambda: float
    theta: Array
    extra: Array

    @property
    def point(self) -> Array:
        return np.append(LN10 * (self.theta - self.nlambda), self.extra)


def raised_alpha(alpha: float, roughness: float) -> float:
    """For a λ that is `roughness` decades below the neutral one."""
    return alpha + max(_ALPHA_CEILING - alpha, 0) * min(max(roughness - _REACH + 1, 0), 1)


def descend_as_gss(
    objective: Objective, x: Array, longest: float, runs: int, blur: float = 0.0
) -> tuple[Array, bool]:
    """gss brings a score below one to about ten, since the optimiser takes it to be at least one."""
    size = abs(objective(x, False)[0])
    factor, shift = (1.0, 0.0) if size >= 1 else (10 / size, 0.0) if size > 1e-4 else (100.0, 10.0)

    def scaled(x: Array, gradient: bool) -> tuple[float, Array]:
        value, slope = objective(x, gradient)
        return factor * value + shift, factor * slope

    for _ in range(runs):
        x, converged = quasi_newton(scaled, x, longest, factor * blur)
        if converged:
            break
    return x, converged


def _descend(objective: Objective, x: Array, blur: float) -> Array:
    x, converged = descend_as_gss(objective, x, 1.0, _RESTARTS, blur)
    if not converged:
        warn("The search for the smoothing parameters did not converge.", AccuracyWarning)
    return x


def _best_lambda(target: Target, theta: Array, extra: Array) -> tuple[ChosenRows, float]:
    """The search with the kernels' relative weights held, and the neutral log₁₀ nλ where it began."""
    theta = np.log10(theta) + balance(target.design, theta)
    neutral = neutral_nlambda(target.design, 10**theta)
    if not extra.size:
        score = target.profile(LN10 * (theta - neutral))
        roughness = walk_downhill(
            lambda rough: score(LN10 * rough, raised_alpha(target.alpha, rough)),
            _REACH,
        )
        return ChosenRows(neutral - roughness, theta, extra), neutral

    def objective(x: Array, gradient: bool) -> tuple[float, Array]:
        alpha = raised_alpha(target.alpha, neutral - x[0])
        value, slope = target.score(ChosenRows(x[0], theta, x[1:]).point, alpha, gradient)
        by_lambda = -LN10 * slope[: theta.size].sum() if alpha == target.alpha else np.nan
        return value, np.append(by_lambda, slope[theta.size :])

    x = _descend(objective, np.append(neutral, extra), target.blur)
    return ChosenRows(float(x[0]), theta, x[1:]), neutral


def _best_theta(target: Target, start: ChosenRows, neutral: float) -> ChosenRows:
    """The search with λ held. Alpha follows the kernel whose weight has grown most."""
    count = start.theta.size

    def objective(x: Array, gradient: bool) -> tuple[float, Array]:
        growth, alpha = x[:count] - start.theta, target.alpha
        if target.alpha_rises_with_theta:
            alpha = raised_alpha(alpha, neutral - start.nlambda + growth.max())
        point = ChosenRows(start.nlambda, x[:count], x[count:]).point
        value, slope = target.score(point, alpha, gradient)
        slope = np.append(LN10 * slope[:count], slope[count:])
        if gradient and alpha != target.alpha:
            slope[np.flatnonzero(growth == growth.max())] = np.nan
        return value, slope

    x = _descend(objective, np.append(start.theta, start.extra), target.blur)
    return ChosenRows(start.nlambda, x[:count], x[count:])


def gss_search(target: Target, *, iterate: bool) -> ChosenRows:
    """Kernels at equal trace, then in proportion to their fitted norms, then free if `iterate`."""
    traces = kernel_term(target.design).traces
    first, _ = _best_lambda(target, 1 / traces, target.extra)
    if traces.size == 1:
        return first
    theta = in_proportion(10**first.theta * target.penalties(first.point), traces)
    second, neutral = _best_lambda(target, theta, target.second_extra(first.extra))
    return _best_theta(target, second, neutral) if iterate else second


def other_valleys(
    target: Target, local: ChosenRows, most_trace: float, *, iterate: bool
) -> ChosenRows:
    """The better of `local` and a descent from the best λ on a grid, of fits not too rough."""

    def admissible(chosen: ChosenRows) -> float:
        score = target.score(chosen.point, target.alpha, False)[0]
        return score if target.trace <= most_trace else np.inf

    shift = balance(target.design, 10**local.theta)
    neutral = neutral_nlambda(target.design, 10 ** (local.theta + shift)) - shift
    grid = [replace(local, nlambda=neutral - rough) for rough in np.arange(-_REACH, _REACH)]
    start = min(grid, key=admissible)
    elsewhere = abs(start.nlambda - local.nlambda) > 1
    if elsewhere and (iterate or start.theta.size == 1):
        return min(local, start, _best_theta(target, start, start.nlambda), key=admissible)
    return min(local, start, key=admissible)
