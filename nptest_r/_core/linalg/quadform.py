"""Tail probabilities of quadratic forms in normal variables.

For Q = Σ aᵢ χ²(dᵢ) + 2 Σ bᵢ zᵢ, with zᵢ the normal behind term i and K the cumulant function,

    P(Q > x) = (1/2πi) ∫ exp(K(s) − sx) ds / s.

The contour is a hyperbola through the saddlepoint. The integrand has the size of the answer there
and falls away on both sides, so the relative error stays small however far out the tail is.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from math import cos, exp, inf, log, log1p, nan, pi, sin, sqrt

import numpy as np
from numpy.polynomial import chebyshev
from scipy.optimize import brentq
from scipy.special import chdtri

from ..._limits import batches
from ..._types import Array

# Below this a probability underflows; only its rank among others is still needed.
LOG_UNDERFLOW = -750.0
_BEND = pi / 8
_STEPS = (0.1, 0.025, 0.005)
_NODES, _REACH = 64, 90.0  # of a contour at first, and its parameter's limit
_NEGLIGIBLE = 1e-13  # a term of the integral, over the first
# So many factors together turn by less than π from one node to the next.
_GROUP = 16
_CHEBYSHEV_NODES = chebyshev.chebpts2(21)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_CHEBYSHEV_NODES, _CHEBYSHEV_NODES.size - 1))


def log_tail(weights: Array, df: Array, x: float, linear: Array | None = None) -> float:
    """log P(Σ weights·χ²(df) + 2 Σ linear·z > x). Terms with a linear part have df = 1."""
    squares = np.zeros(0) if linear is None or not linear.any() else linear**2
    scale = max(float(np.abs(weights).max()), sqrt(squares.sum()))
    if scale == 0:
        return 0.0 if x < 0 else -inf
    weights, squares, x = weights / scale, squares / scale**2, x / scale
    if x >= weights @ df:
        return _log_small_tail(weights, df, squares, x, _BEND)
    return log1p(-exp(_log_small_tail(-weights, df, squares, -x, -_BEND)))


def _log_small_tail(a: Array, df: Array, b2: Array, x: float, bend: float) -> float:
    """The log of the upper tail at an x above the mean. `b2` holds the squared linear part."""
    if a.max() <= 0 and x >= _upper_end(a, b2):
        return -inf
    saddle, width = _saddlepoint(a, df, b2, x)
    peak = float(-0.5 * df @ np.log1p(-2 * a * saddle)) - saddle * x
    if b2.size:
        peak += 2 * saddle**2 * float(b2 @ (1 / (1 - 2 * a * saddle)))
    if peak < LOG_UNDERFLOW:
        return peak + log(width / saddle / sqrt(2 * pi))
    # Which way the integrand decays depends on the mix of signs, so each try checks itself.
    for step in _STEPS:
        for angle in (bend, -bend, 0.0):
            integral = _contour_integral(a, df, b2, x, saddle, width, angle, step)
            if integral > 0:
                return min(peak + log(integral), 0.0)
    raise ArithmeticError("the tail probability did not converge; use calibration='monte-carlo'")


def _upper_end(a: Array, b2: Array) -> float:
    """The largest value of a form whose weights are all at most zero."""
    if not b2.size:
        return 0.0
    shifted = b2 > 0
    return inf if (a[shifted] == 0).any() else float(np.sum(b2[shifted] / -a[shifted]))


def _saddlepoint(a: Array, df: Array, b2: Array, x: float) -> tuple[float, float]:
    """The minimiser of K(s) − sx − log s, near enough, and the width of the peak there."""
    top = float(a.max())
    low, high = 0.0, 0.5 / top if top > 0 else inf
    s = min(1 / sqrt(2 * (df @ a**2) + 4 * b2.sum()), high / 2)
    for _ in range(2000):
        factors = 1 - 2 * s * a
        ratio = a / factors
        slope = float(df @ ratio) - x - 1 / s
        curvature = 2 * float(df @ ratio**2) + 1 / s**2
        if b2.size:
            slope += 4 * s * float(b2 @ ((1 - a * s) / factors**2))
            curvature += 4 * float(b2 @ factors**-3)
        if slope**2 < 0.01 * curvature or high - low < 1e-14 * s:
            break
        low, high = (s, high) if slope < 0 else (low, s)
        s -= slope / curvature
        if not low < s < high:
            s = (low + high) / 2
    return s, 1 / sqrt(curvature)


@cache
def _hyperbola(angle: float, step: float, count: int) -> tuple[Array, Array]:
    """Nodes, as offsets from the saddlepoint in widths of the peak, and their trapezoid weights."""
    u = step * np.arange(count)
    tangents = (sin(angle) * np.sinh(u) + 1j * cos(angle) * np.cosh(u)) * np.where(u, 1.0, 0.5)
    return sin(angle) * (np.cosh(u) - 1) + 1j * cos(angle) * np.sinh(u), tangents * step / pi


def _log_factors(z: Array, rate: Array, df: Array) -> Array:
    """[..., node]: Σ df·log(1 + z·rate), over the last axis of `rate`."""
    real, imaginary = rate[..., None] * z.real, rate[..., None] * z.imag
    modulus = df @ np.log1p(real * (2 + real) + imaginary**2)
    return modulus / 2 + 1j * (df @ np.arctan2(imaginary, 1 + real))


def _log_product(z: Array, rate: Array, df: Array) -> Array:
    """`_log_factors` along a contour from zero. Factors of one df share a logarithm."""
    single, forms = df.size - int(df[-1] != 1), rate.shape[:-1]
    if single < _GROUP or (df[:single] != 1).any() or abs(z[-1]) * np.abs(rate).max() > 1e9:
        return _log_factors(z, rate, df)
    # A real matrix product is the quickest way to each 1 + z·rate.
    groups = -(-single // _GROUP)
    pairs, nodes = np.zeros((*forms, groups * _GROUP, 2)), np.ones((2, z.size), dtype=complex)
    pairs[..., :single, 0], pairs[..., 1], nodes[0] = rate[..., :single], 1.0, z
    factors = (pairs @ nodes.view(float)).view(complex)
    products = factors.reshape(*forms, _GROUP, groups, z.size).prod(axis=-3)
    turns = products[..., 1:] * products[..., :-1].conj()
    logs = _log_factors(z, rate[..., single:], df[single:])
    logs.real += np.log(products.real**2 + products.imag**2).sum(axis=-2) / 2
    logs.imag[..., 1:] += np.arctan2(turns.imag, turns.real).sum(axis=-2).cumsum(axis=-1)
    return logs


def _accurate_sum(terms: Array) -> Array:
    """Sum the trapezoid rule's terms along the last axis. Give NaN where the step is too coarse."""
    fine, coarse = terms.imag.sum(axis=-1), 2 * terms.imag[..., ::2].sum(axis=-1)
    # The error falls geometrically: halving the step squares it.
    return np.where(np.abs(fine - coarse) < 3e-5 * fine, fine, nan)


def _contour_integral(
    a: Array, df: Array, b2: Array, x: float, saddle: float, width: float, angle: float, step: float
) -> float:
    """The trapezoid rule along the hyperbola, relative to the peak; NaN if it is not accurate."""
    rate, count, most = -2 * width * a / (1 - 2 * saddle * a), _NODES, int(_REACH / step)
    while True:
        z, weights = _hyperbola(angle, step, count)
        s, exponent = saddle + width * z, -0.5 * _log_product(z, rate, df) - width * x * z
        if b2.size:
            exponent += 2 * s**2 * ((1 / (1 - 2 * np.outer(s, a))) @ b2)
            exponent -= 2 * saddle**2 * (b2 @ (1 / (1 - 2 * a * saddle)))
        if exponent.real.max() > 5:
            return nan
        terms = np.exp(exponent) * weights / s
        if abs(terms[-1]) < _NEGLIGIBLE * terms[0].imag:
            return width * float(_accurate_sum(terms))
        if count == most:
            return nan
        count = min(2 * count, most)


def log_tails(weights: Array, df: Array, x: Array) -> Array:
    """`log_tail` for each row of `weights`. The first contour is tried for many at once."""
    signs = np.where(x >= weights @ df, 1.0, -1.0)
    scales = signs / np.maximum(np.abs(weights).max(axis=1), 1e-300)
    a, logs = weights * scales[:, None], np.full(x.size, nan)
    for sign in (1, -1):
        which = np.flatnonzero((signs == sign) & (a.max(axis=1) > 1e-12))
        for part in batches(which.size, df.size, 30_000):
            j = which[part]
            small = _log_small_tails(a[j], df, x[j] * scales[j], sign * _BEND)
            logs[j] = small if sign > 0 else np.log1p(-np.exp(small))
    for left in np.flatnonzero(np.isnan(logs)):
        logs[left] = log_tail(weights[left], df, x[left])
    return logs


def _log_small_tails(a: Array, df: Array, x: Array, angle: float) -> Array:
    """`_log_small_tail` for each row of `a`, from one contour. Give NaN where that is inaccurate."""
    saddle, width = _saddlepoints(a, df, x)
    products = -2 * a * saddle[:, None]
    peak = -0.5 * np.log1p(products) @ df - saddle * x
    rate, (z, weights) = (
        -2 * width[:, None] * a / (1 + products),
        _hyperbola(angle, _STEPS[0], _NODES),
    )
    in_cache = batches(x.size, df.size * _NODES, 100_000)
    exponent = -0.5 * np.concatenate([_log_product(z, rate[part], df) for part in in_cache])
    exponent -= (width * x)[:, None] * z
    grown = exponent.real.max(axis=1) > 5
    exponent[grown] = 0.0
    terms = np.exp(exponent) * weights / (saddle[:, None] + width[:, None] * z)
    ended = ~grown & (np.abs(terms[:, -1]) < _NEGLIGIBLE * terms[:, 0].imag)
    integral = np.where(ended, _accurate_sum(terms), nan)
    integral = np.where(peak < LOG_UNDERFLOW, 1 / saddle / sqrt(2 * pi), integral)
    return np.minimum(peak + np.log(width * integral), 0.0)


def _saddlepoints(a: Array, df: Array, x: Array) -> tuple[Array, Array]:
    """`_saddlepoint` for each row of `a`, which has a positive weight."""
    low, high = np.zeros(x.size), 0.5 / a.max(axis=1)
    s = np.minimum(1 / np.sqrt(2 * a**2 @ df), high / 2)
    for _ in range(2000):
        ratio = a / (1 - 2 * s[:, None] * a)
        slope, curvature = ratio @ df - x - 1 / s, 2 * (ratio**2 @ df) + 1 / s**2
        moving = (slope**2 >= 0.01 * curvature) & (high - low >= 1e-14 * s)
        if not moving.any():
            break
        low, high = np.where(slope < 0, s, low), np.where(slope < 0, high, s)
        step = s - slope / curvature
        s = np.where(moving, np.where((low < step) & (step < high), step, (low + high) / 2), s)
    return s, 1 / np.sqrt(curvature)


@dataclass(frozen=True)
class FormLaw:
    """The law of Σ weights·z² + 2 Σ linear·z for standard normal z of dimension `df_resid`.

    Coordinates past `weights` have weight zero. When `studentised`, the form is divided by
    z'z / dof, which is exact as long as there is no linear part.
    """

    weights: Array
    df_resid: int
    studentised: bool
    linear: Array | None = None

    @cached_property
    def _terms(self) -> tuple[Array, Array, Array | None]:
        """Weights, their multiplicities and the linear part, over all `df_resid` coordinates.

        Negligible weights are pooled at their mean, which changes log p by less than 1e-9.
        """
        weights, linear = self.weights, self.linear
        own = weights > (1e-6 * weights.max() if linear is None else -inf)
        pooled = self.df_resid - int(own.sum())
        if not pooled:
            return weights, np.ones(weights.size), linear
        return (
            np.append(weights[own], weights[~own].sum() / pooled),
            np.append(np.ones(self.df_resid - pooled), pooled),
            None if linear is None else np.append(linear, 0.0),
        )

    def log_sf(self, value: float) -> float:
        weights, df, linear = self._terms
        if self.studentised:
            return log_tail(weights - value / self.df_resid, df, 0.0, linear)
        return log_tail(weights, df, value, linear)

    def _log_sf_each(self, values: Array) -> Array:
        weights, df, linear = self._terms
        if linear is not None or values.size < 4:
            return np.array([self.log_sf(value) for value in values])
        shifts = values / self.df_resid * self.studentised
        return log_tails(weights - shifts[:, None], df, values * (not self.studentised))

    def shifted_log_sf(self, value: float, mean: Array, beyond: float) -> float:
        """`log_sf` when z has this mean, and one of length `beyond` in the zero-weight coordinates."""
        weights, df = self.weights, np.ones(self.weights.size)
        spare = self.df_resid - weights.size
        if self.studentised and spare:
            added = [1, spare - 1][: min(spare, 2)]
            weights, df = np.append(weights, np.zeros(len(added))), np.append(df, added)
            mean = np.append(mean, [beyond, 0.0][: len(added)])
        if self.studentised:
            weights, value = weights - value / self.df_resid, 0.0
        return log_tail(weights, df, value - float(weights @ mean**2), weights * mean)

    def log_sf_many(self, values: Array) -> Array:
        """`log_sf` at many values, by piecewise interpolation checked to 1e-9."""
        if values.size <= 2 * _CHEBYSHEV_NODES.size:
            return self._log_sf_each(values)
        low, high = values.min(), values.max()
        if high == low:
            return np.full(values.size, self.log_sf(low))
        middle, half = (low + high) / 2, (high - low) / 2
        exact = self._log_sf_each(middle + half * _CHEBYSHEV_NODES)
        if np.isfinite(exact).all():
            if exact.max() < LOG_UNDERFLOW:
                return np.interp(values, middle + half * _CHEBYSHEV_NODES, exact)
            series = _TO_SERIES @ exact
            if np.abs(series[-3:]).max() < 1e-9:
                return np.minimum(chebyshev.chebval((values - middle) / half, series), 0.0)
        # The law is least smooth at its lower end, so cut nearer to it.
        below = values <= low + (high - low) / 4
        result = np.empty(values.size)
        result[below] = self.log_sf_many(values[below])
        result[~below] = self.log_sf_many(values[~below])
        return result

    def isf(self, level: float) -> float:
        """The value that the form exceeds with probability `level`."""
        mean = float(self.weights.sum())
        variance = 2 * float(self.weights @ self.weights)
        if self.linear is not None:
            variance += 4 * float(self.linear @ self.linear)
        elif self.studentised:
            spare = self.df_resid - self.weights.size
            centre = mean / self.df_resid
            variance = 2 * (float(np.sum((self.weights - centre) ** 2)) + spare * centre**2)

        # Cantelli's inequality brackets the quantile.
        spread, odds = 1.1 * sqrt(variance), sqrt(level / (1 - level))
        low, high = mean - spread * odds, mean + spread / odds
        # A χ² law with the same two moments starts a secant search that mostly needs four steps.
        shape, scale = 2 * mean**2 / variance, variance / (2 * mean)
        before = scale * chdtri(shape, level)

        def excess(value: float) -> float:
            return max(self.log_sf(value), LOG_UNDERFLOW) - log(level)

        missed = excess(before) if low < before < high else inf
        point = scale * chdtri(shape, level * exp(min(-missed, 50.0)))
        for _ in range(8):
            if not low < point < high or (misses := excess(point)) == missed:
                break
            step = misses * (point - before) / (missed - misses)
            if abs(misses) < 1e-5 and abs(step) < 1e-5 * spread:
                return float(point + step)
            before, missed, point = point, misses, point + step
        return brentq(excess, low, high, xtol=1e-9 * spread)
