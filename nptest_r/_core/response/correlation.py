"""Correlated errors. Each kind whitens columns in O(n), and leaves the rows in their order."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.optimize import brentq

from ..._errors import InputError
from ..._types import Array
from .. import constants

# Months of 28 to 31 days still count as evenly spaced.
_LATTICE_SLACK = 0.15


class Correlation(ABC):
    """A pattern of correlation among the errors, known by the matrix W that removes it."""

    @abstractmethod
    def whiten(self, columns: Array) -> Array:
        """W @ columns, where W'W is the inverse of the errors' covariance."""

    @abstractmethod
    def transposed(self, columns: Array) -> Array:
        """W' @ columns."""


class KnownMatrix(Correlation):
    """A correlation matrix that the user gave. W is the inverse of its Cholesky factor."""

    def __init__(self, matrix: Array, argument: str = "correlation") -> None:
        try:
            self._root = linalg.cholesky(matrix, lower=True)
        except linalg.LinAlgError:
            self._root = np.zeros((1, 1))
        if np.diag(self._root).min() <= 1e-7 * np.diag(self._root).max():
            raise InputError(
                f"{argument} is not positive definite, so some combination of the rows would have no "
                "noise. Check the matrix, or add a little to its diagonal."
            )
        self.log_determinant = 2 * float(np.log(np.diag(self._root)).sum())

    def whiten(self, columns: Array) -> Array:
        return linalg.solve_triangular(self._root, columns, lower=True, check_finite=False)

    def transposed(self, columns: Array) -> Array:
        return linalg.solve_triangular(self._root, columns, "T", lower=True, check_finite=False)


class Times:
    """The rows in order of time, within each series.

    `steps` is the gap before each, in units of the usual smallest one; infinite where a series starts.
    """

    def __init__(self, time: Array, series: Array | None) -> None:
        codes = np.zeros(time.size, dtype=int) if series is None else series
        self.order = np.lexsort([time, codes])
        self.linked = np.diff(codes[self.order], prepend=-1) == 0
        gaps = np.diff(time[self.order], prepend=0.0)[self.linked]
        if not gaps.size:
            raise InputError(
                "Every group has one row, so there is no series. Leave out correlation=."
            )
        if not gaps.all():
            raise InputError(
                f"correlation= needs a time of its own for each row of a series, but {np.sum(gaps == 0)} "
                "rows repeat one. Pass time= if it is not x, or average the rows that share a time. "
                "For repeated measures, groups= alone is valid: leave out correlation= and time=, and "
                "a subject's rows may be correlated in any way. For several independent series, name "
                "each with groups=, which may list columns, as in groups=['subject', 'trial']."
            )
        steps = gaps / np.mean(gaps[gaps < 1.5 * gaps.min()])
        whole = np.round(steps)
        # Any times lie on a lattice if it is fine enough, so most of its steps must be short.
        self.on_lattice = bool(
            np.abs(steps - whole).max() < _LATTICE_SLACK and np.median(whole) <= 8
        )
        # Across an even number of steps, ρ and −ρ are the same.
        self.may_alternate = self.on_lattice and np.mean(whole % 2) > 0.25
        self.even = self.on_lattice and whole.max() == 1
        self.steps = np.full(time.size, np.inf)
        self.steps[self.linked] = whole if self.on_lattice else steps

    @cached_property
    def place(self) -> Array:
        """How many rows of its series come before each."""
        rows = np.arange(self.order.size)
        return rows - np.maximum.accumulate(np.where(self.linked, 0, rows))

    @cached_property
    def _distinct_steps(self) -> tuple[Array, Array]:
        """The distinct steps between neighbouring rows, and the share of such pairs that has each."""
        steps, counts = np.unique(self.steps[self.linked], return_counts=True)
        return steps, counts / counts.sum()

    def _rate(self, size: float) -> float:
        """Return the rate of decay at which neighbouring rows have this correlation on average."""
        steps, shares = self._distinct_steps
        rate = -np.log(size) / steps[0]
        if steps.size == 1:
            return rate
        ends = np.log(rate * np.array([steps[0] / (2 * steps[-1]), 2]))
        return np.exp(brentq(lambda u: np.exp(-np.exp(u) * steps) @ shares - size, *ends))

    def decay(self, rho: float, steps: Array) -> Array:
        """The AR(1) correlation across `steps`, if neighbouring rows have ρ on average."""
        if not rho:
            return np.zeros(steps.size)
        sizes = np.exp(-self._rate(abs(rho)) * steps)
        return (
            sizes if rho > 0 else np.where(np.nan_to_num(steps, posinf=0) % 2 == 1, -sizes, sizes)
        )


class Serial(Correlation):
    """An autoregression of variance one with these `correlations` at lags 1, 2, ....

    With one lag the times may be uneven, and white noise of variance `nugget` may be added.
    """

    def __init__(self, times: Times, correlations: Array, nugget: float = 0.0) -> None:
        self._order, n = times.order, times.order.size
        # Row t less its prediction from the rows before it, and the variance of that.
        phi, variance = np.zeros((correlations.size, n)), np.ones(n)
        if correlations.size == 1:
            phi[0] = times.decay(correlations[0], times.steps)
            variance -= phi[0] ** 2
        else:
            matrix = linalg.toeplitz(np.append(1.0, correlations[:-1]))
            for count in range(1, correlations.size + 1):
                rows = np.minimum(times.place, correlations.size) == count
                best = np.linalg.solve(matrix[:count, :count], correlations[:count])
                phi[:count, rows], variance[rows] = best[:, None], 1 - best @ correlations[:count]
        self._phi = phi[..., None]
        self._root = np.sqrt(variance)[None]
        if nugget:
            # Filtered white noise has a tridiagonal covariance.
            bands = [variance + nugget * (1 + phi[0] ** 2), -nugget * np.roll(phi[0], -1)]
            self._root = linalg.cholesky_banded(np.array(bands) / (1 + nugget), lower=True)
        self.log_determinant = 2 * float(np.log(self._root[0]).sum())

    def _solve(self, columns: Array, transposed: str) -> Array:
        if len(self._root) == 1 or not columns.size:
            return columns / self._root.T[:, :1]
        return linalg.lapack.dtbtrs(self._root, columns, "L", transposed)[0]

    def _unsorted(self, columns: Array) -> Array:
        result = np.empty(columns.shape)
        result[self._order] = columns
        return result

    def innovations(self, ordered: Array) -> Array:
        """Whiten columns whose rows are in order of time, and leave them in that order."""
        filtered = ordered.copy()
        for lag, phi in enumerate(self._phi, 1):
            filtered[lag:] -= phi[lag:] * ordered[:-lag]
        return self._solve(filtered, "N")

    def whiten(self, columns: Array) -> Array:
        return self._unsorted(self.innovations(columns[self._order]))

    def transposed(self, columns: Array) -> Array:
        solved = self._solve(columns[self._order], "T")
        filtered = solved.copy()
        for lag, phi in enumerate(self._phi, 1):
            filtered[:-lag] -= phi[lag:] * solved[lag:]
        return self._unsorted(filtered)


class Groups:
    """Sums within groups, whose `codes` run from zero."""

    def __init__(self, codes: Array) -> None:
        self.codes, self.count = codes, int(codes.max()) + 1

    @property
    def df(self) -> int:
        """The degrees of freedom of a variance that is estimated from the groups."""
        return self.count - 1

    def scores(self, residuals: Array, columns: Array) -> Array:
        """Return a matrix S such that S'S is the sandwich estimate of the variance of columns'residuals.

        `residuals` is one column. Here S has a row for each group: its sum of residuals times columns.
        """
        return self.products(residuals, columns)[:, 0]

    def drop_out(self, x: Array) -> bool:
        """Whether the groups start together in x and end apart, and none repeats an x."""
        order = np.lexsort([x, self.codes])
        x, is_same = x[order], np.diff(self.codes[order]) == 0
        first, last = x[np.append(True, ~is_same)], x[np.append(~is_same, True)]
        are_apart = last.std() > constants.DROPOUT_SPREAD * first.std() + 1e-9 * np.ptp(x)
        return bool(are_apart and np.ptp(np.bincount(self.codes)) and np.diff(x)[is_same].all())

    def constant_within(self, columns: Array) -> bool:
        own = np.empty((self.count, columns.shape[1]))
        own[self.codes] = columns
        return bool((columns == own[self.codes]).all())

    def apart(self, columns: Array) -> sparse.csc_array:
        """Return the transposed columns once for each group, with zeros outside that group's rows."""
        (rows, each), kind = columns.shape, np.int32 if columns.size < 2**31 else np.int64
        places = np.add.outer(each * self.codes.astype(kind), np.arange(each, dtype=kind))
        entries = columns.ravel(), places.ravel(), each * np.arange(rows + 1, dtype=kind)
        return sparse.csc_array(entries, shape=(each * self.count, rows))

    def products(self, left: Array, right: Array) -> Array:
        """Return left'right within each group, as [group, column of left, column of right]."""
        return (self.apart(left) @ right).reshape(self.count, left.shape[1], right.shape[1])


@dataclass(frozen=True, eq=False)
class RandomEffects(Correlation):
    """The covariance I + `sign`·FF' in each group, where F is its rows of `factor`."""

    groups: Groups
    factor: Array
    sign: float = 1.0

    @cached_property
    def _apart(self) -> sparse.csc_array:
        return self.groups.apart(self.factor)

    def _sums(self, columns: Array) -> Array:
        shape = self.groups.count, self.factor.shape[1], columns.shape[1]
        return (self._apart @ columns).reshape(shape)

    @cached_property
    def _change(self) -> Array:
        sizes, axes = np.linalg.eigh(self._sums(self.factor))
        # With a negative sign, a direction of leverage one has no residual to restore.
        root = np.sqrt(np.where(1 + self.sign * sizes > 1e-8, 1 + self.sign * sizes, 1.0))
        return axes * (-self.sign / (root * (1 + root)))[:, None] @ axes.transpose(0, 2, 1)

    def whiten(self, columns: Array) -> Array:
        if not columns.size:
            return columns
        white = self._apart.T @ (self._change @ self._sums(columns)).reshape(-1, columns.shape[1])
        white += columns
        return white

    transposed = whiten
