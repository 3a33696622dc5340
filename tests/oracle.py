"""Dense textbook formulas, sharing no code with the package."""

from math import factorial

import mpmath as mp
import numpy as np
from scipy import integrate, linalg, special


def bernoulli(order, u):
    numbers = special.bernoulli(order)
    terms = (special.comb(order, k) * numbers[k] * u ** (order - k) for k in range(order + 1))
    return sum(terms) / factorial(order)


def kernel(s, t, m, periodic=False):
    value = (-1) ** (m - 1) * bernoulli(2 * m, np.abs(s[:, None] - t))
    return value if periodic else value + np.outer(bernoulli(m, s), bernoulli(m, t))


class Dense:
    """Wahba's representation of a partial spline. Vectors ending in _w carry √weight."""

    def __init__(self, x, lam, m=2, w=None, z=None, periodic=False, domain=None):
        self.low, self.high = domain or (x.min(), x.max())
        self.u, self.n, self.m, self.lam, self.periodic = self.unit(x), x.size, m, lam, periodic
        self.w = np.ones(x.size) if w is None else w / w.mean()
        self.fixed = self.unpenalised(self.u, z)
        p = self.fixed.shape[1]
        self.gram = kernel(self.u, self.u, m, periodic)
        ridge = self.gram + np.diag(self.n * lam / self.w)
        self.system = np.block([[ridge, self.fixed], [self.fixed.T, np.zeros((p, p))]])
        root = np.sqrt(self.w)
        outside = linalg.null_space((root[:, None] * self.fixed).T)
        inner = outside.T @ (root[:, None] * self.gram * root) @ outside
        left = np.linalg.inv(np.eye(self.n - p) + inner / (self.n * lam))
        self.smoother_w = np.eye(self.n) - outside @ left @ outside.T
        self.penalised_df = np.trace(self.smoother_w) - p

    def unit(self, x):
        return (x - self.low) / (self.high - self.low)

    def unpenalised(self, u, z):
        columns = np.vander(u, 1 if self.periodic else self.m, increasing=True)
        return columns if z is None else np.column_stack([columns, z])

    def rows(self, x, z=None):
        u = self.unit(x)
        return np.hstack([kernel(u, self.u, self.m, self.periodic), self.unpenalised(u, z)])

    def coefficients(self, y):
        padding = np.zeros((self.fixed.shape[1], *y.shape[1:]))
        return np.linalg.solve(self.system, np.concatenate([y, padding]))

    def fitted(self, y):
        return self.smoother_w @ (np.sqrt(self.w) * y) / np.sqrt(self.w)

    def predict(self, y, x, z=None):
        return self.rows(x, z) @ self.coefficients(y)

    def variance(self, x, z=None):
        """In units of the error variance at the mean weight."""
        u, rows = self.unit(x), self.rows(x, z)
        explained = np.sum(rows * np.linalg.solve(self.system, rows.T).T, axis=1)
        return (np.diag(kernel(u, u, self.m, self.periodic)) - explained) / (self.n * self.lam)

    def score(self, y, name, variance=None):
        y_w, left = np.sqrt(self.w) * y, np.eye(self.n) - self.smoother_w
        rss, trace, p = np.sum((left @ y_w) ** 2), np.trace(self.smoother_w), self.fixed.shape[1]
        if name == "gml":
            return y_w @ left @ y_w / self.n / np.exp(np.log(np.linalg.eigvalsh(left)[p:]).mean())
        if name == "ubr":
            return (rss + 2 * variance * trace) / self.n
        return rss / self.n / (1 - trace / self.n) ** 2

    def second_order(self, r, free, sigma=None, pvalue=True):
        """The statistic and its p-value. `sigma` is at the mean weight."""
        root = np.sqrt(self.w)
        outside = linalg.null_space((root[:, None] * free).T) if free.size else np.eye(self.n)
        form, r_w = outside.T @ self.smoother_w @ outside, outside.T @ (root * r)
        variance = r_w @ r_w / r_w.size if sigma is None else sigma**2
        value = r_w @ form @ r_w / variance
        statistic = (value - (1 if self.periodic else self.m) - self.penalised_df) / self.n
        if not pvalue:
            return statistic
        weights = np.linalg.eigvalsh(form)
        if sigma is None:
            return statistic, imhof(weights - value / r_w.size, 0.0)
        return statistic, imhof(weights, value)


def imhof(weights, x):
    """P(Σ weights·χ²₁ > x), to about 1e-9 absolute."""
    x, weights = x / np.abs(weights).max(), weights / np.abs(weights).max()

    def parts(u):
        size = np.exp(-0.25 * np.log1p((weights * u) ** 2).sum()) / u
        return 0.5 * np.arctan(weights * u).sum(), size

    def whole(u):
        angle, size = parts(u)
        return np.sin(angle - x * u / 2) * size

    total = integrate.quad(whole, 0, 1, limit=500, epsabs=1e-12)[0]
    if x == 0:
        total += integrate.quad(lambda v: whole(np.exp(v)) * np.exp(v), 0, 60, limit=500)[0]
    else:
        for wave, other, sign in (("cos", np.sin, 1), ("sin", np.cos, -1)):
            tail = integrate.quad(
                lambda u, other=other: other(parts(u)[0]) * parts(u)[1],
                1,
                np.inf,
                weight=wave,
                wvar=x / 2,
                epsabs=1e-10,
            )
            total += sign * tail[0]
    return 0.5 + total / np.pi


def far_tail(weights, x):
    """P(Σ weights·χ²₁ > x) as an integral along the real axis, when the top weight dominates.

    Smirnov's formula: a sum over the cuts between successive branch points, of alternating sign.
    """
    weights = np.sort(weights)[::-1]
    points = 1 / (2 * weights[weights > 0])
    total = 0.0
    for j in range(0, points.size, 2):
        last = j + 1 == points.size
        others = np.delete(weights, [j] if last else [j, j + 1])
        low, high = points[j], np.inf if last else points[j + 1]

        def density(angle, low=low, high=high, others=others, last=last):
            # The substitutions remove the inverse square roots at the ends of the cut.
            s = low / np.cos(angle) ** 2 if last else low + (high - low) * np.sin(angle) ** 2
            size = -s * x - 0.5 * np.log(np.abs(1 - 2 * others * s)).sum()
            return 2 * np.exp(size) * (1 if last else np.sqrt(low * high) / s)

        cuts = np.geomspace(1e-3, 1, 12)
        term = integrate.quad(density, 0, np.pi / 2, points=cuts, epsabs=0, epsrel=1e-10)[0] / np.pi
        total += (-1) ** (j // 2) * term
        if term < 1e-12 * total:
            break
    return total


def precise_fit(x, y, m, lam):
    """Fitted values and the smoother's trace in 120-digit arithmetic."""
    with mp.workdps(120):
        points = [mp.mpf(float(value)) for value in x]
        u = [(value - min(points)) / (max(points) - min(points)) for value in points]
        n, system = len(u), mp.zeros(len(u) + m)
        for i in range(n):
            for j in range(n):
                system[i, j] = (-1) ** m * abs(u[i] - u[j]) ** (2 * m - 1) / (2 * mp.fac(2 * m - 1))
            system[i, i] += n * mp.mpf(lam)
            for k in range(m):
                system[i, n + k] = system[n + k, i] = u[i] ** k
        left = (system**-1)[:n, :n] * n * mp.mpf(lam)
        residuals = left * mp.matrix([float(value) for value in y])
        trace = n - sum(left[i, i] for i in range(n))
        return y - np.array([float(value) for value in residuals]), float(trace)
