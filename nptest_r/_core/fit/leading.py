"""A design cut down to its leading directions, which is cheap to whiten again and again.

That is all it takes to estimate a covariance, and to test under one.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._limits import batches
from ..._types import Array
from ..linalg.spectrum import Reflection, Spectrum
from ..linalg.subspaces import ALL

DIRECTIONS = 48


@dataclass(frozen=True)
class Leading:
    """Orthonormal whitened columns: `free` ones, further ones up to `fixed`, then eigenvectors."""

    columns: Array
    free: int
    fixed: int
    eigenvalues: Array

    @classmethod
    def of(
        cls, spectrum: Spectrum, free: Reflection | None, count: int, rows: Array | None = None
    ) -> "Leading":
        """With no `free` given, every unpenalised column is. With `rows`, the design of those alone."""
        p, e = spectrum.p, spectrum.eigenvalues
        rank, size = p if free is None else free.rank, p + min(count, e.size)
        coordinates = np.eye(p + e.size, size)
        if free is not None:
            coordinates[:p] = free.join(coordinates[:rank], coordinates[rank:p])
        coordinates = spectrum.unpenalised.join(coordinates[:p], spectrum.vectors @ coordinates[p:])
        columns = spectrum.subspace.expand(coordinates, ALL if rows is None else rows)
        whole = cls(columns, rank, p, e[:count])
        return whole if rows is None else whole.under(whole.columns)

    @property
    def n(self) -> int:
        return len(self.columns)

    @property
    def largest_share(self) -> float:
        """Of one row in the smoothest penalised direction."""
        return float(np.max(self.columns[:, self.fixed : self.fixed + 1] ** 2, initial=0.0))

    def first(self, count: int) -> "Leading":
        columns = self.columns[:, : self.fixed + count]
        return replace(self, columns=columns, eigenvalues=self.eigenvalues[:count])

    def cases(self, which: Array | slice) -> "Leading":
        """The design of these responses. All have the same, unless it is a `StackedLeading`."""
        return self

    def along(self, vectors: Array) -> Array:
        """[case, column], from [case, row]."""
        return vectors @ self.columns

    def combined(self, coefficients: Array, power: int = 1) -> Array:
        """[case, row]: sums of the columns, or of their squares."""
        return coefficients @ (self.columns if power == 1 else self.columns**power).T

    def residuals(self, vectors: Array, count: int) -> Array:
        """From the first `count` columns."""
        columns = self.columns[:, :count]
        return vectors - columns @ (columns.T @ vectors)

    def under(self, white: Array) -> "Leading":
        """The same model, given its columns whitened once more or at fewer rows."""
        columns, root = np.linalg.qr(white)
        axes, sizes, _ = np.linalg.svd(root[self.fixed :, self.fixed :] * np.sqrt(self.eigenvalues))
        columns[:, self.fixed :] = columns[:, self.fixed :] @ axes
        return replace(self, columns=columns, eigenvalues=sizes**2)

    def weighted_grams(self, weights: Array, residuals: Array) -> Array:
        """`gram_of`, for each row of `weights` and of `residuals`."""
        size = self.columns.shape[1]
        grams = np.zeros((len(weights), size + 1, size + 1))
        for rows in batches(self.n, len(weights) * size, 500_000):
            block = self.columns[rows]
            grams[:, :-1, :-1] += block.T * weights[:, None, rows] @ block
        grams[:, -1, :-1] = grams[:, :-1, -1] = weights * residuals @ self.columns
        grams[:, -1, -1] = np.sum(weights * residuals**2, axis=1)
        return grams

    def diagonals(self, turn: Array, gains: Array) -> Array:
        """[case, row of gains, row]: Σ gains·d² over the directions d = columns @ turn."""
        sums = np.empty((*gains.shape[:2], self.n))
        for rows in batches(self.n, turn[:, 0].size, 500_000):
            sums[..., rows] = gains @ (turn.swapaxes(1, 2) @ self.columns[rows].T) ** 2
        return sums


def gram_of(columns: Array, response: Array) -> Array:
    """The Gram matrix of the columns with the response last."""
    across = response @ columns
    return np.block([[columns.T @ columns, across[:, None]], [across, response @ response]])


class Rewhitened:
    """The decompositions under several further whitenings, from their Gram matrices.

    Arrays have the case first. The whitened columns times `turn` are the new orthonormal ones, and
    `u` has the response along them.
    """

    def __init__(self, leading: Leading, grams: Array) -> None:
        self.leading, fixed = leading, leading.fixed
        self._root = root = np.linalg.cholesky(
            grams[:, :-1, :-1] * (1 + 1e-13 * np.eye(len(grams[0]) - 1))
        )
        self.u = np.linalg.solve(root, grams[:, :-1, -1:])[..., 0]
        features = (
            root[:, fixed:, fixed:].swapaxes(1, 2) * np.sqrt(leading.eigenvalues)[..., None, :]
        )
        self._axes, sizes, _ = np.linalg.svd(features)
        self.eigenvalues = np.maximum(sizes, 1e-16 * sizes[:, :1]) ** 2
        self.u[:, fixed:] = (self.u[:, None, fixed:] @ self._axes)[:, 0]
        self.total = grams[:, -1, -1] - np.sum(self.u[:, : leading.free] ** 2, axis=1)  # r'(I − H)r

    @cached_property
    def turn(self) -> Array:
        turn, fixed = np.linalg.inv(self._root).swapaxes(1, 2), self.leading.fixed
        turn[..., fixed:] = turn[..., fixed:] @ self._axes
        return turn

    def shrinkage(self, dfs: Array) -> Array:
        """[case, df, direction]. Whitening rescales λ, so a smoother is known by its df."""
        e = self.eigenvalues[:, None]
        if not e.size:
            return np.zeros((len(e), dfs.shape[-1], 0))
        dfs = np.clip(dfs, 1e-9, (1 - 1e-6) * e.shape[2])
        lam = np.take_along_axis(self.eigenvalues, np.atleast_2d(dfs).astype(int), axis=1)
        lam = (lam / np.minimum(dfs, 1.0))[..., None]
        for _ in range(100):
            s = e / (e + lam)
            step = np.clip((s.sum(axis=2) - dfs) / np.sum(s * (1 - s) + 1e-300, axis=2), -2, 2)
            if np.abs(step).max() < 1e-9:
                break
            lam = lam * np.exp(step)[..., None]
        return s

    def tested(self, shrinkage: Array) -> Array:
        """The eigenvalues of S − H: ones for the unpenalised columns outside the null, then s."""
        unshrunk = self.leading.fixed - self.leading.free
        return np.pad(shrinkage, ((0, 0), (0, 0), (unshrunk, 0)), constant_values=1.0)

    def explained(self, shrinkage: Array) -> Array:
        """[case, smoother]: r'(S − H)r."""
        return np.sum(self.tested(shrinkage) * self.u[:, None, self.leading.free :] ** 2, axis=2)

    def log_likelihood(self, shrinkage: Array) -> Array:
        """Restricted, with the curve a random effect and σ integrated out; less the whitening's."""
        fixed, total = self.leading.fixed, self.total[:, None]
        volume = np.log(np.diagonal(self._root, 0, 1, 2)[:, :fixed]).sum(axis=1, keepdims=True)
        left = np.maximum(total - self.explained(shrinkage), 1e-14 * total)
        price = np.log(np.maximum(1 - shrinkage, 1e-300)).sum(axis=2)
        return (price - (self.leading.n - fixed) * np.log(left)) / 2 - volume
