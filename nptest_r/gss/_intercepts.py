"""Random intercepts: Zb, with independent b. One factor's are eliminated in O(n)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .._core.response.correlation import Correlation
from .._types import Array
from ..storage import Stored


@dataclass(frozen=True, eq=False)
class Intercepts(Stored, kind="random intercepts"):
    codes: Array  # [row, factor]: the number of the row's effect, counted across the factors
    owner: Array  # the number of each effect's variance parameter

    @property
    def parameters(self) -> int:
        return int(self.owner.max()) + 1

    @cached_property
    def matrix(self) -> sparse.csr_array:
        rows, each = self.codes.shape
        entries = np.ones(self.codes.size), self.codes.ravel(), each * np.arange(rows + 1)
        return sparse.csr_array(entries, shape=(rows, self.owner.size))

    def gram(self, weights: Array) -> Array:
        """Z'WZ; with one factor, its diagonal."""
        if self.codes.shape[1] == 1:
            return self.matrix.T @ weights
        return (self.matrix.T @ self.matrix.multiply(weights[:, None])).toarray()


class Eliminated:
    """The effects' block of the normal equations, D = Z'WZ + Σ, where Σ holds the effects' precisions."""

    def __init__(self, effects: Intercepts, gram: Array, ratios: Array) -> None:
        self._effects, self.precisions = effects, 1 / ratios[effects.owner]
        if gram.ndim == 1:
            self._inverse = diagonal = 1 / (gram + self.precisions)
            log_determinant = -np.log(diagonal).sum()
        else:
            self._inverse = np.linalg.inv(gram + np.diag(self.precisions))
            diagonal, log_determinant = np.diag(self._inverse), -np.linalg.slogdet(self._inverse)[1]
        self.trace = float(np.sum(1 - diagonal * self.precisions))  # of D⁻¹Z'WZ
        self.log_determinant = float(log_determinant - np.log(self.precisions).sum())  # of WV

    def solve(self, columns: Array) -> Array:
        inverse = self._inverse
        return inverse[:, None] * columns if inverse.ndim == 1 else inverse @ columns

    @property
    def spread(self) -> Array:
        """z'D⁻¹z for each row."""
        codes, inverse = self._effects.codes, self._inverse
        if inverse.ndim == 1:
            return inverse[codes].sum(axis=1)
        return inverse[codes[:, None], codes[..., None]].sum(axis=(1, 2))


class SharedEffects(Correlation):
    """The covariance I + FF', with F = √W Z diag(`sds`). Its inverse root is I + F·change·F'."""

    def __init__(self, effects: Intercepts, weights: Array, sds: Array) -> None:
        self._factor = sparse.csr_array(
            effects.matrix.multiply(np.sqrt(weights)[:, None]).multiply(sds)
        )
        gram, self._axes = effects.gram(weights), None
        sizes = gram * sds**2
        if gram.ndim == 2:
            sizes, self._axes = np.linalg.eigh(sds[:, None] * gram * sds)
        root = np.sqrt(1 + np.maximum(sizes, 0.0))[:, None]
        self._change = -1 / (root * (1 + root))

    def whiten(self, columns: Array) -> Array:
        along, axes = self._factor.T @ columns, self._axes
        along = self._change * along if axes is None else axes @ (self._change * (axes.T @ along))
        return columns + self._factor @ along

    transposed = whiten
